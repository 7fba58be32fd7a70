// stochastic_adp: a mixer that learns its own gain on the target, while a dither shakes it.
plant Mixer {
    time discrete;
    unknown A[2, 2], B[2, 1], W[2, 2];
    state x[2];                         // the concentration in each of two tanks
    input u;
    noise w[2] ~ moments(0, W);
    next(x) = A * x + B * u + w;
}

controller Blend for Mixer {
    observe x;
    baseline u = -0.2 * x[2];           // known to be safe
    minimize quad(x, 1) + quad(u, 0.5);
    method stochastic_adp { explore = 1000;  probe = 0.5; }
}

// The real mixer. Only the scenario sees it.
plant Tanks {
    time discrete;
    state x[2];
    input u;
    noise w ~ uniform(-0.1, 0.1);
    next(x) = [0.9, 0.3; 0, 0.7] * x + [0; 0.5] * u + [0; w];
}

scenario Commission for Blend { plant Tanks;  steps 2000;  runs 10; }
