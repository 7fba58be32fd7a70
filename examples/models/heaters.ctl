// mean_field_game: many flats in one block. Each heats for itself, is warmed by the others, and likes to be near them.
plant Flat {
    time continuous;
    population 50;
    state x;                            // temperature above the set point
    input u;
    noise w ~ normal(0, 0.02);
    der(x) = -0.5 * x + 0.3 * average(x) + u + w;
}

controller Heat for Flat {
    observe x;
    minimize 4 * (x - 0.5 * average(x))^2 + u^2;
    discount 0.2;
    initial x ~ normal(-2, 0.25);
    sample 0.05;
}

scenario Morning for Heat { duration 6;  runs 10; }
