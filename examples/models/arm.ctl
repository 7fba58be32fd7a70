// lipschitz_observer: hold an arm upright from its angle alone, from any start, whatever its friction.
plant Arm {
    time continuous;
    state angle, rate;                  // from upright
    input torque;
    disturbance push;
    param friction in [0.1, 0.5];
    der(angle) = rate;
    der(rate) = 4 * sin(angle) - friction * rate + torque + push;
    output encoder = angle;
}

controller Balance for Arm {
    observe encoder;
    require gain(push, angle) <= 0.5;
    sample 0.002;
    method lipschitz_observer;
}

scenario Hanging for Balance { start angle = 3;  set friction = 0.1;  duration 6; }
