// robust_jump_mpc from a table: the economy of economy.ctl, on a microcontroller with no `f64` unit.
// The SDP is solved ahead of time at 16 states, and a step chooses only its first input.
const A = {{[0, 1; -2.6, 3.3], [0, 1; -2.4, 3.1]},
           {[0, 1; -4.4, 4.6], [0, 1; -4.2, 4.4]},
           {[0, 1; 5.4, -5.3], [0, 1; 5.2, -5.1]}};
const T = {[0.55, 0.23, 0.22; 0.36, 0.35, 0.29; 0.32, 0.16, 0.52],
           [0.79, 0.11, 0.1; 0.27, 0.53, 0.2; 0.23, 0.07, 0.7]};

plant Economy {
    time discrete;
    state x[2];
    input u;
    param p in simplex(2);
    param q in simplex(2);
    mode r in {steady, boom, slump} ~ markov(T[q]);
    next(x) = A[r][p] * x + [0; 1] * u;
}

controller Spend for Economy {
    observe x, r, p;
    minimize quad(x, 0.01) + quad(u, 0.01);
    require abs(u) <= 1;
    initial x = [1; 1], r = steady, p = [0.5; 0.5];
    precision f32;
    method robust_jump_mpc { table = 16; }
}

scenario Drift for Spend {
    set p = [0.5 + 0.5 * cos(2 * t); 0.5 - 0.5 * cos(2 * t)];
    steps 14;  runs 100;
}
