// data_output_lqr: damp a shaker table from one clean record of its force and position, with no model.
plant Shaker {
    time continuous;
    unknown A[2, 2], B[2, 1], C[1, 2];
    state x[2];                         // only their number counts
    input force;
    der(x) = A * x + B * force;
    output position = C * x;
}

controller Calm for Shaker {
    observe position;
    data "shaker.csv" smooth;
    minimize quad(position, 50) + quad(force, 1);
    sample 0.01;
}

// The real table. Only the scenarios see it.
plant Table {
    time continuous;
    state x[2];
    input force;
    der(x) = [x[2]; -9 * x[1] - 0.2 * x[2] + force];
    output position = x[1];
}

scenario Release for Calm { plant Table;  start x = [1; 0];  duration 8; }

// ctlc simulate shaker.ctl --scenario Record --csv shaker.csv
scenario Record for Table {
    sample 0.03125;  steps 200;
    probe force = sin(t) + sin(2.3 * t) + sin(5.1 * t);
}
