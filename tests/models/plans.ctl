// Plans with blocks, a final equality and a round limit.
plant Puck {
    time discrete;
    state x[2];
    input u[2];
    next(x) = [0.95, 0.1; -0.1, 0.95] * x + 0.2 * u;
}
controller Blocked for Puck {
    observe x;
    horizon 8;
    moves [1, 3, 4];
    final x == 0;
    minimize quad(x, 1) + quad(u, 1);
    require norm(u) <= 1;
}

scenario Slid for Blocked { start x = [1; 0.5];  steps 40; }
