// A cart on a track, to be parked at zero. After an edit: ctlc build model.ctl -o generated
const mass = 2;
const dt = 0.05;

plant Cart {
    time continuous;
    state position, speed;
    input force;
    noise bump ~ normal(0, 0.001);
    der(position) = speed;
    der(speed) = (force - 0.3 * speed + bump) / mass;
}

controller Park for Cart {
    observe position, speed;
    minimize 10 * position^2 + speed^2 + 0.1 * force^2;
    sample dt;
    horizon 20;
    require abs(force) <= 4;
}

scenario Approach for Park { start position = 2;  duration 6;  runs 100; }
