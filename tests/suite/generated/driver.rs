//! Part of the program that generated/mod.rs builds. Reads lines of numbers, and prints a command for each.

use std::fmt::Debug;

pub type Numbers<'a> = &'a mut dyn Iterator<Item = f64>;

pub trait Field {
    fn read(numbers: Numbers) -> Self;
}

macro_rules! scalar {
    ($($type:ty)*) => {$(
        impl Field for $type {
            fn read(numbers: Numbers) -> Self {
                numbers.next().unwrap() as _
            }
        }
    )*};
}
scalar!(f64 f32 usize);

impl<T: Field, const N: usize> Field for [T; N] {
    fn read(numbers: Numbers) -> Self {
        std::array::from_fn(|_| T::read(numbers))
    }
}

/// Prints the controller's size. Then goes through the input twice, with a reset between.
pub fn drive<Controller, Command: Debug>(
    controller: &mut Controller,
    reset: fn(&mut Controller),
    step: fn(&mut Controller, Numbers) -> Command,
) {
    let input = std::io::read_to_string(std::io::stdin()).unwrap();
    println!("{}", size_of::<Controller>());
for _ in 0..2 {
        for line in input.lines() {
            println!("{:?}", step(controller, &mut line.split(' ').map(|word| word.parse().unwrap())));
        }
        reset(controller);
    }
}
