//! The program that host.rs builds. It prints the controller's size, and then a row for each row of its input.
//! An empty line resets the controller.

mod field;

use field::Field;

macro_rules! drive {
    ($start:expr, |$next:ident| $observation:expr, |$command:ident, $put:ident| $write:expr) => {{
        let mut controller = const { $start };
        println!("{}", size_of_val(&controller));
        for line in std::io::stdin().lines().map(Result::unwrap) {
            if line.is_empty() {
                controller.reset();
                continue;
            }
            let mut words = line.split(' ');
            let $next = &mut || words.next().unwrap().parse().unwrap();
            let ($command, $put) = (controller.step(&$observation), &mut |value| print!("{value:?} "));
            $write;
            println!();
        }
    }};
}
