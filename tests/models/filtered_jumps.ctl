// Filters along an observed mode or delay.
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
