// jump_lqr: a tank whose valve gets its commands over a link that is known only from a log.
// To record the log again: ctlc simulate uplink.ctl --scenario Record --csv uplink.csv
plant Tank {
    time discrete;
    state level;
    input valve;
    noise inflow ~ normal(0, 0.01);
    unknown T[2, 2];
    mode link in {got, lost} ~ markov(T);
    next(level) = 1.1 * level + {1, 0}[link] * valve + inflow;
}

controller Keep for Tank {
    observe level, link;
    data "uplink.csv";
    minimize level^2 + valve^2;
}

// The link moves as the log says it does.
scenario Fill for Keep { start level = 1;  steps 100;  runs 1000; }

plant Link {
    time discrete;
    state losses;
    mode link in {got, lost} ~ markov([0.9, 0.1; 0.5, 0.5]);
    next(losses) = losses + {0, 1}[link];
}

scenario Record for Link { steps 600; }
