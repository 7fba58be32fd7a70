// delay_jump_regulator: a reactor whose recycled stream returns after 1 to 4 steps, with a fresh or a fouled catalyst.
const T = {[0.95, 0.05; 0.1, 0.9], [0.8, 0.2; 0.3, 0.7]};

plant Reactor {
    time discrete;
    state concentration;
    input feed;
    param q in simplex(2);
    mode catalyst in {fresh, fouled} ~ markov(T[q]);
    delay transit in 1..4 ~ random_walk(1);
    next(concentration) = {0.6, 0.8}[catalyst] * concentration + 0.45 * past(concentration, transit) + 0.3 * feed;
}

controller Regulate for Reactor {
    observe concentration, catalyst, transit;
    minimize concentration^2 + 0.5 * feed^2;
    initial concentration = 1;
}

scenario Upset for Regulate { start transit = 3;  steps 60;  runs 500; }
