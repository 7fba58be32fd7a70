//! Part of both drivers: an observation from a row of numbers, and a command as one.

pub trait Field: Sized {
    fn read(next: &mut impl FnMut() -> f64) -> Self;
    fn write(self, put: &mut impl FnMut(f64));
}

macro_rules! scalar {
    ($($type:ty)*) => {$(
        impl Field for $type {
            fn read(next: &mut impl FnMut() -> f64) -> Self {
                next() as _
            }

            fn write(self, put: &mut impl FnMut(f64)) {
                put(self as _)
            }
        }
    )*};
}
scalar!(f64 f32 usize);

impl<T: Field, const N: usize> Field for [T; N] {
    fn read(next: &mut impl FnMut() -> f64) -> Self {
        core::array::from_fn(|_| T::read(next))
    }

    fn write(self, put: &mut impl FnMut(f64)) {
        self.into_iter().for_each(|entry| entry.write(put))
    }
}

/// A row has NaN for a missing reading.
impl<T: Field> Field for Option<T> {
    fn read(next: &mut impl FnMut() -> f64) -> Self {
        let mut has_come = false;
        let reading = T::read(&mut || {
            let value = next();
            has_come |= !value.is_nan();
            value
        });
        has_come.then_some(reading)
    }

    fn write(self, put: &mut impl FnMut(f64)) {
        self.into_iter().for_each(|reading| reading.write(put))
    }
}
