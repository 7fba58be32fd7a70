// Given laws: by mode, with limits on a rate, behind a dead time, and on a reading with an input in it.
plant Drive {
    time discrete(0.1);
    state speed;  input u;
    mode r in {strong, weak} ~ markov([0.9, 0.1; 0.3, 0.7]);
    next(speed) = 0.8 * speed + {1, 0.4}[r] * u;
}
controller Scheduled for Drive {
    reference goal;
    observe speed, r, applied(u);
    law u = {0.2, 0.5}[r] * (pid(1, 2) * (goal - speed));
    require abs(u) <= 1;  require abs(delta(u)) <= 0.3;
}
scenario Follow for Scheduled { set goal = 1;  steps 60; }

const lag = tf(2, [5, 1]);
plant Pipe { time continuous;  input u;  output y = lag * past(u, 1.25) + 0.02 * u; }
controller Smith for Pipe {
    reference goal;
    observe y, applied(u);
    law u = pid(2, 0.4) * (goal - y - lag * (u - past(u, 1.25)));
    require -1 <= u <= 2;
    sample 0.5;
}
scenario Fill for Smith { set goal = 3;  duration 30; }
