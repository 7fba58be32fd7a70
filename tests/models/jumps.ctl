// The jump methods' step programs that the examples lack, and that work in both precisions.
plant Late {
    time discrete;
    state x;
    input u;
    mode r in 1..2 ~ markov([?, ?; 0.4, 0.6]);
    delay d in 0..2 ~ random_walk(1);
    next(x) = {0.9, 0.4}[r] * x + 0.3 * past(x, d) + u;
}

controller Unseen for Late { observe x, r;  minimize x^2 + u^2; }
controller Brief for Late { observe d, x, r;  minimize x^2 + u^2;  horizon 4; }
scenario A for Unseen { start x = 1;  steps 12; }
scenario B for Brief { start x = 1;  steps 12; }

plant Hidden {
    time discrete;
    state x;
    input u;
    mode r in 1..2 ~ markov([0.5, 0.5; 0.4, 0.6]);
    next(x) = {1.1, 0.7}[r] * x + u;
}

controller Blind for Hidden { observe x;  minimize x^2 + u^2;  require abs(u) <= 1;  initial x = 3; }
scenario C for Blind { steps 12; }
