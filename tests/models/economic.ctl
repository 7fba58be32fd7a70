// Economic costs: each kind of curvature, and each kind of tube.
plant Pair {
    time discrete(0.1);
    state x[2];
    input u;
    noise w[2] ~ uniform(-0.01, 0.01);
    noise v ~ normal(0, 0.001);
    next(x) = [0.9, 0.1; 0, 0.8] * x + [0.1; 0.2] * u + w;
    output y = x[1] + v;
}

controller Fuel for Pair {
    observe x;  horizon 6;  moves [1, 2, 3];  method mpc;
    minimize quad(x, 3) + abs(u);  require abs(u) <= 1;  require abs(delta(u)) <= 0.5;
}
controller Comfort for Pair {
    reference price;  observe y, preview(price);  horizon 6;
    minimize price * u;  require 0 <= u <= 1;  prefer x[1] >= 0.5 weight 100;
}
controller Chancy for Pair {
    reference price;  observe y;  horizon 6;  initial x ~ normal(0.8, 0.01);
    minimize abs(u) + price * u;  require abs(u) <= 2;  require prob(x[1] >= 0.5) >= 0.9;
}
scenario A for Fuel { start x = [2; 1];  steps 30; }
scenario B for Comfort { set price = 1 + sin(3 * t);  steps 30; }
scenario C for Chancy { set price = 0.5;  steps 30; }

plant Shaken { time discrete;  state x;  input u;  noise w ~ uniform(-0.01, 0.01);  next(x) = 0.9 * x + 0.2 * u + w; }
controller Tube for Shaken { observe x;  horizon 6;  minimize u;  require abs(u) <= 1;  require x >= 0.5; }
scenario D for Tube { start x = 1;  steps 30; }
