// A QP for each mode, with each part that may surround it.
plant Twin {
    time discrete;
    state x;
    input u[2];
    noise w ~ uniform(-0.01, 0.01);
    mode r in 1..2 ~ markov([0.9, 0.1; 0.4, 0.6]);
    next(x) = 0.9 * x + {0.2, 0.05}[r] * u[1] + 0.1 * u[2] + w;
}
controller Shared for Twin {
    reference goal;
    observe x, r;
    horizon 9;
    track x == goal;
    minimize (x - goal)^2 + quad(u, 0.1);
    require abs(u) <= {2, 1}[r];
    require x <= 1.5;
}

plant Relay {
    time discrete;
    state x;
    input u;
    param a in [0.9, 0.95];
    noise w ~ normal(0, 0.001);
    noise e ~ normal(0, 0.001);
    mode r in {firm, slack} ~ markov([0.9, 0.1; 0.4, 0.6]);
    delay lag in 0..1 ~ random_walk(1);
    next(x) = a * x + {0.2, 0.1}[r] * past(u, lag) + w;
    output y = x + e;
}
controller Sensed for Relay {
    reference goal;
    observe y, r, lag, preview(goal);
    horizon 5;
    minimize (x - goal)^2 + 0.1 * u^2;
    require abs(u) <= 3;
    require prob(x <= 2) >= 0.9;
    prefer x >= -1 weight 100;
    method jump_mpc { nodes = 14; }
}

scenario Lifted for Shared { set goal = 0.1;  start x = -3;  steps 60; }
scenario Relayed for Sensed { set goal = 0.1;  start x = -3;  steps 60; }
