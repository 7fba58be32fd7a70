// What a controller may be told of its modes: a detector, a cluster, a late mode, and one chain of several.
plant Pump {
    time continuous;
    state flow;
    input drive;
    disturbance load;
    mode wear in 1..3 ~ markov([-0.5, 0.4, 0.1; 1, -1.5, 0.5; 2, 1, -3]);
    mode link in {got, weak} ~ markov([-1, 1; 4, -4]);
    mode alarm in {quiet, raised} ~ given(wear, [0.9, 0.1; 0.5, 0.5; 0.2, 0.8]);
    output flag = {0.1, 0.1, 0.3}[wear];
    der(flow) = -0.2 * flow + {1, 0.7, 0.3}[wear] * {1, 0.5}[link] * past(drive, 0.15) + load;
}

controller Alarmed for Pump {
    observe flow, alarm;
    reference goal;
    track flow == goal;
    minimize (flow - goal)^2 + drive^2 + delta(drive)^2;
    sample 0.1;
}

controller Flagged for Pump { observe flag, flow;  minimize flow^2 + drive^2;  sample 0.1; }
controller Late for Pump { observe past(link, 1), flow, flag, load;  minimize flow^2 + drive^2;  sample 0.1; }

scenario Raise for Alarmed { set goal = 1;  steps 60; }
scenario Drain for Flagged { start flow = 1, wear = 3;  steps 60; }
scenario Loaded for Late { set load = 0.5;  start wear = 3;  steps 60; }

plant Shaky {
    time discrete;
    state x;
    input u;
    noise a ~ normal(0, 0.1);
    next(x) = (1.1 + a) * x + (1 + 0.5 * a) * u;
}

controller Wary for Shaky { observe x;  minimize x^2 + u^2; }
scenario Shaken for Wary { start x = 1;  steps 60; }
