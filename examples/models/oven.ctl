// mpc with tracking: follow a temperature ramp from one noisy sensor, although the real oven is not the model.
plant Oven {
    time continuous;
    state element, air;                 // K above the room
    input power;                        // kW
    noise draught ~ normal(0, 0.05);
    noise jitter ~ normal(0, 0.2);
    der(element) = 2 * power - 0.05 * (element - air);
    der(air) = 0.02 * (element - air) - 0.005 * air + draught;
    output probe = air + jitter;
}

plant WornOven {
    time continuous;
    state element, air;
    input power;
    noise jitter ~ normal(0, 0.2);
    der(element) = 1.7 * power - 0.05 * (element - air);
    der(air) = 0.02 * (element - air) - 0.006 * air;
    output probe = air + jitter;
}

controller Bake for Oven {
    reference goal;
    observe probe, preview(goal);       // the next 20 values of the goal are known
    track probe == goal;
    minimize (air - goal)^2 + 50 * delta(power)^2;
    require 0 <= power <= 3;
    require abs(delta(power)) <= 0.5;
    prefer element <= 220 weight 10;
    sample 5;  horizon 20;
    precision f32;
}

scenario Ramp for Bake {
    plant WornOven;
    set goal = min(150, 0.5 * t);
    duration 1500;  runs 20;
}
