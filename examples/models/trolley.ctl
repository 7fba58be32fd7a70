// data_tube_mpc: park a trolley within its limits, from a log of its state, its drive and the draught that pushes it.
plant Trolley {
    time discrete(0.25);
    unknown A[2, 2], B[2, 1], E[2, 1];
    state x[2];                         // position and speed
    input u;
    noise d ~ samples("trolley.csv") in box(-0.1, 0.1);
    next(x) = A * x + B * u + E * d;
}

controller Dock for Trolley {
    observe x;
    data "trolley.csv";
    minimize quad(x, diag(5, 1)) + quad(u, 0.5);
    horizon 8;
    require abs(u) <= 1;
    require abs(x[1]) <= 3;
    require prob(x[2] >= -0.6) >= 0.8;
}

// The real trolley. Only the scenarios see it.
plant Actual {
    time discrete(0.25);
    state x[2];
    input u;
    noise d ~ uniform(-0.1, 0.1);
    next(x) = [1, 0.24; 0, 0.9] * x + [0.03; 0.24] * (u + d);
}

scenario Approach for Dock { plant Actual;  start x = [1.2; 0];  steps 25;  runs 200; }

// ctlc simulate trolley.ctl --scenario Record --csv trolley.csv
scenario Record for Actual { steps 300;  probe u ~ uniform(-1, 1); }
