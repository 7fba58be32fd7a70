//! The SDPs. In Ω, the derivative of xᵀPx + eᵀRe, only PBK is not linear; each variant has its way round that.

use ctl_numerics::Matrix;
use ctl_numerics::cone::{Expr, Problem, Solution};

use super::plant::Plant;

/// Below this, a margin is only the solver's error.
const LEAST_MARGIN: f64 = 1e-8;

/// With all that it holds fixed.
#[derive(Clone)]
pub enum Variant {
    /// ε₂, ε₃ and ε₄
    Young([f64; 3]),
    /// S, with P₁₂ = P₁₁S
    TwoStep(Matrix),
    Equality,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Aim {
    /// The widest margin, without the disturbance, for a decay at this rate.
    Stability(f64),
    LeastGain,
    /// The widest margin at this gain.
    Gain(f64),
}

impl Aim {
    pub fn is_stability(self) -> bool {
        matches!(self, Aim::Stability(_))
    }
}

#[derive(Clone, Copy)]
pub struct Request {
    pub aim: Aim,
    pub bandwidth: Option<f64>,
    /// The factor on N₁ and N₂.
    pub uncertainty: f64,
}

#[derive(Clone)]
pub struct Law {
    pub k: Matrix,
    pub l: Matrix,
    pub p: Matrix,
    pub r: Matrix,
    /// ε₁, ε₂ and ε₃, as Ω has them.
    pub multipliers: [f64; 3],
    /// The gain if that is the aim, or else minus the margin.
    pub score: f64,
    /// √δ
    pub gain: f64,
}

impl Variant {
    pub fn name(&self) -> &'static str {
        match self {
            Variant::Young(_) => "young",
            Variant::TwoStep(_) => "two_step",
            Variant::Equality => "equality",
        }
    }

    pub fn solve(&self, plant: &Plant, request: Request) -> Option<Law> {
        let sdp = Sdp::new(plant, request);
        match self {
            Variant::Young(epsilon) => sdp.young(*epsilon),
            Variant::TwoStep(s) => sdp.structured(s),
            Variant::Equality => {
                sdp.structured(&Matrix::zeros(plant.b.cols(), plant.b.rows() - plant.b.cols()))
            }
        }
    }
}

/// T, with TB = [I; 0].
fn separating(b: &Matrix) -> Option<Matrix> {
    Some(b.t().right_inverse()?.t().above(&b.t().null_space().t()))
}

/// S̄, from the Lyapunov matrix of a state feedback.
pub fn first_step(plant: &Plant, request: Request) -> Option<Matrix> {
    let (mut sdp, (n, m)) = (Sdp::new(plant, request), plant.b.shape());
    let (z, y, epsilon) = (sdp.definite(n, Some(1.0)), sdp.problem.matrix(m, n), sdp.multiplier(0));
    for a in plant.drifts() {
        let (drift, mut terms) = sdp.inverse_form(&a, &z, &y, &epsilon);
        terms.push((sdp.d.t().into(), sdp.level.times_identity(sdp.d.cols())));
        sdp.require_negative(drift, terms);
        sdp.limit_bandwidth(&z, a * &z - &plant.b * &y);
    }
    let (solution, ..) = sdp.solve()?;
    let p = separating(&plant.b)?.t().quad(&solution.value(&z)).inverse()?;
    p.block(0..m, 0..m).solve(&p.block(0..m, m..n))
}

/// Pairs (M, D), each for MᵀD⁻¹M.
type Squares = Vec<(Expr, Expr)>;

struct Sdp<'p> {
    plant: &'p Plant<'p>,
    request: Request,
    problem: Problem,
    /// t and δ. Under [`Aim::Gain`], D and E are divided by the gain, and δ is 1.
    margin: Expr,
    level: Expr,
    m: [Matrix; 2],
    n: [Matrix; 2],
    d: Matrix,
    e: Matrix,
    h: Matrix,
}

impl<'p> Sdp<'p> {
    fn new(plant: &'p Plant, request: Request) -> Self {
        let (mut problem, [(m1, n1), (m2, n2)]) = (Problem::default(), plant.uncertainty());
        let (unknown, one) = (problem.scalar(), Expr::identity(1));
        let (margin, level) = match request.aim {
            Aim::LeastGain => (one * LEAST_MARGIN, unknown.clone()),
            _ => (unknown.clone(), one),
        };
        problem.minimize(if request.aim == Aim::LeastGain { unknown } else { -unknown });
        problem.require_nonnegative(-&margin + Matrix::scalar(1.0));
        let [d, e, h] = match request.aim {
            Aim::Stability(_) => {
                [plant.d.column_range(0..0), plant.e.column_range(0..0), plant.h.row_range(0..0)]
            }
            Aim::LeastGain => [plant.d.clone(), plant.e.clone(), plant.h.clone()],
            Aim::Gain(gain) => [&plant.d * gain.recip(), &plant.e * gain.recip(), plant.h.clone()],
        };
        Self {
            plant,
            request,
            problem,
            margin,
            level,
            m: [m1, m2],
            n: [n1, n2].map(|n| n * request.uncertainty),
            d,
            e,
            h,
        }
    }

    /// With Aᵢ and Aⱼ shifted by the rate of decay that is asked for.
    fn triples(&self) -> Vec<[Matrix; 3]> {
        let rate = if let Aim::Stability(rate) = self.request.aim { rate } else { 0.0 };
        self.plant
            .triples()
            .into_iter()
            .map(|[own, error, c]| [own.shifted(rate), error.shifted(rate), c])
            .collect()
    }

    /// For the block of the state or of the output; without one, it has no part to play.
    fn multiplier(&mut self, block: usize) -> Expr {
        if self.n[block].rows() > 0 { self.problem.scalar() } else { Expr::identity(1) }
    }

    fn definite(&mut self, size: usize, most: Option<f64>) -> Expr {
        let matrix = self.problem.symmetric(size);
        self.require_definite(&matrix, most);
        matrix
    }

    /// Without a disturbance nothing else fixes the scale, so `most` does.
    fn require_definite(&mut self, matrix: &Expr, most: Option<f64>) {
        self.problem.require_semidefinite(matrix - self.margin.times_identity(matrix.rows()));
        if let Some(most) = most.filter(|_| self.request.aim.is_stability()) {
            self.problem.require_semidefinite(Expr::identity(matrix.rows()) - matrix * most.recip());
        }
    }

    /// drift + Σ MᵀD⁻¹M ≺ 0
    fn require_negative(&mut self, drift: Expr, mut squares: Squares) {
        squares.retain(|(m, _)| m.rows() > 0);
        let less = |matrix: &Expr| matrix - self.margin.times_identity(matrix.rows());
        let squares: Squares = squares.iter().map(|(m, d)| (m.clone(), less(d))).collect();
        self.problem.require_dominates(less(&-drift), &squares);
    }

    /// No pole of `moved` ÷ `lyapunov` is faster than the bandwidth.
    fn limit_bandwidth(&mut self, lyapunov: &Expr, moved: Expr) {
        if let Some(bandwidth) = self.request.bandwidth {
            self.problem
                .require_dominates(lyapunov.clone(), &[(moved * bandwidth.recip(), lyapunov.clone())]);
        }
    }

    /// The state's part in Z = P⁻¹ and Y = KZ, without the disturbance.
    fn inverse_form(&self, a: &Matrix, z: &Expr, y: &Expr, epsilon: &Expr) -> (Expr, Squares) {
        let (closed, m) = (a * z - &self.plant.b * y, &self.m[0]);
        let drift = &closed + closed.t() + m * epsilon.times_identity(m.cols()) * m.t();
        (
            drift,
            vec![
                (&self.n[0] * z, epsilon.times_identity(self.n[0].rows())),
                (&self.h * z, Expr::identity(self.h.rows())),
            ],
        )
    }

    /// R and RL.
    fn observer(&mut self, most: Option<f64>) -> (Expr, Expr) {
        let (n, outputs) = (self.plant.a.rows(), self.plant.c.rows());
        let (r, l) = (self.definite(n, most), self.problem.matrix(n, outputs));
        for (a, c) in
            self.plant.drifts().iter().flat_map(|a| self.plant.sensors().into_iter().map(move |c| (a, c)))
        {
            self.limit_bandwidth(&r, &r * a - &l * c);
        }
        (r, l)
    }

    /// The rows, on (x, e), for the error's two blocks of uncertainty and for the disturbance, which enters x by `pushed`.
    fn error_squares(&self, (r, l): &(Expr, Expr), [second, third]: [&Expr; 2], pushed: Expr) -> Squares {
        let square =
            |rows: Expr, multiplier: &Expr| (on_error(&rows), multiplier.times_identity(rows.rows()));
        vec![
            square((r * &self.m[0]).t(), second),
            square((l * &self.m[1]).t(), third),
            (pushed.t().beside(&(r * &self.d - l * &self.e).t()), self.level.times_identity(self.d.cols())),
        ]
    }

    fn young(mut self, [second, third, fourth]: [f64; 3]) -> Option<Law> {
        let (plant, (n, m)) = (self.plant, self.plant.b.shape());
        let (z, y, first) = (self.definite(n, None), self.problem.matrix(m, n), self.multiplier(0));
        let observer = self.observer(None);
        let fixed = [second, third].map(|epsilon| Expr::identity(1) * epsilon);
        for [own, error, c] in self.triples() {
            let (drift, mut squares) = self.inverse_form(&own, &z, &y, &first);
            squares.push(((&plant.b * &y).t() * fourth.sqrt(), z.clone()));
            for (rows, epsilon) in self.n.iter().zip([second, third]) {
                squares.push((rows * epsilon.sqrt() * &z, Expr::identity(rows.rows())));
            }
            squares.iter_mut().for_each(|(rows, _)| *rows = on_state(rows));
            squares.push((on_error(&Expr::identity(n)) * fourth.sqrt().recip(), z.clone()));
            squares.extend(self.error_squares(&observer, fixed.each_ref(), (&self.d).into()));
            self.require_negative(
                with_error(drift, Matrix::zeros(n, n).into(), &observer, &error, &c),
                squares,
            );
        }
        plant.drifts().iter().for_each(|a| self.limit_bandwidth(&z, a * &z - &plant.b * &y));
        let (solution, score, gain) = self.solve()?;
        let (p, r) = (solution.value(&z).inverse()?.symmetric(), solution.value(&observer.0));
        let multipliers = [solution.scalar(&first).recip(), second, third];
        Some(Law {
            k: solution.value(&y) * &p,
            l: r.solve(&solution.value(&observer.1))?,
            p,
            r,
            multipliers,
            score,
            gain,
        })
    }

    /// P = Tᵀ[P₁₁, P₁₁S; ·, P₂₂]T, so that PBK = Tᵀ[I; Sᵀ]P₁₁K.
    fn structured(mut self, s: &Matrix) -> Option<Law> {
        let (plant, (n, m), t) = (self.plant, self.plant.b.shape(), separating(&self.plant.b)?);
        let (upper, lower, y) =
            (self.problem.symmetric(m), self.problem.symmetric(n - m), self.problem.matrix(m, n));
        let coupling = &upper * s;
        let p = t.t() * upper.beside(&coupling).above(&coupling.t().beside(&lower)) * &t;
        let pbk = t.t() * Matrix::identity(m).above(&s.t()) * &y;
        self.require_definite(&p, Some(1.0));
        let (observer, multipliers) =
            (self.observer(Some(1e4)), [0, 0, 1].map(|block| self.multiplier(block)));
        let [first, second, third] = &multipliers;
        let weighed = |n: &Matrix, epsilon: &Expr| n.t() * epsilon.times_identity(n.rows()) * n;
        let known =
            weighed(&self.n[0], &(first + second)) + weighed(&self.n[1], third) + self.h.t() * &self.h;
        for [own, error, c] in self.triples() {
            let closed = &p * own - &pbk;
            let mut squares = self.error_squares(&observer, [second, third], &p * &self.d);
            squares.push((on_state(&(&p * &self.m[0]).t()), first.times_identity(self.m[0].cols())));
            self.require_negative(
                with_error(&closed + closed.t() + &known, pbk.clone(), &observer, &error, &c),
                squares,
            );
        }
        plant.drifts().iter().for_each(|a| self.limit_bandwidth(&p, &p * a - &pbk));
        let (solution, score, gain) = self.solve()?;
        let (k, r) = (solution.value(&upper).solve(&solution.value(&y))?, solution.value(&observer.0));
        let multipliers = multipliers.map(|epsilon| solution.scalar(&epsilon));
        Some(Law {
            k,
            l: r.solve(&solution.value(&observer.1))?,
            p: solution.value(&p).symmetric(),
            r,
            multipliers,
            score,
            gain,
        })
    }

    fn solve(&self) -> Option<(Solution, f64, f64)> {
        let solution = self.problem.attempt().ok()?;
        let score = match self.request.aim {
            Aim::LeastGain => Some(solution.scalar(&self.level).max(0.0).sqrt()),
            _ => Some(-solution.scalar(&self.margin)).filter(|&score| score < -LEAST_MARGIN),
        };
        Some((solution, score?, if let Aim::Gain(gain) = self.request.aim { gain } else { score? }))
    }
}

fn on_state(rows: &Expr) -> Expr {
    rows.beside(&(rows * 0.0))
}

fn on_error(rows: &Expr) -> Expr {
    (rows * 0.0).beside(rows)
}

/// [own, coupling; ·, He(RA − RLC)]
fn with_error(own: Expr, coupling: Expr, (r, l): &(Expr, Expr), a: &Matrix, c: &Matrix) -> Expr {
    let closed = r * a - l * c;
    Expr::symmetric_blocks(&[vec![own], vec![coupling.t(), &closed + closed.t()]])
}
