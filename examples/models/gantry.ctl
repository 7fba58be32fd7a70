// multistep_jump_mpc: position a gantry whose drive may be derated or slipping. Some transition probabilities are not known.
const dt = 0.2;
const drive = {1, 0.6, 0.4};

plant Gantry {
    time discrete(dt);
    state x[2];                         // position, speed
    input u;
    param drag in [0.1, 0.5];
    mode r in {sound, derated, slipping} ~ markov([0.9, ?, ?; 0.5, 0.5, 0; ?, ?, 0.2]);
    next(x) = [1, dt; 0, 1 - dt * drag] * x + [0; dt * drive[r]] * u;
}

controller Position for Gantry {
    observe x, r;
    minimize quad(x, 1) + 0.05 * u^2;
    require abs(u) <= {2, 1.5, 2}[r];
    require abs(x[2]) <= 0.8;
    initial x = [2; 0];
    precision f32;
}

scenario Return for Position { set drag = 0.1;  steps 60;  runs 200; }
