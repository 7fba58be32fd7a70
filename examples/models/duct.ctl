// bootstrap_lqg: quieten a resonant duct from a short, noisy record, trusting the model only as far as that record bears.
plant Duct {
    time discrete;
    unknown A[2, 2], B[2, 1], C[1, 2], W[2, 2], V;
    state x[2];
    input speaker;
    noise w[2] ~ moments(0, W);
    noise v ~ moments(0, V);
    next(x) = A * x + B * speaker + w;
    output sound = C * x + v;
}

controller Hush for Duct {
    observe sound;
    data "duct.csv";
    minimize quad(sound, 1) + quad(speaker, 0.05);
}

// The real duct. Only the scenarios see it.
plant Pipe {
    time discrete;
    state x[2];
    input speaker;
    noise w[2] ~ normal(0, 0.02);
    noise v ~ normal(0, 0.01);
    next(x) = [0.8, 0.5; -0.5, 0.8] * x + [0; 1] * speaker + w;
    output sound = x[1] + v;
}

scenario Hum for Hush { plant Pipe;  steps 200;  runs 50; }

// ctlc simulate duct.ctl --scenario Record --csv duct.csv
scenario Record for Pipe { steps 120;  probe speaker ~ normal(0, 0.25); }
