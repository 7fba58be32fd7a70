// An exothermic reaction in a stirred tank, which runs away if it is left alone. Only the temperature is measured. The
// plan follows a setpoint without offset, behind an extended Kalman filter, and stays below a limit.
plant Reactor {
    time continuous;
    state concentration, temperature;
    input coolant;
    disturbance warmer_feed;
    noise w[2] ~ normal(0, diag(1e-5, 0.05));
    noise v ~ normal(0, 1e-4);
    let reaction = 7.2e10 * exp(-8750 / temperature) * concentration;
    der(concentration) = 1 - concentration - reaction + w[1];
    der(temperature) = 350 + warmer_feed - temperature + 209 * reaction + 2.09 * (coolant - temperature) + w[2];
    output reading = temperature + v;
}

controller Hold for Reactor {
    reference goal;
    observe reading;
    track temperature == goal;
    minimize (temperature - goal)^2 + 0.05 * delta(coolant)^2;
    require 250 <= coolant <= 350;
    require temperature <= 365;
    initial concentration ~ normal(0.877, 1e-4), temperature ~ normal(324.5, 1);
    linearize concentration = ?, temperature = 350, coolant = ?;
    sample 0.05;
    horizon 20;
    method nonlinear_mpc;
}

scenario Ignite for Hold {
    set goal = 324.5 + 35.5 * step(t - 0.5), warmer_feed = 5 * step(t - 4);
    duration 10;
    check step(t - 8) * abs(temperature - goal) <= 1.5;
}
