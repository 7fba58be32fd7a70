// chaos_mpc: cool a dryer quickly without undershooting, from a log of its heater and its temperature.
plant Dryer {
    time discrete;
    unknown Phi[1, 3];
    state last_u, last_y[2];            // oldest first
    input u;
    noise w ~ normal(0, 0.0004);
    output y = Phi * [last_u; last_y] + w;
    next(last_u) = u;
    next(last_y) = [last_y[2]; y];
}

controller Settle for Dryer {
    observe last_u, last_y;
    data "dryer.csv";
    minimize quad(y, 1) + quad(u, 0.2);
    horizon 6;
    require prob(y >= -0.1) >= 0.9;
    require prob(abs(u) <= 2) >= 0.9;
    method chaos_mpc { restart = never; }
    precision f64;
}

// The real dryer. Only the scenarios see it.
plant Drum {
    time discrete;
    state last_u, last_y[2];
    input u;
    noise w ~ normal(0, 0.0004);
    output y = 0.2 * last_u - 0.6 * last_y[1] + 1.5 * last_y[2] + w;
    next(last_u) = u;
    next(last_y) = [last_y[2]; y];
}

scenario Cool for Settle { plant Drum;  start last_y = [3; 3];  steps 15;  runs 100; }

// ctlc simulate dryer.ctl --scenario Record --csv dryer.csv
scenario Record for Drum { steps 40;  probe u ~ uniform(-1, 1); }
