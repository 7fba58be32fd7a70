plant P {
    time discrete;
    state x[2];
    input u;
    noise w[2] ~ normal(0, 0.01);
    noise v ~ normal(0, 0.04);
    mode r in 1..2 ~ markov([0.9, 0.1; 0.3, 0.7]);
    next(x) = [1, 0.1; 0, 0.9] * x + [0; 0.1] * u / r + w;
    output y = x[1] + v;
}
controller Hold for P {
    observe optional(y, 9), r;
    horizon 4;
    linearize x = [1; 0];
    track x[1] == 1;
    minimize quad(x - [1; 0], 1) + 0.01 * u^2;
    require abs(u) <= 1;
    precision f32;
}
