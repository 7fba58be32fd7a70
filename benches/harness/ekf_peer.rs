//! The extended Kalman filter of problems/planar_quadrotor.ctl, as one would write it on nalgebra's fixed-size matrices.

use nalgebra::{Matrix3, Matrix3x6, Matrix6, Vector3, Vector6, matrix, vector};

const DT: f64 = 0.01;

struct Filter {
    x: Vector6<f64>,
    p: Matrix6<f64>,
    has_started: bool,
}

static mut FILTER: Option<Filter> = None;

impl Filter {
    fn predict(&mut self, thrust: f64, torque: f64) {
        let x = self.x;
        let (sin, cos) = x[2].sin_cos();
        let rate = vector![x[3], x[4], x[5], -thrust * sin - 0.1 * x[3], thrust * cos - 9.81 - 0.1 * x[4], torque];
        let f = matrix![
            1.0, 0.0, 0.0, DT, 0.0, 0.0;
            0.0, 1.0, 0.0, 0.0, DT, 0.0;
            0.0, 0.0, 1.0, 0.0, 0.0, DT;
            0.0, 0.0, -DT * thrust * cos, 1.0 - 0.1 * DT, 0.0, 0.0;
            0.0, 0.0, -DT * thrust * sin, 0.0, 1.0 - 0.1 * DT, 0.0;
            0.0, 0.0, 0.0, 0.0, 0.0, 1.0
        ];
        self.x += rate * DT;
        self.p = f * self.p * f.transpose() + Matrix6::from_diagonal(&vector![1e-6, 1e-6, 1e-6, 1e-4, 1e-4, 1e-4]);
    }

    fn correct(&mut self, y: Vector3<f64>) {
        let x = self.x;
        let (sin, cos) = x[2].sin_cos();
        let across = x[0] + 10.0;
        let range = (across * across + x[1] * x[1]).sqrt();
        let h: Matrix3x6<f64> = matrix![
            across / range, x[1] / range, 0.0, 0.0, 0.0, 0.0;
            0.0, 1.0 / cos, x[1] * sin / (cos * cos), 0.0, 0.0, 0.0;
            0.0, 0.0, 0.0, 0.0, 0.0, 1.0
        ];
        let r = Matrix3::from_diagonal(&vector![1e-2, 1e-3, 1e-4]);
        let seen = h * self.p;
        let Some(weights) = (seen * h.transpose() + r).try_inverse() else { return };
        let k = seen.transpose() * weights;
        self.x += k * (y - vector![range, x[1] / cos, x[5]]);
        self.p = if cfg!(feature = "joseph") {
            let kept = Matrix6::identity() - k * h;
            kept * self.p * kept.transpose() + k * r * k.transpose()
        } else {
            self.p - k * seen
        };
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn bench_reset() {
    let first = Filter { x: vector![0.0, 5.0, 0.0, 0.0, 0.0, 0.0], p: Matrix6::identity() * 0.01, has_started: false };
    unsafe { FILTER = Some(first) };
}

#[unsafe(no_mangle)]
unsafe extern "C" fn bench_step(given: &[f64; 5], estimate: &mut [f64; 6]) {
    let Some(filter) = (unsafe { &mut *&raw mut FILTER }) else { return };
    if std::mem::replace(&mut filter.has_started, true) {
        filter.predict(given[3], given[4]);
    }
    filter.correct(vector![given[0], given[1], given[2]]);
    *estimate = filter.x.into();
}
