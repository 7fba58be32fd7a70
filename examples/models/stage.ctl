// hinf from outputs: mixed sensitivity for a positioning stage with a resonance, from its error alone.
plant Stage {
    time continuous;
    input current;
    disturbance goal, load;
    let carriage = tf(400, [1, 4, 0]) * (current + 0.05 * load);
    output error = goal - tf(90000, [1, 12, 90000]) * carriage;
    // The sensitivity is to be below 2, and small up to 20 rad/s; the current is to roll off above 200 rad/s.
    output z = [tf([0.5, 20], [1, 0.02]) * error; tf([0.1, 5], [0.1, 200]) * current];
}

controller Position for Stage {
    observe error;
    require gain([goal; load], z) <= 1.2;
    sample 0.001;
}

scenario Move for Position {
    set goal = 1, load = 2 * step(t - 0.5);
    check step(t - 1.5) * abs(error) <= 0.02;
    duration 2;
}
