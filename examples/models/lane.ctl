// covariance_mpc: keep a car in its lane through gusts, with the road's bends known ahead.
const dt = 0.25;

plant Car {
    time discrete(dt);
    state offset, drift;                // from the lane's middle, and its rate
    input steer;                        // sideways acceleration
    disturbance bend;                   // the acceleration that the road asks for
    noise gust ~ normal(0, 0.09);
    next(offset) = offset + dt * drift + dt^2 / 2 * (steer - bend + gust);
    next(drift) = drift + dt * (steer - bend + gust);
}

controller Keep for Car {
    observe offset, drift, preview(bend);
    minimize offset^2 + 0.1 * drift^2 + steer^2;
    horizon 8;
    initial offset = 0.3, drift = 0;
    require prob(abs(offset) <= 0.5) >= 0.98;
    require prob(abs(steer) <= 2) >= 0.98;
    precision f64;
}

scenario Bends for Keep { set bend = sin(t);  steps 40;  runs 50; }
