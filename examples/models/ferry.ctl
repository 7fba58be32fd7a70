// field_steering: cross a river whose current is known only on average, and arrive at the pier.
const width = 200;

plant Ferry {
    time continuous;
    state p[2];                         // across the river, and downstream, in metres
    input heading;                      // upstream of straight across, in radians
    field current ~ gaussian(
        |z| 0.8 * sin(pi * z[1] / width),
        |a, b| 0.01 * exp(-quad(a - b, 1) / 80^2)
    );
    der(p) = [2 * cos(heading); current(p) - 2 * sin(heading)];
}

controller Cross for Ferry {
    observe p;
    sample at [0, 25, 50, 70, 85, 95, 102];
    initial p ~ normal(0, diag(0.25, 4));
    minimize heading^2;
    final mean(p[2]) == 0;
    final cov(p[2]) <= 0.25;
    require prob(abs(heading) <= 0.5) >= 0.98;
}

scenario Crossing for Cross { steps 6;  runs 200; }
