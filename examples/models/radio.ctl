// stochastic_lqr: an inverted rod, driven over a radio link that loses packets in bursts.
// The acknowledgement comes a step late, so no command knows its own fate.
const dt = 0.02;

plant Rod {
    time discrete(dt);
    state angle, rate;
    input torque;
    noise draught ~ normal(0, 0.0001);
    mode link in {got, lost} ~ markov([0.9, 0.1; 0.4, 0.6]);
    next(angle) = angle + dt * rate;
    next(rate) = rate + dt * (20 * angle + {1, 0}[link] * torque) + draught;
}

controller Balance for Rod {
    observe angle, rate, past(link, 1);
    minimize 100 * angle^2 + rate^2 + 0.01 * torque^2;
    initial angle = 0.1, link = got;
    precision f32;
}

scenario Tilt for Balance { steps 200;  runs 1000; }
