use super::{model, simulated};
use crate::support::{number, numbers};

#[test]
fn a_scalar_plant_comes_within_a_percent_of_its_infimum() {
    // Under u = −kx the gain is √(1 + k²) / (k + a), which is least at k = 1/a.
    for (damping, worst) in [("param a in [2, 5];", 2.0_f64), ("let a = 3;", 3.0)] {
        let plant = format!(
            "time continuous;  state x;  input u;  disturbance d;  {damping}  der(x) = u + d - a * x;  output z = [x; u];"
        );
        let results = model(&plant, "observe x;  minimize gain(d, z);").results();
        let (k, gain) = (number(&results["K"]), number(&results["gain"]));
        assert!(
            k.hypot(1.0) / (k + worst) <= gain * (1.0 + 1e-6) && gain <= 1.01 / worst.hypot(1.0),
            "{results}"
        );
    }
}

#[test]
fn the_reported_gain_is_the_peak_of_a_frequency_sweep() {
    let plant = "time discrete;  state x[2];  input u;  disturbance d;
                 next(x) = [x[2]; -0.9 * x[1] + 1.2 * x[2] + u + d];  output z = [x[1]; 2 * u];";
    let results = simulated(plant, "observe x;  require gain(d, z) <= 2.5;", "steps 1;").results();
    let (k, gain) = (numbers(&results["K"]), number(&results["gain"]));
    let response = |step: i32| {
        let z = ctl_numerics::Complex::from_polar(1.0, f64::from(step) * std::f64::consts::PI / 20000.0);
        (2.0 * (k[0] + k[1] * z).norm()).hypot(1.0) / (z * z - (1.2 - k[1]) * z + 0.9 + k[0]).norm()
    };
    let peak = (0..=20000).map(response).fold(0.0, f64::max);
    assert!((peak - gain).abs() < 1e-5 && gain < 2.5, "{peak} and {gain}");
}
