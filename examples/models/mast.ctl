// mixed_h2_hinf: damp a mast's sway at a low average cost, with a cap on what the worst wind can do.
plant Mast {
    time continuous;
    state x[2];                         // sway, and its rate
    input force;
    noise wind ~ normal(0, 0.01);
    der(x) = [0, 1; -4, -0.1] * x + [0; 1] * (force + wind);
    output z = [3 * x[1]; force];
}

controller Damp for Mast {
    observe x;
    minimize quad(z, 1);
    require gain(wind, z) <= 1.1;
    sample 0.01;
}

scenario Breeze for Damp { steps 500;  runs 40; }
