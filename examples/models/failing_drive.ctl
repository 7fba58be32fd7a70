// jump_lqr: a cart whose drive loses most of its force at random, and recovers.
const dt = 0.1;
const A = {[1, dt; 0, 1], [1, dt; 0, 0.9]};        // a list: one entry for each mode
const B = {[0; dt], [0; 0.2 * dt]};

plant Cart {
    time discrete(dt);
    state x[2];
    input u;
    noise w[2] ~ normal(0, 0.01);
    mode r in {healthy, degraded} ~ markov([0.95, 0.05; 0.3, 0.7]);
    next(x) = A[r] * x + B[r] * u + w;
}

controller Hold for Cart {
    observe x, r;
    minimize quad(x, diag(10, 1)) + quad(u, 0.1);
    precision f32;
}

scenario Push for Hold {
    start x = [1; 0], r = healthy;
    steps 100;  runs 1000;
}
