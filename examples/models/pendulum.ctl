// lqr: balance a pendulum upright. The plant is its physics; the compiler linearises it.
const gravity = 9.81;  const length = 0.4;  const friction = 0.02;  const inertia = 0.08;

plant Pendulum {
    time continuous;
    state theta, omega;
    input torque;
    der(theta) = omega;
    der(omega) = -gravity / length * sin(theta) + (torque - friction * omega) / inertia;
}

controller Balance for Pendulum {
    linearize theta = pi;
    observe theta, omega;
    minimize 10 * (theta - pi)^2 + omega^2 + 0.5 * torque^2;
    sample 0.005;
}

scenario Nudge for Balance {
    start theta = pi + 0.3;
    duration 3;
}
