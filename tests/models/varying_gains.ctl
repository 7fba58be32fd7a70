// An SDP behind a time-varying filter, solved twice in a step.
plant Drift {
    time discrete;
    state x;
    input u;
    noise w ~ normal(0, 0.01);
    noise v ~ normal(0, 0.01);
    next(x) = x + u + w;
    output y = x + v;
}

controller Varying for Drift {
    observe y;  minimize x^2 + u^2;  horizon 4;  initial x ~ normal(-2, 0.05);  precision f64;
    require prob(u <= 0.8) >= 0.9;
    method output_stochastic_mpc { gains = varying;  restart = cheaper; }
}
scenario A for Varying { steps 20; }
