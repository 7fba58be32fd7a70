// The step programs for chance constraints that the examples lack.
plant Mass {
    time discrete;
    state x[2];
    input u[2];
    noise w[2] ~ normal(0.01, 0.004);
    noise v ~ uniform(-0.05, 0.05);
    next(x) = [0.8, 0.5; 0, 0.7] * x + [0.5, 0; 1, 0.3] * u + w;
    output y = x[1] + v;
}

controller Restarting for Mass {
    observe y;  minimize quad(x, 1) + quad(u, 1);  horizon 5;  initial x ~ normal([-4; 0], 0.004);
    require prob(x[2] <= 1) >= 0.8;  require abs(u[2]) <= 0.2;
    method output_stochastic_mpc { restart = cheaper; }
}
controller Seeing for Mass {
    observe x;  minimize quad(x, 1) + quad(u, 1);  horizon 1;
    require prob(x[2] + u[1] <= 3) >= 0.8;
}
controller Penalised for Mass {
    observe x;  minimize quad(x, 1) + quad(u, 1);  horizon 5;
    require prob(abs(x[2]) <= 1) >= 0.8;  require -1 <= u <= 1.5;
    method saturated_tube_mpc { rho = 5; }
}
scenario A for Restarting { steps 20; }
scenario B for Seeing { start x = [-2; 0];  steps 20; }
scenario C for Penalised { start x = [-4; 0];  steps 20; }
