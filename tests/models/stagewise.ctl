// Laws whose matrices are known only on the target, in the forms that the examples lack.
plant Slide {
    time continuous;
    state x[2];  input u;
    param drag in [0.2, 3];
    noise w ~ normal(0, 0.01);  noise v ~ normal(0, 0.0001);
    der(x) = [x[2]; u - drag * x[2] + w];
    output y = x[1] + v;
}

controller Gain for Slide { observe x, drag;  minimize quad(x, 1) + u^2;  sample 0.05; }
controller Filtered for Slide {
    reference goal;  observe y, drag, applied(u);  track x[1] == goal;  minimize (x[1] - goal)^2 + 0.1 * u^2;  sample 0.1;
}
controller Mission for Slide { observe x, drag;  minimize quad(x, 1) + u^2;  sample 0.1;  horizon 70; }
controller Ahead for Slide {
    observe x, preview(drag);  minimize quad(x, 1) + 0.1 * u^2;  require abs(u) <= 1;  sample 0.1;  horizon 5;
}

scenario Holds for Gain { start x = [1; 0];  set drag = 1 + 0.5 * sin(t);  steps 60; }
scenario Follows for Filtered { set goal = 1, drag = 2;  steps 60; }
scenario Ends for Mission { start x = [1; 0];  steps 60; }
scenario Looks for Ahead { start x = [2; 0];  set drag = 1 + step(t - 1);  steps 60; }

plant Pair {
    time discrete;
    state x[2];  input u[2];
    next(x) = [1, 0.1; 0, 1] * x + [0.01, 0; 0.1, 0.05] * u;
}

controller Tuned for Pair {
    tunable weights[2] in [0.1, 10] nominal 1;  tunable effort in [0.01, 1];  tunable most in [0.5, 2];
    observe x;  minimize quad(x, diag(weights)) + quad(u, effort);
    require abs(u[1]) <= most;  require u[1] + u[2] <= most;  require abs(delta(u[2])) <= 0.5;  horizon 6;
}

scenario Turns for Tuned { start x = [3; 0];  set most = if(t <= 5, 2, 0.6);  steps 60; }

plant Stiff {
    time continuous;
    state slow, fast;  input u[2];
    mode load in {light, heavy} ~ markov([-0.1, 0.1; 0.1, -0.1]);
    der(slow) = {1, 0.5}[load] * (fast + past(u[2], 0.15)) + 0.2 * sin(slow) + 0.1 * sin(t);
    der(fast) = -2000 * (fast + 0.1 * fast^3 - u[1]);
}

controller Converged for Stiff {
    observe slow, fast, load;  minimize sin(slow / 2)^2 + quad(u, 0.02);
    require quad(u, 1) <= 1;  prefer slow^2 <= 1 weight 10;
    sample 0.1;  horizon 6;
    method nonlinear_mpc { iterations = 4; }
}

scenario Settles for Converged { start slow = 1.2;  steps 60; }
