// learning_lq: a pick-and-place move that gets better with each repetition, from its cost alone.
plant Picker {
    time discrete(0.1);
    unknown A[2, 2] near [1, 0.1; 0, 1], B[2, 1] near [0.005; 0.1];
    state x[2];
    input u;
    next(x) = A * x + B * u;
}

controller Move for Picker {
    observe x;
    initial x = [1; 0];
    trial 15;
    horizon 15;                         // without it, a gain is learned
    minimize quad(x, diag(1, 0.1)) + quad(u, 0.01);
    terminal quad(x, 20);
    method learning_lq { iterations = 40; }
}

// The real arm has friction and a payload. Only the scenario sees it.
plant Loaded {
    time discrete(0.1);
    state x[2];
    input u;
    next(x) = [1, 0.097; 0, 0.95] * x + [0.004; 0.08] * u;
}

scenario Shift for Move { plant Loaded;  trials 42; }
