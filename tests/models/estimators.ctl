// Each form of an estimator's step, and a law behind an extended filter.
plant Servo {
    time continuous;
    state angle, speed;  input volts;  disturbance load;
    noise w ~ normal(0, 0.1);  noise v[2] ~ normal(0, [1e-4, 5e-5; 5e-5, 1e-3]);
    der(angle) = speed;
    der(speed) = -2 * speed + 5 * past(volts, 0.13) - load + w;
    output encoder = past(angle, 0.1) + v[1];
    output current = volts - 0.4 * speed + v[2];
}
estimator Steady for Servo { observe encoder, current, load, applied(volts);  sample 0.05; }
estimator Varying for Servo { observe encoder, optional(current, 4), load, applied(volts);  sample 0.05;  initial angle ~ normal(1, 1); }
scenario Swing for Steady { set volts = sin(3 * t), load = 0.5;  steps 80; }
scenario Sway for Varying { set volts = sin(3 * t), load = 0.5;  steps 80; }

// Every function, with the integrator in a loop.
plant Odd {
    time continuous;
    state x[3];  input u;
    param k in [1, 30] nominal 4;
    mode gear in {low, high} ~ markov([-1, 1; 2, -2]);
    noise w[3] ~ normal(0, 0.01);  noise v[3] ~ normal(0, 1e-4);
    let a = tanh(x[2]) + 0.1 * (asin(0.5 * sin(x[1])) + acos(0.3 * cos(x[3])) + atan(x[3]) + tan(0.2 * sin(x[2])));
    let b = 0.1 * (sinh(tanh(x[1])) + cosh(tanh(x[3])) + exp(-x[1]^2) + log(2 + sin(x[2])) + (2 + cos(x[1]))^1.5);
    der(x) = [-k * x[1] + a; -{1, 3}[gear] * x[2] + b + past(u, 0.07); -x[3] + if(x[1] >= 0, 0.3, -0.2) * clamp(x[2], -1, inf)] + w;
    output y = [x[1] + 0.1 * abs(x[2]) * u; x[2] + 0.1 * sqrt(1 + x[3]^2); x[3] + 0.1 * min(x[1], x[2]) / (2 + sin(x[1]))] + v;
}
estimator Curved for Odd { observe y, k, gear, applied(u);  sample 0.1;  initial x ~ normal(0, 0.1), k = 6; }
scenario Stir for Curved { set u = sin(t);  steps 80; }

// So many states that the runtime's loops work on the covariance, and a noise that is in both a state and a reading.
const band = kron(eye(7), [0.9, 0.1; -0.1, 0.9]) + 0.003 * ones(14, 14);
plant Chain {
    time discrete;
    state x[14];
    noise w[14] ~ normal(0, 0.01);  noise v[2] ~ normal(0, 0.01);
    next(x) = band * x + w;
    output y = [x[1] + w[1]; sin(x[8])] + v;
}
estimator Large for Chain { observe y;  initial x ~ normal(0, 0.1); }
scenario Drift for Large { steps 80; }

// Hidden modes beside a detector, and a hidden delay.
plant Link {
    time discrete;
    state x;  input u;
    mode r in {sound, weak} ~ markov([0.95, 0.05; 0.1, 0.9]);
    mode alarm in {quiet, raised} ~ given(r, [0.8, 0.2; 0.3, 0.7]);
    delay d in 0..1 ~ markov([0.9, 0.1; 0.2, 0.8]);
    noise w ~ normal(0, 0.01);  noise v ~ normal(0, {0.01, 0.1}[r]);
    next(x) = 0.9 * x + {1, 0.3}[r] * past(u, d) + w;
    output y = x + v;
}
estimator Bank for Link { observe optional(y, 6), alarm, applied(u); }
estimator Late for Link { observe y, past(r, 1), d, applied(u); }
scenario Shake for Bank { probe u ~ normal(0, 1);  steps 80; }
scenario Rattle for Late { probe u ~ normal(0, 1);  steps 80; }

plant Vessel {
    time continuous;
    state level, flow;  input valve;  disturbance leak;
    noise w ~ normal(0, 1e-3);  noise v ~ normal(0, 1e-5);
    der(flow) = 2 * (past(valve, 0.25) - flow) + w;
    der(level) = flow - 0.5 * sqrt(level) - leak;
    output gauge = level + v;
}
controller Fill for Vessel {
    observe gauge, applied(valve);
    linearize level = 1, flow = ?, valve = ?;
    track level == 1.5;
    minimize 10 * (level - 1.5)^2 + delta(valve)^2;
    require 0 <= valve <= 2;
    horizon 8;  sample 0.2;
    method mpc { filter = extended; }
}
controller Hold for Vessel {
    observe optional(gauge);
    linearize level = 1, flow = ?, valve = ?;
    minimize 10 * (level - 1)^2 + (valve - 0.5)^2;
    sample 0.2;
    method lqg { filter = extended; }
}
scenario Leak for Fill { set leak = 0.1;  steps 150; }
scenario Rest for Hold { start level = 1.2;  steps 80; }
