// placement: a ball on a beam that a servo tilts, with a damping of 0.8 at 2.5 rad/s.
plant Beam {
    time continuous;
    state position, speed, tilt;        // m, m/s, rad
    input command;                      // rad
    der(position) = speed;
    der(speed) = 7 * sin(tilt);
    der(tilt) = 12 * (command - tilt);
}

controller Roll for Beam {
    reference goal;
    observe position, speed, tilt;
    linearize position = 0;
    require poles == [-2, 1.5; -2, -1.5; -12, 0];
    track position == goal;
    sample 0.02;
}

scenario Move for Roll {
    set goal = 0.3;
    check position <= 0.31;
    check step(t - 3) * abs(position - goal) <= 0.003;
    duration 5;
}
