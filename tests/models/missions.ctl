// Missions with little to remember: a measured state, a certain start, and a single decision.
plant Stepper { time discrete;  state a, b;  input u[1];  noise w ~ normal(0, 0.01);  next(a) = a + b;  next(b) = b + u + w; }
controller Measured for Stepper { observe b, a;  horizon 4;  initial a = 1;  minimize quad(u, 1);  final mean([a; b]) == 0;  final cov(a) <= 0.02; }
scenario Beyond for Measured { steps 6; }

plant Drifter { time continuous;  state x;  input u;  field f ~ gaussian(0, 0.01);  der(x) = u + f(x); }
controller Once for Drifter { observe x;  sample at [0, 2];  initial x ~ normal(1, 0.01);  minimize u^2;  terminal x^2; }
scenario After for Once { steps 3; }
