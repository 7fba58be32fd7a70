//! Closes the loop around simulated plants, and prints each step as a line of JSON through semihosting.
#![no_std]
#![no_main]

mod meter;

use core::fmt::{Arguments, Debug};

use cortex_m_rt::entry;
use cortex_m_semihosting::{debug, hprintln};

use meter::{Cost, measure};

ctl_macros::controller!("../models/failing_drive.ctl");
ctl_macros::controller!("../models/fault_tolerant.ctl");
ctl_macros::controller!("../models/cart.ctl");
ctl_macros::controller!("../models/mixer.ctl");
ctl_macros::controller!("../models/motor.ctl");

#[entry]
fn main() -> ! {
    // A controller may live in a static. `entry` makes that a safe reference.
    static mut BLEND: blend::Controller = blend::Controller::new();
    hold_with_a_failing_drive();
    place_through_a_fault();
    park_the_cart();
    drive_the_motor();
    learn_the_mixer(BLEND);
    exit(debug::EXIT_SUCCESS)
}

fn hold_with_a_failing_drive() {
    use hold::{Controller, Mode, Observation};
    let (mut controller, mut x) = (Controller::new(), [1.0, 0.0]);
    for step in 0..80 {
        let (r, drag, drive) =
            if step % 20 < 15 { (Mode::Healthy, 1.0, 1.0) } else { (Mode::Degraded, 0.9, 0.2) };
        let (command, cost) = measure(&mut || controller.step(core::hint::black_box(&Observation { x, r })));
        let observed = format_args!(r#""x": {x:?}, "r": {}"#, r as usize + 1);
        report("failing_drive", observed, &f64::from(command.u), command.status, cost);
        x = [x[0] + hold::PERIOD * x[1], drag * x[1] + hold::PERIOD * drive * command.u];
    }
}

/// Back to zero against a load, with a drive that weakens for good on the way.
fn place_through_a_fault() {
    use place::{Controller, Mode, Observation, PERIOD};
    let (mut controller, mut x) = (Controller::new(), [1.0, 0.0]);
    for step in 0..150 {
        let (r, drive) = if step < 10 { (Mode::Healthy, 1.0) } else { (Mode::Weak, 0.3) };
        let observation = Observation { goal: 0.0, x, r };
        let (command, cost) = measure(&mut || controller.step(core::hint::black_box(&observation)));
        let observed = format_args!(r#""goal": 0, "x": {x:?}, "r": {}"#, r as usize + 1);
        report("fault_tolerant", observed, &f64::from(command.u), command.status, cost);
        x = [x[0] + PERIOD * x[1], 0.95 * x[1] + PERIOD * (drive * command.u - 0.1)];
    }
}

fn park_the_cart() {
    use park::{Controller, Observation, PERIOD};
    let (mut controller, mut x) = (Controller::new(), [3.0, 0.0]);
    for _ in 0..80 {
        let (command, cost) = measure(&mut || controller.step(core::hint::black_box(&Observation { x })));
        report("cart", format_args!(r#""x": {x:?}"#), &f64::from(command.u), command.status, cost);
        x = [x[0] + PERIOD * (x[1] + 0.5 * PERIOD * command.u), x[1] + PERIOD * command.u];
    }
}

/// A step in the current while the motor speeds up. Each step is prepared before the current is read, and only the rest counts.
fn drive_the_motor() {
    use current::{Controller, Observation, PERIOD};
    const SUBSTEPS: u8 = 20;
    let (mut controller, mut current, mut voltage) = (Controller::new(), [0.0; 2], [0.0; 2]);
    for step in 0..150u8 {
        let (goal, speed) = ([0.0, 20.0], 600.0 + 10.0 * f32::from(step.min(40)));
        controller.prepare(&Observation { goal, current, speed });
        let observation = Observation { goal, current, speed };
        let (command, cost) = measure(&mut || controller.step(core::hint::black_box(&observation)));
        let observed = format_args!(r#""goal": {goal:?}, "current": {current:?}, "speed": {speed:?}"#);
        report("motor", observed, &command.voltage.map(f64::from), command.status, cost);
        for _ in 0..SUBSTEPS {
            let ([d, q], span) = (current, PERIOD / f32::from(SUBSTEPS));
            current[0] += span * (voltage[0] - 0.12 * d + speed * 0.55e-3 * q) / 0.35e-3;
            current[1] += span * (voltage[1] - 0.12 * q - speed * (0.35e-3 * d + 0.0125)) / 0.55e-3;
        }
        voltage = command.voltage;
    }
}

/// Learns on the target, through one absurd reading.
fn learn_the_mixer(controller: &mut blend::Controller) {
    use blend::Observation;
    let (mut state, mut seed) = ([1.0, 1.0], 1u32);
    for step in 0..=1100 {
        let x = if step == 500 { [1e9, 0.0] } else { state };
        let (command, cost) = measure(&mut || controller.step(core::hint::black_box(&Observation { x })));
        report("mixer", format_args!(r#""x": {x:?}"#), &command.u, command.status, cost);
        if matches!(step, 499 | 501 | 1100) {
            hprintln!(r#"{{"gain": {:?}}}"#, controller.gain());
        }
        seed = seed.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        let (u, noise) = (command.u.clamp(-10.0, 10.0), 0.1 * f64::from(seed as i32) / f64::from(i32::MAX));
        state = [0.9 * state[0] + 0.3 * state[1], 0.7 * state[1] + 0.5 * u + noise];
    }
}

fn report(model: &str, observed: Arguments, u: &dyn Debug, status: ctl_runtime::Status, cost: Cost) {
    hprintln!(
        r#"{{"model": "{}", "observed": {{{}}}, "reply": {{"u": {:?}, "status": "{}"}}, "instructions": {}, "stack": {}}}"#,
        model,
        observed,
        u,
        status.name(),
        cost.instructions,
        cost.stack_bytes
    );
}

fn exit(status: debug::ExitStatus) -> ! {
    loop {
        debug::exit(status);
    }
}

#[panic_handler]
fn panic(info: &core::panic::PanicInfo) -> ! {
    hprintln!("{}", info);
    exit(debug::EXIT_FAILURE)
}
