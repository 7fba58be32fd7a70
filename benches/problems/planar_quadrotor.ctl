// A quadrotor in a vertical plane, with a range to one anchor, a tilted altimeter and a gyro.
const dt = 0.01;

plant Quadrotor {
    time discrete(dt);
    state x[6]; // across, up, tilt, and their rates
    input u[2]; // thrust and torque, as accelerations
    noise w[6] ~ normal(0, diag(1e-6, 1e-6, 1e-6, 1e-4, 1e-4, 1e-4));
    noise v[3] ~ normal(0, diag(1e-2, 1e-3, 1e-4));
    next(x) = x + dt * [x[4..6]; -u[1] * sin(x[3]) - 0.1 * x[4]; u[1] * cos(x[3]) - 9.81 - 0.1 * x[5]; u[2]] + w;
    output y = [norm(x[1..2] - [-10; 0]); x[2] / cos(x[3]); x[6]] + v;
}

estimator Pose for Quadrotor {
    observe y, applied(u);
    initial x ~ normal([0; 5; 0; 0; 0; 0], 0.01);
}

scenario Sway for Pose {
    set u = [9.81 + sin(3 * t); -0.5 * cos(2 * t)];
    steps 200;
}
