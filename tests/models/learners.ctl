// The variants of the learning methods that the examples leave out. It is built beside the examples' logs.
plant Guessed {
    time discrete;
    unknown A[2, 2] near [0.9, 0.3; 0, 0.8], B[2, 2] near eye(2);
    state x[2];
    input u, v;
    next(x) = A * x + B * [u; v];
}
plant Pair {
    time discrete;
    state x[2];
    input u, v;
    next(x) = [1, 0.3; -0.1, 0.8] * x + [0.8 * u; v];
}
controller Gain for Guessed {
    observe x, applied(v);  initial x = [1; -1];  trial 12;  minimize quad(x, 1) + u^2 + v^2;
    method learning_lq { probing = true;  iterations = 8; }
}
scenario Practise for Gain { plant Pair;  trials 18; }

plant Jittery {
    time discrete;
    state x;  input u;
    noise w ~ normal(0, 1);  noise a ~ normal(0, 0.1);  noise c ~ normal(0, 0.1);
    next(x) = (1 + a) * x + u + w;
    output y = (1 + c) * x;
}
controller Known for Jittery { observe y;  minimize x^2 + u^2; }
scenario Shake for Known { steps 20; }

plant Trolley {
    time discrete(0.25);
    unknown A[2, 2], B[2, 1], E[2, 1];
    state x[2];  input u;
    noise d ~ samples("trolley.csv") in box(-0.1, 0.1);
    noise mu[2] ~ uniform(-0.01, 0.01);
    next(x) = A * x + B * u + E * d;
    output y = x + mu;
}
plant Actual {
    time discrete(0.25);
    state x[2];  input u;
    next(x) = [1, 0.24; 0, 0.9] * x + [0.03; 0.24] * u;
    output y = x;
}
controller Regularised for Trolley {
    observe y;  data "trolley.csv";  minimize quad(x, 1) + u^2;  horizon 4;
    require abs(u) <= 1;  require abs(x) <= 2;
    method data_tube_mpc { regularization = 5; }
}
scenario Approach for Regularised { plant Actual;  start x = [1; 0];  steps 20; }

plant Sensed {
    time discrete(0.25);
    unknown A[2, 2], B[2, 1], E[2, 1];
    state x[2];  input u;
    noise d ~ samples("trolley.csv") in box(-0.1, 0.1);
    next(x) = A * x + B * u + E * d;
}
controller Following for Sensed {
    observe x;  data "trolley.csv";  reference goal;  minimize (x[1] - goal)^2 + u^2;  horizon 4;
    require abs(u) <= 1;  require abs(delta(u)) <= 0.5;  require prob(abs(x[2]) <= 0.6) >= 0.8;
}
scenario Follow for Following { plant Actual;  set goal = 1;  steps 20; }

plant Duct {
    time discrete;
    unknown A[2, 2], B[2, 1], C[1, 2];
    state x[2];  input speaker;
    next(x) = A * x + B * speaker;
    output sound = C * x;
}
plant Pipe {
    time discrete;
    state x[2];  input speaker;
    next(x) = [0.8, 0.5; -0.5, 0.8] * x + [0; 1] * speaker;
    output sound = x[1];
}
controller Tuned for Duct {
    observe sound;  data "duct.csv";  reference goal;
    track sound == goal;  minimize sound^2 + delta(speaker)^2;
}
scenario Swell for Tuned { plant Pipe;  set goal = 1;  steps 20; }
