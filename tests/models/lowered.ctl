// The passes' parts of a step, around each kind of law.
plant Late {
    time discrete(0.1);
    state x[2];
    input u;
    disturbance d;
    noise w ~ uniform(-0.01, 0.01);
    next(x) = [1, 0.1; 0, 0.9] * x + [0; 0.1] * (past(u, 3) + past(d, 1) + w);
}
controller Tube for Late {
    reference goal;
    observe x, d;
    horizon 12;
    minimize (past(x[1], 2) - goal)^2 + delta(u)^2;
    require abs(x[2]) <= 2;
    require abs(u) <= 3;
    require abs(delta(u)) <= 1;
}

plant Warm {
    time discrete;
    state x;
    input u;
    noise w ~ normal(0, 0.001);
    noise e ~ normal(0, 0.01);
    next(x) = 0.8 * x + 0.2 * past(u, 1) + w;
    output y = past(x, 33) + e;
}
controller Saturated for Warm {
    reference goal;
    observe x;
    horizon 6;
    minimize (x - goal)^2 + 0.1 * u^2;
    require prob(x <= 2) >= 0.9;
    require abs(u) <= 3;
    require abs(delta(u)) <= 1;
    method saturated_tube_mpc;
}
controller Far for Warm { reference goal;  observe y;  track y == goal;  minimize x^2 + u^2; }

plant Linked {
    time discrete;
    state x;
    input u;
    mode r in {firm, slack} ~ markov([0.9, 0.1; 0.4, 0.6]);
    delay lag in 0..2 ~ random_walk(1);
    next(x) = 0.95 * x + {1, 0.5}[r] * past(u, lag);
}
controller Mission for Linked {
    reference goal;
    observe x, r, lag;
    horizon 8;
    minimize (x - goal)^2 + u^2;
    method jump_lqr;
}

scenario Pushed for Tube { set goal = 0.1, d = 0.2;  steps 40; }
scenario Heated for Saturated { set goal = 0.1;  steps 40; }
scenario Waited for Far { set goal = 0.1;  steps 60; }
scenario Flown for Mission { set goal = 0.1;  steps 12; }
