// kalman: a drone's height from an accelerometer, a barometer that drifts, and a sonar that drops out and has outliers.
plant Drone {
    time continuous;
    state height, climb, offset;
    input acceleration; // as the accelerometer reads it
    noise shake ~ normal(0, 0.01);
    noise weather ~ normal(0, 1e-4);
    noise errors[2] ~ normal(0, diag(0.005, 8e-6));
    der(height) = climb;
    der(climb) = acceleration + shake;
    der(offset) = weather;
    output barometer = height + offset + errors[1];
    output sonar = height + errors[2];
}

estimator Height for Drone {
    observe barometer, optional(sonar, 5), applied(acceleration);
    initial height ~ normal(0, 1), climb ~ normal(0, 0.1), offset ~ normal(0, 25);
    sample 0.02;
    precision f32;
}

scenario Hop for Height {
    set acceleration = sin(t);
    lose sonar = if(t <= 4, 0.1, 1); // out of its range after four seconds
    duration 8;  runs 100;
}
