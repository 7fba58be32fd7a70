// stochastic_tube_mpc: bring a carriage home under bounded, random friction, mostly below a speed limit.
const dt = 0.1;

plant Carriage {
    time discrete(dt);
    state x[2];                         // position, speed
    input force;
    noise friction ~ uniform(-0.3, 0.3);
    next(x) = [1, dt; 0, 1] * x + [dt^2 / 2; dt] * (force + friction);
}

controller Home for Carriage {
    observe x;
    minimize quad(x, diag(10, 1)) + 0.1 * force^2;
    horizon 25;
    require prob(x[2] <= 1) >= 0.9;
    require abs(force) <= 4;
}

scenario Return for Home { start x = [-2; 0];  steps 50;  runs 1000; }
