// hidden_mode_compensator: dock in 30 steps, from a noisy range alone, while a thruster falters unseen.
const dt = 0.5;

plant Craft {
    time discrete(dt);
    state x[2];                         // range, closing speed
    input thrust;
    noise w ~ normal(0, 0.0004);
    noise v ~ normal(0, 0.01);
    mode r in {firing, faltering} ~ markov([0.9, 0.1; 0.4, 0.6]);
    next(x) = [1, dt; 0, 1] * x + [0; dt * {1, 0.3}[r]] * thrust + [0; w];
    output range = x[1] + v;
}

controller Dock for Craft {
    observe range;
    minimize quad(x, 0.1) + thrust^2;
    terminal quad(x, 20);
    horizon 30;
    initial x ~ normal([10; 0], 0.1), r = firing;
}

scenario Approach for Dock { steps 30;  runs 500; }
