// iterative_lmi: keep a web's tension from a noisy load cell, as the reel fills and the material changes.
const dt = 0.05;

plant Winder {
    time discrete(dt);
    state tension, speed;
    input torque;
    param stiffness in [8, 12];
    param inertia in [0.8, 1.3] nominal 1;
    noise ripple ~ normal(0, 0.04);
    noise hum ~ normal(0, 0.0004);
    next(tension) = tension + dt * (stiffness * speed - 0.5 * tension);
    next(speed) = speed + dt * (torque + ripple - tension) / inertia;
    output cell = tension + hum;
}

controller Hold for Winder {
    observe cell;
    minimize tension^2 + 0.1 * torque^2;
    require poles in disk(0.4, 0.55);
    method iterative_lmi { iterations = 8; }
}

scenario FullReel for Hold { start tension = 1;  set inertia = 1.3;  steps 100;  runs 50; }
