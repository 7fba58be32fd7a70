// jump_mpc: a positioning drive that may lose most of its force, under limits on its current and its slew rate.
plant Axis {
    time discrete(0.1);
    state x[2];                         // position and speed
    input u;
    disturbance load;
    noise w[2] ~ normal(0, 1e-6);
    mode r in {healthy, weak} ~ markov([0.98, 0.02; 0.1, 0.9]);
    next(x) = [1, 0.1; 0, 0.95] * x + [0; 0.1] * ({1, 0.3}[r] * u + load) + w;
}

controller Place for Axis {
    reference goal;
    observe x, r;
    track x[1] == goal;
    minimize 10 * (x[1] - goal)^2 + x[2]^2 + 0.1 * u^2;
    require -1 <= u <= 2;
    require abs(delta(u)) <= 0.5;
    horizon 15;
    precision f32;
}

// The drive weakens for good on the way, and a load that the design does not know acts throughout.
scenario Fault for Place {
    set goal = 1, load = -0.1, r = if(t <= 1, healthy, weak);
    steps 300;  runs 50;
}
