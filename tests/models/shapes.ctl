// A controller for each form of step program that the examples lack.
plant Pair {
    time discrete(0.1);
    state x[2];
    input u[2];
    noise w[2] ~ normal(0.01, 0.001);
    noise v ~ normal(0, 0.001);
    next(x) = [1.02, 0.1; 0, 1] * x + [0.1, 0; 0.05, 0.1] * u + w;
    output y = x[1] + v + 0.5 * w[1];
}

controller Mission for Pair { observe x;  minimize quad(x - [1; 0], 1) + quad(u, 1);  horizon 12; }
controller BlindMission for Pair { observe y;  minimize quad(x, 1) + quad(u, 1);  horizon 12; }
controller Shared for Pair {
    observe y;  minimize quad(x, 1) + quad(u, 0.1);  horizon 8;
    require abs(u[1]) + abs(u[2]) <= 1;  require x[2] >= -0.3;
}
scenario A for Mission { start x = [2; 1];  steps 20; }
scenario B for BlindMission { start x = [2; 1];  steps 20; }
scenario C for Shared { start x = [2; 1];  steps 40; }

plant Smooth {
    time continuous;
    state x[2];
    input u;
    noise w ~ normal(0, 0.1);
    noise v ~ normal(0, 0.001);
    der(x) = [x[2]; u + w];
    output y = x[1] + v;
}

controller Filtered for Smooth { observe y;  minimize quad(x, 1) + u^2;  sample 0.01; }
scenario D for Filtered { start x = [1; 0];  steps 40; }

plant Wide {
    time discrete;
    state x[14];
    input u[14];
    next(x) = (0.8 * eye(14) + 0.03 * ones(14, 14)) * x + u;
}

controller Dense for Wide { observe x;  minimize quad(x, 1) + quad(u, 1); }
scenario E for Dense { start x = 1;  steps 5; }

plant Numbered {
    time discrete;
    state x;
    input u;
    mode r in 1..3 ~ markov(ones(3, 3) / 3);
    next(x) = {1.2, 0.3, -1}[r] * x + u;
}

controller ByNumber for Numbered { observe x, r;  minimize x^2 + u^2; }
scenario F for ByNumber { start x = 1;  steps 20; }
