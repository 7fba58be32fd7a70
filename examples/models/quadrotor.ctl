// A quadrotor flies to a goal. Its attitude is a quaternion, so no manoeuvre meets a singularity.
const mass = 1;  const g = 9.81;  const arm = 0.17;  const drag = 0.016;
const inertia = [0.008; 0.008; 0.014];
const hover = mass * g / 4;

plant Quadrotor {
    time continuous;
    state position[3], velocity[3], q[4], rates[3];
    input thrust[4];
    let up = [2 * (q[2] * q[4] + q[1] * q[3]); 2 * (q[3] * q[4] - q[1] * q[2]); 1 - 2 * (q[2]^2 + q[3]^2)];
    let torque = [0, arm, 0, -arm; -arm, 0, arm, 0; drag, -drag, drag, -drag] * thrust;
    der(position) = velocity;
    der(velocity) = up * sum(thrust) / mass - [0; 0; g];
    der(q) = 0.5 * [-dot(q[2..4], rates); q[1] * rates + cross(q[2..4], rates)];
    der(rates) = inv(diag(inertia)) * (torque - cross(rates, diag(inertia) * rates));
}

controller Fly for Quadrotor {
    reference goal[3];
    observe position, velocity, q, rates;
    minimize quad(position - goal, 10) + quad(velocity, 1) + quad(q - [1; 0; 0; 0], 5) + quad(rates, 0.1)
        + quad(thrust - hover * ones(4, 1), 0.1);
    terminal quad(position - goal, 5) + quad(velocity, 0.5) + quad(q - [1; 0; 0; 0], 2.5) + quad(rates, 0.05);
    require 0 <= thrust <= 5;
    require abs(rates) <= 4;
    sample 0.05;
    horizon 20;
}

scenario Hop for Fly {
    start q = [1; 0; 0; 0];
    set goal = [2; -1.5; 1];
    duration 4;
    check step(t - 3) * norm(position - goal) <= 0.02;
}
