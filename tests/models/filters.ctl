// Filters along an observed mode or delay, and under a param.
plant Link {
    time discrete;
    state x[2];  input u;  disturbance d;
    mode r in {got, lost} ~ markov([0.8, 0.2; 0.5, 0.5]);
    noise w ~ normal(0, {0.01, 0.04}[r]);  noise v ~ normal(0, 0.02);
    output y = {1, 0}[r] * (x[1] + w) + v;
    next(x) = [1, 0.1; 0, {1.05, 0.9}[r]] * x + [0; 0.1] * (past(u, 1) + d) + [0; 1] * w;
}
controller Correlated for Link { observe y, r, d;  minimize quad(x, 1) + u^2;  initial x ~ normal([1; 0], 2); }
controller Tabled for Link {
    observe y, r;  track x[1] == 1;  minimize (x[1] - 1)^2 + u^2;
    method jump_lqr { filter = table; }
}
controller Mission for Link { observe y, r;  minimize quad(x, 1) + u^2;  horizon 5; }

plant Late {
    time discrete;
    state x;  input u;
    delay k in 0..2 ~ markov([0.6, 0.4, 0; 0.3, 0.4, 0.3; 0.5, 0.2, 0.3]);
    noise w ~ normal(0, 0.01);  noise v ~ normal(0, 0.01);
    output y = past(x, k) + v;
    next(x) = 1.05 * x + u + w;
}
controller Aged for Late { observe y, k;  minimize x^2 + u^2; }

plant Spring {
    time discrete(0.1);
    state p, v;  input u;
    param k in [0.15, 0.25];
    noise w ~ normal(0, 0.01);  noise e ~ normal(0, 1e-4);
    output y = p + e;
    next(p) = p + 0.1 * v;
    next(v) = v + 0.1 * (u - k * p - 0.3 * v + w);
}
controller Robust for Spring { observe y;  track y == 1;  minimize 10 * (p - 1)^2 + v^2 + u^2; }

scenario A for Correlated { start x = [1; 0];  set d = 0.2;  steps 30; }
scenario B for Tabled { set d = 0.2;  steps 30; }
scenario C for Mission { start x = [1; 0];  steps 5; }
scenario D for Aged { start x = 1;  steps 30; }
scenario E for Robust { set k = 0.25;  steps 30; }
