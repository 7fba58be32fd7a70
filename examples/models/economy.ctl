// robust_jump_mpc: Example 1 of Lopes and others (2019), an economy that jumps between three regimes.
// In each, the dynamics blend two matrices by the measured weights p. The transitions blend two by unknown weights q.
const A = {{[0, 1; -2.6, 3.3], [0, 1; -2.4, 3.1]},
           {[0, 1; -4.4, 4.6], [0, 1; -4.2, 4.4]},
           {[0, 1; 5.4, -5.3], [0, 1; 5.2, -5.1]}};
const T = {[0.55, 0.23, 0.22; 0.36, 0.35, 0.29; 0.32, 0.16, 0.52],
           [0.79, 0.11, 0.1; 0.27, 0.53, 0.2; 0.23, 0.07, 0.7]};

plant Economy {
    time discrete;
    state x[2];                         // the last and the present national income
    input u;                            // government spending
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
    precision f64;                      // it solves an SDP at each step
}

scenario Drift for Spend {
    set p = [0.5 + 0.5 * cos(2 * t); 0.5 - 0.5 * cos(2 * t)];
    steps 10;  runs 4;
}
