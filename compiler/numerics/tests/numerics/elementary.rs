//! The runtime's functions against the standard library's.

use ctl_numerics::random::Random;
use ctl_runtime::scalar;

macro_rules! compare {
    ($name:ident, $real:ident) => {
        #[test]
        fn $name() {
            let (mut random, epsilon) = (Random::new(1, 0), f64::from($real::EPSILON));
            for _ in 0..20_000 {
                let x = (random.normal() * 10_f64.powf(5.0 * random.uniform() - 3.5)) as $real;
                let (exact, size) = (f64::from(x), x.abs());
                let pairs = [
                    ("sin", scalar::sin(x), exact.sin()),
                    ("cos", scalar::cos(x), exact.cos()),
                    ("tan", scalar::tan(x), exact.tan()),
                    ("tanh", scalar::tanh(x), exact.tanh()),
                    ("sinh", scalar::sinh(x * 0.5), (0.5 * exact).sinh()),
                    ("cosh", scalar::cosh(x * 0.5), (0.5 * exact).cosh()),
                    ("atan", scalar::atan(x), exact.atan()),
                    ("atan2", scalar::atan2(x, -0.5), exact.atan2(-0.5)),
                    ("asin", scalar::asin(x.sin()), f64::from(x.sin()).asin()),
                    ("acos", scalar::acos(x.cos()), f64::from(x.cos()).acos()),
                    ("floor", scalar::floor(x), exact.floor()),
                    ("modulo", scalar::modulo(x, 2.0), exact.rem_euclid(2.0)),
                    ("exp", scalar::exp(x * 0.5), (0.5 * exact).exp()),
                    ("log", scalar::log(size), exact.abs().ln()),
                    ("power", scalar::power(size, 0.25), exact.abs().powf(0.25)),
                ];
                for (name, got, wanted) in pairs {
                    assert!(
                        (f64::from(got) - wanted).abs() <= 6.0 * epsilon * wanted.abs(),
                        "{name}({x}) = {got}, not {wanted}"
                    );
                }
            }
            for huge in [1e9, -1e20, $real::MAX] {
                assert!(scalar::sin(huge).abs() <= 1.000_001 && scalar::cos(huge).abs() <= 1.000_001);
                assert_eq!(scalar::tanh(huge), huge.signum());
                assert_eq!([scalar::floor(huge), scalar::sinh(huge)], [huge, huge.sinh()]);
                assert_eq!(scalar::exp(huge), huge.exp());
            }
        }
    };
}

compare!(in_f64, f64);
compare!(in_f32, f32);
