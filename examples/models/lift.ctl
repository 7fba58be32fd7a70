// output_stochastic_mpc: raise a lift from a noisy height alone. Its speed limit may be passed one time in twenty.
const dt = 0.5;

plant Lift {
    time discrete(dt);
    state height, speed;                // from the floor that it goes to
    input drive;
    noise load ~ normal(0, 0.004);
    noise error ~ normal(0, 0.0001);
    next(height) = height + dt * speed + dt^2 / 2 * (drive + load);
    next(speed) = speed + dt * (drive + load);
    output sensor = height + error;
}

controller Raise for Lift {
    observe sensor;
    minimize height^2 + speed^2 + drive^2;
    horizon 16;
    initial height ~ normal(-6, 0.0001), speed ~ normal(0, 0.0001);
    require prob(speed <= 1.2) >= 0.95;
    require prob(abs(drive) <= 1) >= 0.98;
}

scenario TwoFloors for Raise { steps 30;  runs 1000; }
