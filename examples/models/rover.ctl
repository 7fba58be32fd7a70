// mpc: a rover with a slow GPS that has outliers, an odometer that drops out, and an operator who may take over.
const dt = 0.05;

plant Rover {
    time discrete(dt);
    state position, speed;
    input throttle;
    disturbance slope;
    noise bumps ~ normal(0, 0.04);
    noise errors[2] ~ normal(0, diag(0.01, 0.0004));
    next(position) = position + dt * speed;
    next(speed) = speed + dt * (throttle - 0.4 * speed - slope + bumps);
    output gps = position + errors[1];
    output odometer = speed + errors[2];
}

controller Drive for Rover {
    observe optional(gps, 5), optional(odometer), applied(throttle);
    reference goal;
    track position == goal;
    minimize 4 * (position - goal)^2 + speed^2 + 0.5 * throttle^2;
    require abs(throttle) <= 2;
    require abs(delta(throttle)) <= 0.25;
    horizon 20;
    initial position ~ normal(0, 1);
    precision f32;
}

scenario TakeOver for Drive {
    set goal = 3, slope = 0.3;
    set throttle = if(t <= 2, 0.2, throttle); // by hand, for the first two seconds
    lose gps = step(mod(t + dt / 2, 0.5) - dt), odometer = 0.2; // a fix at every tenth step
    steps 300;  runs 200;
}
