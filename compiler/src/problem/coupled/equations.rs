//! The coupled Riccati equations, in discrete time, in continuous time, or of a continuous plant under sampling.

use ctl_numerics::moments::{self, Step};
use ctl_numerics::riccati::{Equation, Solution, Yardstick};
use ctl_numerics::{Matrix, Time, reciprocals};

use super::Search;
use crate::certify::{self, Claim, greatest};
use crate::front::model::Precision;

#[derive(Clone)]
pub struct Coupled {
    /// Under sampling, each as if its mode lasted through the period.
    pub modes: Vec<Equation>,
    pub transitions: Matrix,
    /// If the mode also jumps between the samples: the moments' true step, and the probability of no jump from each mode.
    pub sampling: Option<(Step, Vec<f64>)>,
    /// Of the states: P is about as large for each in these.
    units: Vec<f64>,
}

/// The best gains against some cost-to-go, and how far that is from solving the equations.
pub struct Residuals {
    pub k: Vec<Matrix>,
    pub errors: Vec<Matrix>,
    /// The worst error, as a share of its own state's terms.
    pub relative: f64,
}

/// Of the states, that balance the modes' mean equation.
pub fn typical_units(modes: &[Equation]) -> Vec<f64> {
    let mean = |part: fn(&Equation) -> &Matrix| {
        let sum = modes.iter().map(|mode| part(mode).map(f64::abs)).reduce(|sum, size| sum + size);
        sum.expect("there is a mode") * (modes.len() as f64).recip()
    };
    Equation::new(
        modes[0].time,
        mean(|mode| &mode.a),
        mean(|mode| &mode.b),
        mean(|mode| &mode.q),
        mean(|mode| &mode.r),
    )
    .state_units()
}

impl Coupled {
    pub fn new(modes: Vec<Equation>, transitions: Matrix) -> Self {
        Self { units: typical_units(&modes), modes, transitions, sampling: None }
    }

    /// That of the cost's sum or integral.
    pub fn time(&self) -> Time {
        self.modes[0].time
    }

    pub fn states(&self) -> usize {
        self.units.len()
    }

    /// The largest entry of any of these forms, in balanced units.
    pub fn size<'m>(&self, forms: impl IntoIterator<Item = &'m Matrix>) -> f64 {
        greatest(forms.into_iter().map(|form| form.scaled(&self.units, &self.units).largest()))
    }

    /// The identity, in balanced units.
    pub fn even_weight(&self) -> Matrix {
        Matrix::diagonal(&reciprocals(&self.units)).map(|entry| entry * entry)
    }

    /// With a weight on every state.
    pub fn heavier(&self) -> Self {
        let size = self.size(self.modes.iter().map(|mode| &mode.q));
        let extra = self.even_weight() * if size > 0.0 { size } else { 1.0 };
        let modes = self.modes.iter().map(|mode| Equation { q: &mode.q + &extra, ..mode.clone() }).collect();
        Self { modes, ..self.clone() }
    }

    fn mixed(&self, p: &[Matrix], i: usize, with_own: bool) -> Matrix {
        let weight = |j: usize| if with_own || j != i { self.transitions[(i, j)] } else { 0.0 };
        Matrix::blend((0..p.len()).map(weight).zip(p))
    }

    /// The cost-to-go that each mode's gain looks at: Σⱼ pᵢⱼPⱼ, or in continuous time Pᵢ. Under sampling it is the
    /// expectation after a period, as a form in the state and the held input.
    pub fn ahead(&self, p: &[Matrix]) -> Vec<Matrix> {
        match (&self.sampling, self.time()) {
            (Some((step, _)), _) => step.expected(p),
            (None, Time::Discrete) => (0..p.len()).map(|i| self.mixed(p, i, true)).collect(),
            (None, Time::Continuous) => p.to_vec(),
        }
    }

    /// Mode i's own equation. In continuous time it takes in the others' P. Under sampling its step only stacks the
    /// state and the input.
    pub fn frozen(&self, p: &[Matrix], i: usize) -> Equation {
        let mode = self.modes[i].clone();
        match (&self.sampling, self.time()) {
            (Some(_), _) => {
                let both = Matrix::identity(mode.b.rows() + mode.b.cols());
                let a = both.column_range(0..mode.b.rows());
                let b = both.column_range(mode.b.rows()..both.cols());
                Equation { a, b, ..mode }
            }
            (None, Time::Discrete) => mode,
            (None, Time::Continuous) => Equation {
                a: mode.a.shifted(0.5 * self.transitions[(i, i)]),
                q: &mode.q + self.mixed(p, i, false),
                ..mode
            },
        }
    }

    /// The expected change of xᵀP_r x under these gains, in a step or a unit of time.
    pub fn change<'c>(&'c self, k: &[Matrix]) -> impl Fn(&[Matrix]) -> Vec<Matrix> + use<'c> {
        let closed = |(mode, k): (&Equation, &Matrix)| match self.sampling {
            Some(_) => Matrix::identity(k.cols()).above(&-k),
            None => mode.closed_loop(k),
        };
        let loops: Vec<Matrix> = self.modes.iter().zip(k).map(closed).collect();
        move |p| {
            let each = |(i, ahead): (usize, Matrix)| match self.time() {
                Time::Discrete => loops[i].quad(&ahead) - &p[i],
                Time::Continuous => Time::Continuous.change(&loops[i], &ahead) + self.mixed(p, i, true),
            };
            self.ahead(p).into_iter().enumerate().map(each).collect()
        }
    }

    pub fn gains(&self, p: &[Matrix]) -> Option<Vec<Matrix>> {
        self.ahead(p).iter().enumerate().map(|(i, ahead)| self.frozen(p, i).gain(ahead)).collect()
    }

    /// `None` if an input's weight is singular, or a number is not finite.
    pub fn residuals(&self, p: &[Matrix]) -> Option<Residuals> {
        let mut all = Residuals { k: Vec::new(), errors: Vec::new(), relative: 0.0 };
        for (i, ahead) in self.ahead(p).iter().enumerate() {
            let equation = self.frozen(p, i);
            let k = equation.gain(ahead)?;
            let error = equation.residual(&k, ahead, &p[i]);
            let relative = Yardstick::new(&equation.term_sizes(&k, ahead), &self.units).measure(&error);
            all.relative = greatest([all.relative, relative]);
            all.k.push(k);
            all.errors.push(error);
        }
        Some(all).filter(|all| !all.relative.is_nan())
    }

    /// That these solve the equations, to about what the search aimed at.
    pub fn optimality(&self, p: &[Matrix], k: &[Matrix], precision: Precision, search: Search) -> Claim {
        let residual = |(i, ahead): (usize, &Matrix)| {
            let solution = Solution { p: p[i].clone(), k: k[i].clone() };
            certify::riccati_residual_in(&self.units, &self.frozen(p, i), &solution, ahead, precision)
        };
        certify::riccati_within(
            "K and P solve the coupled Riccati equations",
            self.ahead(p).iter().enumerate().map(residual),
            100.0 * search.tolerance,
        )
    }

    pub fn units(&self) -> &[f64] {
        &self.units
    }

    /// How the second moments grow under these gains; NaN if that cannot be had.
    pub fn moment_rate(&self, k: &[Matrix]) -> f64 {
        match &self.sampling {
            Some(_) => {
                let change = self.change(k);
                let step =
                    |p: &[Matrix]| change(p).into_iter().zip(p).map(|(change, p)| change + p).collect();
                moments::radius_of(&step, &vec![self.even_weight(); k.len()]).unwrap_or(f64::NAN)
            }
            None => moments::growth_rate(self.time(), &self.closed_loops(k), &self.transitions)
                .unwrap_or(f64::NAN),
        }
    }

    fn closed_loops(&self, k: &[Matrix]) -> Vec<Matrix> {
        self.modes.iter().zip(k).map(|(mode, k)| mode.closed_loop(k)).collect()
    }

    /// The fastest rate in the loop, by which to judge the rounding in a moment rate.
    pub fn pace(&self, k: &[Matrix]) -> f64 {
        if self.time() == Time::Discrete {
            return 1.0;
        }
        let radii = self.closed_loops(k).into_iter().map(|closed| closed.map(f64::abs).spectral_radius());
        greatest(radii.chain([self.transitions.largest()]))
    }
}
