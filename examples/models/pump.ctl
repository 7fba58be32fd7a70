// imm: is the pump healthy, clogged or stopped? Only the tank's level is measured.
const delivery = {1, 0.5, 0};

plant Tank {
    time discrete(0.5);
    state level;
    input drive;
    mode pump in {healthy, clogged, stopped} ~ markov([0.99, 0.005, 0.005; 0.005, 0.99, 0.005; 0.01, 0, 0.99]);
    noise ripple ~ normal(0, 1e-5);
    noise error ~ normal(0, 1e-4);
    next(level) = 0.95 * level + 0.05 * delivery[pump] * drive + ripple;
    output gauge = level + error;
}

estimator Diagnose for Tank {
    observe gauge, applied(drive);
    initial level ~ normal(1, 0.1), pump ~ [0.9, 0.05, 0.05];
    precision f32;
}

scenario Clog for Diagnose {
    set drive = 1, pump = if(t <= 30, healthy, clogged);
    duration 60;  runs 100;
}
