// saturated_tube_mpc: warm the soil with a limited heater, in random weather, seldom overheating the air.
// Temperatures and heat are differences from their usual values.
plant Greenhouse {
    time discrete(600);
    state air, soil;
    input heat;
    noise weather ~ normal(0, 0.01);
    next(air) = 0.7 * air + 0.1 * soil + 0.5 * heat + weather;
    next(soil) = 0.08 * air + 0.9 * soil;
}

controller Warm for Greenhouse {
    observe air, soil;
    minimize 0.1 * air^2 + 10 * soil^2 + 0.1 * heat^2;
    horizon 15;
    require prob(air <= 2) >= 0.95;
    require abs(heat) <= 3;
}

scenario Morning for Warm { start soil = -5;  steps 40;  runs 1000; }
