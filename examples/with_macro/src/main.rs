//! Warms a room without overshoot: `cargo run -p with-macro`.

ctl_macros::controller! {
    plant Room {
        time discrete(60);
        state air, radiator;            // degrees above the set point
        input heat;                     // kW beyond what holds the set point
        next(air) = 0.93 * air + 0.05 * radiator;
        next(radiator) = 0.1 * air + 0.9 * radiator + 1.5 * heat;
    }

    controller Thermostat for Room {
        observe air, radiator;
        minimize air^2 + 0.05 * heat^2;
        horizon 20;
        require abs(heat) <= 1;
        require air <= 0.05;
    }
}

fn main() {
    let mut controller = thermostat::Controller::new();
    let (mut air, mut radiator) = (-5.0, -5.0);
    for minute in 0..30 {
        let thermostat::Command { heat, status, .. } =
            controller.step(&thermostat::Observation { air, radiator });
        println!("minute {minute:2}: air {air:6.2}, heat {heat:6.2}, {}", status.name());
        (air, radiator) = (0.93 * air + 0.05 * radiator, 0.1 * air + 0.9 * radiator + 1.5 * heat);
    }
}
