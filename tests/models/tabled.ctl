// robust_jump_mpc from a table: several inputs and stages, limits by mode, and none.
plant Pair {
    time discrete;
    state x[2];  input u[2];
    param a in [1, 1.1];
    mode r in 1..3 ~ markov([0.7, 0.3, 0; 0.4, 0.5, 0.1; 0.5, 0, 0.5]);
    next(x) = [a, 0.3; 0, {0.9, 1.1, 0.5}[r]] * x + [0.5, 0; 0.2, 1] * u;
}
controller Limited for Pair {
    observe x, r;  minimize quad(x, 1) + quad(u, 0.5);
    require abs(u) <= {1, 0.8, 1}[r];
    method robust_jump_mpc { table = 3;  stages = 2; }
}
controller Free for Pair { observe x, r;  minimize quad(x, 1) + quad(u, 0.5);  method robust_jump_mpc { table = 2; } }

scenario A for Limited { start x = [1; -0.5];  steps 20; }
scenario B for Free { start x = [1; -0.5];  steps 20; }
