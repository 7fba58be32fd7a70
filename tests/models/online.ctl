// The step programs with an SDP that the examples lack.
plant Heavy {
    time discrete;
    state x;
    input u;
    param mass in [1, 2];
    mode r in 1..2 ~ markov([?, ?; 0.4, 0.6]);
    next(x) = {1.1, 0.7}[r] * x + u / mass;
}

controller Scheduled for Heavy {
    observe mass, x, r;  minimize x^2 + u^2;  require abs(u) <= {1, 2}[r];  initial x = 1, mass = 1.5;
    method robust_jump_mpc { stages = 2; }
}
controller Online for Heavy {
    observe x, r;  minimize x^2 + u^2;  require abs(u) <= 1;  initial x = 1;  precision f64;
    method multistep_jump_mpc { online = true; }
}
scenario A for Scheduled { steps 12; }
scenario B for Online { steps 12; }
