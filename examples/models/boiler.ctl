// given: the PID that runs a boiler today, checked for every load and clamped without windup.
plant Boiler {
    time continuous;
    input fuel;                         // share of full flow
    param efficiency in [0.8, 1.2];
    noise flutter ~ normal(0, 0.01);
    output temperature = efficiency * (tf(80, [120, 1], 12) * tf(1, [15, 1]) * fuel) + flutter;    // K above the feed
}

controller Fire for Boiler {
    reference goal;
    observe temperature;
    // The derivative acts on the reading alone, so that a new goal gives no kick.
    law fuel = pid(0.04, 0.0004) * (goal - temperature) - pid(0, 0, 0.3, 4) * temperature;
    require 0 <= fuel <= 1;
    sample 2;
    precision f32;
}

scenario Heat for Fire {
    set goal = if(t <= 600, 90, 40);    // the first is out of reach
    check step(t - 1100) * abs(temperature - goal) <= 2;
    duration 1400;  runs 10;
}
