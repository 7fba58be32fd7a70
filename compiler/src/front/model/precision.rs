//! The type that a controller computes in.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Precision {
    F64,
    F32,
}

impl Precision {
    pub fn name(self) -> &'static str {
        self.pick("f64", "f32")
    }

    pub fn pick<T>(self, for_f64: T, for_f32: T) -> T {
        if self == Precision::F64 { for_f64 } else { for_f32 }
    }

    pub fn round(self, value: f64) -> f64 {
        self.pick(value, f64::from(value as f32))
    }

    /// The largest number of this type that is at most `value`.
    pub fn round_down(self, value: f64) -> f64 {
        let nearest = value as f32;
        self.pick(value, f64::from(if f64::from(nearest) > value { nearest.next_down() } else { nearest }))
    }

    pub fn epsilon(self) -> f64 {
        self.pick(f64::EPSILON, f32::EPSILON.into())
    }

    /// Of an observation. It is far beyond any physical value, and its square does not overflow.
    pub fn largest_reading(self) -> f64 {
        self.pick(1e30, 1e18)
    }

    pub fn largest(self) -> f64 {
        self.pick(f64::MAX, f32::MAX.into())
    }
}
