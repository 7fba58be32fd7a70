// Modes with labels and with numbers, observed in another order than they are declared in.
plant Remote {
    time discrete;
    state x;
    input u;
    mode road in {dry, wet} ~ markov([0.6, 0.4; 0.5, 0.5]);
    mode gear in 1..3 ~ independent([0.3, 0.3, 0.4]);
    mode link in {got, lost} ~ independent([0.7, 0.3]);
    noise w ~ normal(0, {0.01, 0.04}[road]);
    next(x) = {0.7, 1}[road] * x + gear * {1, 0.2}[link] * u + w;
}

controller Drive for Remote { observe link, x, gear, road;  minimize x^2 + u^2; }
scenario Away for Drive { start x = 1;  steps 60; }
