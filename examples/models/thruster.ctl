// imm_lqg: a boat holds its station with a main and a spare thruster, either of which may fail unannounced. Only its position is measured.
const dt = 0.2;
const working = {[1, 0.4], [0, 0.4], [1, 0]};

plant Boat {
    time discrete(dt);
    state position, speed;
    input thrust[2];
    mode health in {both, main_out, spare_out} ~ markov([0.98, 0.01, 0.01; 0.02, 0.98, 0; 0.02, 0, 0.98]);
    noise waves ~ normal(0, 0.01);
    noise error ~ normal(0, 1e-4);
    next(position) = position + dt * speed;
    next(speed) = speed + dt * (working[health] * thrust - 0.1 * speed + waves);
    output fix = position + error;
}

controller Station for Boat {
    observe fix;
    reference goal;
    minimize 10 * (position - goal)^2 + speed^2 + quad(thrust, 0.5);
    initial position ~ normal(0, 1), speed ~ normal(0, 0.1);
    method imm_lqg;
    precision f32;
}

scenario Failure for Station {
    set goal = sin(0.3 * t), health = if(t <= 10, both, main_out);
    duration 40;  runs 100;
}
