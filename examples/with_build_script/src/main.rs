//! Asks for the torque at a few angles: `cargo run -p with-build-script`.

include!(concat!(env!("OUT_DIR"), "/pendulum.rs"));

fn main() {
    let mut controller = balance::Controller::new();
    for lean in [-0.2, 0.0, 0.2] {
        let command =
            controller.step(&balance::Observation { theta: std::f64::consts::PI + lean, omega: 0.0 });
        println!("leaning {lean:4} rad: {:6.3} N m", command.torque);
    }
}
