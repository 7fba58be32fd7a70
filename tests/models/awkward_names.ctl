// Rust's keywords, and names that the generated code uses itself.
plant Option {
    time discrete;
    state type, observed[1], mode;
    input loop, input[1];
    mode match in {some, r_2, Type} ~ markov([0.8, 0.1, 0.1; 0.3, 0.7, 0; 0.5, 0, 0.5]);
    next(type) = {1.1, 0.5, 1}[match] * type + loop;
    next(observed) = observed + 0.1 * type + input;
    next(mode) = 0.5 * mode + type;
}

controller Runtime for Option {
    observe match, mode, type, observed;
    minimize type^2 + observed^2 + mode^2 + loop^2 + input^2;
}

controller Fn for Option {
    observe type, observed, mode, match;
    minimize type^2 + 3.14159 * observed^2 + loop^2 + input^2;
}

scenario A for Runtime { start type = 1;  steps 40; }
scenario B for Fn { start observed = 1;  steps 40; }
