// jump_lqr: a winch whose position reading crosses a radio link that loses packets in bursts.
const dt = 0.05;

plant Winch {
    time discrete(dt);
    state position, speed;
    input torque;
    disturbance load;
    noise gust ~ normal(0, 0.01);
    noise jitter ~ normal(0, 1e-5);
    mode link in {got, lost} ~ markov([0.9, 0.1; 0.4, 0.6]);
    output reading = {1, 0}[link] * position + jitter;      // while lost, any finite number will do
    next(position) = position + dt * speed;
    next(speed) = speed + dt * (torque - 0.5 * speed - load + gust);
}

controller Hoist for Winch {
    observe reading, link;
    reference height;
    track position == height;
    minimize 20 * (position - height)^2 + speed^2 + 0.1 * torque^2;
    initial position ~ normal(0, 0.25);
    precision f32;
}

scenario Lift for Hoist {
    start position = 0.3, link = got;
    set height = 1, load = 0.8;
    steps 200;  runs 500;
}
