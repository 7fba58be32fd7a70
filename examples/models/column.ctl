// The distillation column of R. K. Wood and M. W. Berry (Chemical Engineering Science 28, 1973), in minutes.
// Each composition answers each flow after a dead time of its own.
plant Column {
    time continuous;
    input reflux, steam;
    output top = tf(12.8, [16.7, 1], 1) * reflux + tf(-18.9, [21, 1], 3) * steam;
    output bottom = tf(6.6, [10.9, 1], 7) * reflux + tf(-19.4, [14.4, 1], 3) * steam;
}

controller Separate for Column {
    reference purity[2];
    observe top, bottom;
    sample 2;
    horizon 15;
    track [top; bottom] == purity;
    minimize quad([top; bottom] - purity, 1) + 10 * quad(delta([reflux; steam]), 1);
    require abs([reflux; steam]) <= 0.4;
}

scenario Grades for Separate { set purity = [1; step(t - 80)];  duration 160;  check abs(bottom - step(t - 80)) <= 1.05; }
