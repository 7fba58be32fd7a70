// The tracking step programs that the examples lack.
plant Pair {
    time discrete;
    state x[2];
    input u[2];
    disturbance d[2];
    next(x) = [0.9, 0.1; 0, 0.8] * x + 0.1 * u + 0.05 * d;
}

controller Spare for Pair {
    reference goal, cap;
    observe x, preview(d);  track x[1] == goal;  minimize quad(x, 1) + quad(u, 0.1);  horizon 3;
    require u[1] <= 0.5;  require u[2] <= cap;  require abs(delta(u[1])) + abs(delta(u[2])) <= 0.3;
}
controller Linear for Pair { reference goal[2];  observe x, d;  track x == goal;  minimize quad(x, 1) + quad(delta(u), 1); }
scenario A for Spare { set goal = 1, cap = 3, d = sin(t);  steps 40; }
scenario B for Linear { set goal = [1; 2];  steps 20; }
controller Geared for Pair {
    observe x, d;  minimize quad(x, 1) + quad(u, 0.1);  horizon 3;
    require abs(u) <= 1;  require u[1] + 2 * u[2] == 0;  require abs(delta(u)) <= 0.1;
}
scenario C for Geared { set d = 20 * sin(t / 5);  steps 40; }
