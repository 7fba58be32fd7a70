// extended_kalman: a wheeled robot finds its pose and its gyro's bias from the range and the bearing of one beacon, and a compass.
const beacon = [4; 3];

plant Robot {
    time continuous;
    state place[2], heading, bias;
    input speed, gyro;
    noise slip[2] ~ normal(0, diag(1e-3, 1e-4));
    noise drift ~ normal(0, 1e-6);
    noise errors[3] ~ normal(0, diag(1e-3, 4e-5, 1e-3));
    der(place) = (speed + slip[1]) * [cos(heading); sin(heading)];
    der(heading) = gyro - bias + slip[2];
    der(bias) = drift;
    let way = beacon - place;
    output range = norm(way) + errors[1];
    output bearing = atan2(way[2], way[1]) - heading + errors[2];
    output compass = mod(heading, 2 * pi) + errors[3];
}

estimator Locate for Robot {
    observe optional(range, 5), optional(bearing, 5), compass, applied(speed), applied(gyro);
    initial place ~ normal(0, 0.25), heading ~ normal(0, 0.04), bias ~ normal(0, 0.0025);
    sample 0.1;
    precision f32;
}

scenario Round for Locate {
    set speed = 1, gyro = 0.15;
    lose range = 0.3, bearing = 0.3;
    duration 40;  runs 50;
}
