// Optional readings, applied inputs and feedthrough, under each kind of step.

plant Motor {
    time continuous;  state angle, speed, current;  input volts;  disturbance load;
    noise w ~ normal(0, 0.01);  noise v[3] ~ normal(0, diag(1e-6, 1e-5, 1e-4));
    der(angle) = speed;  der(speed) = -0.5 * speed + 10 * current - load + w;
    der(current) = 20 * (volts - current - 0.1 * speed);
    output encoder = angle + v[1];  output meters = [current + 0.2 * volts; speed] + v[2..3];
}
controller Hidden for Motor {
    reference goal;  observe encoder;  track speed == goal;  minimize speed^2 + 0.1 * volts^2;  sample 0.01;
}
scenario A for Hidden { set goal = 2, load = 1;  steps 60; }
controller Fed for Motor {
    observe applied(volts), optional(encoder, 4, 2), optional(meters);
    minimize angle^2 + 0.1 * volts^2;  sample 0.01;
}
scenario B for Fed { start angle = 1;  steps 60; }

plant Gyro {
    time discrete;  state angle, rate, bias;  input torque;  noise w ~ normal(0, 0.01);  noise v[2] ~ normal(0, 0.01);
    next(angle) = angle + 0.1 * rate;  next(rate) = rate + 0.1 * (past(torque, 2) + w);  next(bias) = bias;
    output tilt = angle + v[1];  output gyro = rate + bias + v[2];
}
controller Biased for Gyro {
    observe tilt, gyro, applied(torque);  minimize angle^2 + torque^2;  initial bias ~ normal(0, 0.04);
}
scenario C for Biased { start angle = 1;  steps 60; }

plant Link {
    time discrete;  state x;  input u;  noise w[2] ~ normal(0, 0.01);
    mode r in 1..2 ~ markov([0.9, 0.1; 0.3, 0.7]);
    next(x) = 0.9 * x + {1, 0.5}[r] * u + w[1];  output y = x + {0.1, 0.3}[r] * u + w[2];
}
controller Jumping for Link {
    observe r, optional(y, 5), applied(u);  minimize x^2 + u^2;  horizon 3;
    require abs(u) <= 1;  require abs(delta(u)) <= 0.3;
}
scenario D for Jumping { start x = 1;  steps 60; }
controller Tabled for Link { observe r, optional(y), applied(u);  minimize x^2 + u^2;  method jump_lqr { filter = table; } }
scenario E for Tabled { start x = 1;  steps 60; }
controller Held for Link { observe r, x;  minimize x^2 + u^2;  horizon 3;  require abs(delta(u)) <= 0.1; }
scenario F for Held { start x = 5;  steps 60; }

plant Tank {
    time discrete;  state x;  input u;  noise w[2] ~ normal(0, 0.01);
    next(x) = 0.9 * x + u + w[1];  output y = x + w[2];
}
controller Tube for Tank {
    observe optional(y), applied(u);  track x == 0.5;  minimize x^2 + u^2;  horizon 5;
    require prob(x <= 1.5) >= 0.9;  initial x ~ normal(0, 0.01);
}
scenario G for Tube { steps 60; }
controller Mission for Tank {
    observe optional(y, 6), applied(u);  minimize u^2;  horizon 12;
    initial x ~ normal(1, 0.1);  final mean(x) == 0;  final cov(x) <= 0.03;
}
scenario H for Mission { steps 20; }
controller Placed for Tank { observe optional(y), applied(u);  require poles in disk(0, 0.6); }
scenario I for Placed { start x = 1;  steps 60; }
