// lqr with params: one gain for a spring whose stiffness and load are known only roughly, and may change.
plant Spring {
    time continuous;
    state position, speed;
    input force;
    param stiffness in [1, 4];
    param mass in [0.8, 1.5];
    der(position) = speed;
    der(speed) = (force - stiffness * position - 0.1 * speed) / mass;
}

controller Damp for Spring {
    observe position, speed;
    minimize 10 * position^2 + speed^2 + 0.1 * force^2;
    sample 0.01;
}

scenario Drifting for Damp {
    start position = 1;
    set stiffness = 2.5 + 1.5 * sin(4 * t), mass = 1.5;
    duration 6;
}
