// A pendulum hangs from a cart on a short rail. The plan swings it up and catches it, with the equations as they are.
const pendulum = 0.2;  const cart = 1;  const rod = 0.6;  const g = 9.81;

plant CartPole {
    time continuous;
    state position, speed, angle, rate;
    input force;
    let push = force + pendulum * sin(angle) * (rod * rate^2 - g * cos(angle));
    let acceleration = push / (cart + pendulum * sin(angle)^2);
    der(position) = speed;
    der(speed) = acceleration;
    der(angle) = rate;
    der(rate) = (g * sin(angle) - acceleration * cos(angle)) / rod;
}

controller Swing for CartPole {
    observe position, speed, angle, rate;
    minimize 20 * position^2 + speed^2 + 10 * angle^2 + 0.1 * rate^2 + 0.05 * force^2;
    require abs(force) <= 15;
    require abs(position) <= 1.5;
    sample 0.05;
    horizon 20;
}

scenario FromBelow for Swing {
    start angle = 3;
    duration 5;
    check step(t - 3) * abs(angle) <= 0.05;
}
