//! Lets the tests spoil a part of a design between its search and its certificate. Outside them it does nothing.

use ctl_numerics::Matrix;

#[cfg(test)]
thread_local! {
    /// The part to spoil, and a factor and a shift for each of its numbers.
    pub static TARGET: std::cell::Cell<Option<(&'static str, [f64; 2])>> = const { std::cell::Cell::new(None) };
}

pub trait Numbers {
    fn change(&mut self, change: impl Fn(f64) -> f64);
}

impl Numbers for f64 {
    fn change(&mut self, change: impl Fn(f64) -> f64) {
        *self = change(*self);
    }
}

impl Numbers for Matrix {
    fn change(&mut self, change: impl Fn(f64) -> f64) {
        *self = self.map(change);
    }
}

pub fn tamper<'a, T: 'a + Numbers>(part: &str, values: impl IntoIterator<Item = &'a mut T>) {
    #[cfg(test)]
    let target = TARGET.get();
    #[cfg(not(test))]
    let target: Option<(&str, [f64; 2])> = None;
    if let Some((_, [factor, shift])) = target.filter(|(target, _)| *target == part) {
        values.into_iter().for_each(|value| value.change(|entry| factor * entry + shift));
    }
}
