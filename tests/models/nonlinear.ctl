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

plant Curved {
    time continuous;
    state a, b;
    input u;
    let angles = asin(0.5 * tanh(a)) + acos(0.5 * tanh(a)) - pi / 2 + atan2(a, 2) + sinh(sin(a)) + cosh(sin(a)) - 1;
    let c = clamp(a, -9, 9) + 0.5;
    let soft = angles + if(c >= 2, c - 2, 0) + mod(c, 1) + floor(c) - 0.5 slope [-4, 4];
    der(a) = -a + b + 0.05 * soft;
    der(b) = -2 * b + u;
    output y = a + 0.1 * atan(b);
}
controller Straight for Curved { observe y;  sample 0.02; }
scenario Bent for Straight { start a = 2, b = -1;  steps 60; }
