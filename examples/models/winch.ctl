// hinf: a winch that holds its load against the swell, on a drive that derates when it runs hot.
plant Winch {
    time continuous;
    state height, speed;
    input pull;
    disturbance swell;
    mode drive in {cool, hot} ~ markov([-0.2, 0.2; 1, -1]);
    der(height) = speed;
    der(speed) = -0.5 * speed + {1, 0.3}[drive] * pull + swell;
}

controller Hold for Winch {
    observe height, speed, drive;
    minimize gain(swell, [height; 0.3 * pull]);
    sample 0.02;
}

scenario Sea for Hold { set swell = sin(0.8 * t);  duration 10;  runs 50; }
