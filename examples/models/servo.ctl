// lqg: hold a shaft still against a random torque, seeing only a noisy angle.
const dt = 0.01;

plant Servo {
    time discrete(dt);
    state angle, speed;
    input voltage;
    noise load ~ normal(0, 0.04);
    noise jitter ~ normal(0, 1e-4);
    next(angle) = angle + dt * speed;
    next(speed) = 0.98 * speed + dt * 12 * voltage + load;
    output encoder = angle + jitter;
}

controller Steady for Servo {
    observe encoder;
    minimize 100 * angle^2 + 0.1 * speed^2 + 0.05 * voltage^2;
}

scenario Buffeted for Steady {
    start angle = 0.2;
    steps 300;  runs 200;
}
