// chaos_mpc with its cost test. It is built beside the examples' logs.
plant Dryer {
    time discrete;
    unknown Phi[1, 3];
    state last_u, last_y[2];  input u;
    noise w ~ moments(0, 0.0004);
    output y = Phi * [last_u; last_y] + w;
    next(last_u) = u;
    next(last_y) = [last_y[2]; y];
}
plant Drum {
    time discrete;
    state last_u, last_y[2];  input u;
    noise w ~ normal(0, 0.0004);
    output y = 0.2 * last_u - 0.6 * last_y[1] + 1.5 * last_y[2] + w;
    next(last_u) = u;
    next(last_y) = [last_y[2]; y];
}
controller Cheaper for Dryer {
    observe last_u, last_y;  data "dryer.csv";  minimize y^2 + 0.2 * u^2;  horizon 4;  require prob(u >= -1.5) >= 0.8;
    precision f64;
}
scenario Cool for Cheaper { plant Drum;  start last_y = [2; 2];  steps 20; }
