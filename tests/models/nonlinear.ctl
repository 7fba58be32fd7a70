// An observer with every scalar function in it, an input that needs a filter, and an operating point.
plant Mixture {
    time continuous;
    state a, b;
    input u;
    param gain in [0.9, 1.1];
    let soft = log(1 + a^2) / sqrt(1 + a^2) + tan(sin(a)) * exp(-abs(min(a, inf))) + (2 + a^2)^-1 - 0.5 + (1 + a^2)^0.3 - 1 slope [-3, 3];
    der(a) = -a + b - 1 + 0.05 * soft;
    der(b) = -2 * (b - 1) + gain * u;
    output y = a + 0.1 * tanh(max(-1, min(1, cos(b))));
}
controller Calm for Mixture { observe y;  linearize b = 1;  sample 0.02;  method lipschitz_observer { algorithm = equality; } }
scenario Upset for Calm { start a = 2, b = -1;  steps 60; }
