// covariance_steering: bring a lander to a hover from a noisy altimeter, as it burns fuel and grows lighter.
const dt = 0.5;

plant Lander {
    time discrete(dt);
    state x[2];                         // height, climb rate
    input thrust;                       // in units of the full lander's weight
    noise gust ~ normal(0, 0.0004);
    noise jitter ~ normal(0, 0.04);
    let lift = 1.62 * (thrust / (1 - 0.005 * t) - 1);
    next(x) = [1, dt; 0, 1] * x + [dt^2 / 2; dt] * lift + [0; gust];
    output altitude = x[1] + jitter;
}

controller Descend for Lander {
    observe altitude;
    horizon 24;
    initial estimate(x) ~ normal([30; -4], diag(4, 0.09));      // what the orbiter hands over
    initial x ~ normal(estimate(x), diag(1, 0.04));             // and how wrong that is
    minimize (thrust - 1)^2;
    final mean(x) == [2; 0];
    final cov(x) <= diag(0.04, 0.01);
    require prob(always(0.5 <= thrust <= 1.45)) >= 0.99;
    require prob(x[2] >= -4.6) >= 0.99;
}

scenario Landing for Descend { steps 24;  runs 500; }
