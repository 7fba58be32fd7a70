//! What a log tells of the plant. Each interval is regressed at its midpoint, which its noise has already moved, so
//! the instruments are taken at its start.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;

use super::METHOD;
use super::game::Maps;
use crate::certify::Claim;
use crate::methods::parts::gain_goal::Goal;
use crate::methods::parts::unsolvable::needs;
use crate::model::{Data, Point, Role, Task};
use crate::wording::{self, number};
use crate::{Result, capacity};

/// Of the instruments' Gram matrix, scaled to a unit diagonal.
const WORST_CONDITION: f64 = 1e10;

pub struct Records<'a> {
    task: Task<'a>,
    data: &'a Data,
    /// A row for each interval: the state and the input at its start, and the state at its end.
    starts: Matrix,
    ends: Matrix,
    lengths: Vec<f64>,
}

/// P ↦ AᵀP + PA and P ↦ BᵀP, as their values for each matrix of a basis.
pub struct QuadraticMaps {
    pairs: Vec<(usize, usize)>,
    images: Vec<[Matrix; 2]>,
}

impl<'a> Records<'a> {
    /// `None` if the plant is known.
    pub fn of(task: &Task<'a>, goal: &Goal, is_quadratic: bool) -> Result<Option<Self>> {
        let unknowns = task.plant.slots(Role::is_unknown);
        let data = match (&task.controller.data, unknowns.is_empty()) {
            (None, true) => return Ok(None),
            (None, false) => {
                return Err(needs(
                    task,
                    METHOD.name,
                    "a log to learn the unknowns from",
                    "data \"log.csv\";",
                ));
            }
            (Some(data), true) => {
                return Err(Diagnostic::new(
                    Code::Method,
                    data.span,
                    "the plant has nothing to learn from this log",
                )
                .help("declare its coefficients `unknown`, or remove this statement"));
            }
            (Some(data), false) => data,
        };
        refuse_misfits(task, goal, data)?;
        let names = [
            vec!["t".to_owned()],
            task.plant.entry_names(Role::is_state),
            task.plant.entry_names(Role::is_input),
        ]
        .concat();
        let (log, states) = (data.file.columns(&names)?, task.plant.dynamics.len());
        capacity::ESTIMATED.admit(
            if is_quadratic { states * (names.len() - 1) } else { 0 }.max(unknowns.len()),
            data.span,
        )?;
        let count = log.rows() - 1;
        let lengths: Vec<f64> = (0..count).map(|k| log[(k + 1, 0)] - log[(k, 0)]).collect();
        let mut sorted = lengths.clone();
        sorted.sort_by(f64::total_cmp);
        // Times may have been rounded, but a row that is missing hides an input.
        if let Some(k) =
            lengths.iter().position(|&length| length <= 0.0 || (length / sorted[count / 2] - 1.0).abs() > 0.3)
        {
            let message = format!(
                "`t` goes from {} to {} in row {}",
                number(log[(k, 0)]),
                number(log[(k + 1, 0)]),
                k + 2
            );
            return Err(data.file.fault(&message, "give one unbroken record, evenly spaced in time"));
        }
        let (starts, ends) = (log.block(0..count, 1..names.len()), log.block(1..count + 1, 1..1 + states));
        Ok(Some(Self { task: *task, data, starts, ends, lengths }))
    }

    /// Σ h f(start) f(start)ᵀ, Σ h f(start) f(midpoint)ᵀ, and Σ f(start) (v(end) − v(start))ᵀ. Both functions take z's rows.
    fn sums(&self, f: impl Fn(&Matrix) -> Matrix, v: impl Fn(&Matrix) -> Matrix) -> [Matrix; 3] {
        let ends = self.ends.beside(&self.starts.column_range(self.ends.cols()..self.starts.cols()));
        let instruments = f(&self.starts);
        let weighted = instruments.scaled(&self.lengths, &vec![1.0; instruments.cols()]).t();
        [
            &weighted * &instruments,
            weighted * f(&((&self.starts + &ends) * 0.5)),
            instruments.t() * (v(&ends) - v(&self.starts)),
        ]
    }

    fn solve(&self, [gram, regressors, changes]: [Matrix; 3]) -> Result<Matrix> {
        let per_unit: Vec<f64> = gram.diagonal_entries().iter().map(|square| square.sqrt().recip()).collect();
        let scaled = gram.scaled(&per_unit, &per_unit);
        let is_exciting = scaled.least_eigenvalue() * WORST_CONDITION > scaled.symmetric_norm();
        regressors.solve(&changes).filter(|_| is_exciting).ok_or_else(|| {
            Diagnostic::new(Code::Infeasible, self.data.span, "this log is not exciting enough to tell the unknowns apart")
                .help("record for longer, with a random probe added to every input, as in `probe u ~ normal(0, 1);`")
        })
    }

    /// The operating point, with the unknowns at their estimates. [A, B] is affine in them.
    pub fn estimate(&self) -> Result<Point> {
        let (task, mut point) = (&self.task, self.task.operating_point());
        let unknowns = task.plant.slots(Role::is_unknown);
        unknowns.iter().for_each(|&slot| point[slot] = 0.0);
        let slope =
            |point: &Point| task.resting_dynamics(point).map(|plant| plant.state.beside(&plant.input));
        let known = slope(&point)?;
        let [gram, regressors, changes] = self.sums(Matrix::clone, |z| z.column_range(0..self.ends.cols()));
        let mut parts: [Vec<Vec<f64>>; 3] = Default::default();
        for &slot in &unknowns {
            let mut moved = point.clone();
            moved[slot] = 1.0;
            let part = slope(&moved)? - &known;
            for (rows, entries) in parts.iter_mut().zip([part.clone(), &part * &gram, &part * regressors.t()])
            {
                rows.push(entries.as_slice().to_vec());
            }
        }
        let [parts, with_gram, with_regressors] = parts.map(|rows| Matrix::from_rows(&rows));
        let unexplained = Matrix::column((changes.t() - known * regressors.t()).as_slice());
        let values =
            self.solve([&parts * with_gram.t(), &parts * with_regressors.t(), parts * unexplained])?;
        unknowns.iter().zip(values.as_slice()).for_each(|(&slot, &value)| point[slot] = value);
        Ok(point)
    }

    /// By Itô's formula, xᵀPx changes at the rate xᵀ(AᵀP + PA)x + 2uᵀBᵀPx plus a constant.
    pub fn quadratic_maps(&self) -> Result<QuadraticMaps> {
        let (n, width) = (self.ends.cols(), self.starts.cols());
        let pairs: Vec<(usize, usize)> = (0..n).flat_map(|i| (i..n).map(move |j| (i, j))).collect();
        let all: Vec<(usize, usize)> =
            pairs.iter().copied().chain((n..width).flat_map(|i| (0..n).map(move |j| (i, j)))).collect();
        let products = |z: &Matrix, pairs: &[(usize, usize)]| {
            Matrix::from_fn(z.rows(), pairs.len(), |k, p| z[(k, pairs[p].0)] * z[(k, pairs[p].1)])
        };
        let ones = Matrix::column(&vec![1.0; self.lengths.len()]);
        let theta = self.solve(self.sums(|z| products(z, &all).beside(&ones), |z| products(z, &pairs)))?;
        let image = |column: usize| {
            let mut form = Matrix::zeros(width, width);
            all.iter().enumerate().for_each(|(row, &place)| form[place] = theta[(row, column)]);
            [0..n, n..width].map(|rows| form.symmetric().block(rows, 0..n))
        };
        Ok(QuadraticMaps { images: (0..pairs.len()).map(image).collect(), pairs })
    }

    pub fn assumptions(&self) -> Vec<Claim> {
        let intervals = wording::count(self.lengths.len(), "interval", "intervals");
        let mut claims = vec![Claim::assumed(format!(
            "the estimate from the log's {intervals} is right; the true plant's gain and cost may be higher"
        ))];
        claims.extend(
            self.data
                .is_held
                .is_none()
                .then(|| Claim::assumed("each input in the log was held until the next row")),
        );
        claims
    }
}

fn refuse_misfits(task: &Task, goal: &Goal, data: &Data) -> Result<()> {
    let refusal = |span, message: &str, help: &str| {
        Err(Diagnostic::new(Code::Structure, span, format!("for `mixed_h2_hinf`, {message}")).help(help))
    };
    let (plant, dynamics) = (task.plant, task.tape(&task.plant.dynamics));
    let unknowns = plant.slots(Role::is_unknown);
    let unused = plant
        .with_role(Role::is_unknown)
        .find(|unknown| unknown.slots.clone().any(|slot| dynamics.reads(&[slot]).is_none()));
    let with_outside =
        [unknowns.clone(), plant.slots(|role| role.is_noise() || role.is_disturbance())].concat();
    let in_aims = task.tape(&[&goal.channel.to[..], &task.cost_terms()].concat()).reads(&unknowns);
    let mut moved = task.operating_point();
    unknowns.iter().for_each(|&slot| moved[slot] += (slot as f64).sqrt());
    if data.is_held == Some(false) {
        refusal(
            data.span,
            "a log's inputs must be held between its rows",
            "record it with a held probe, as in `probe u ~ normal(0, 1);`",
        )
    } else if let Some(linearize) = &task.controller.linearize {
        refusal(
            linearize.span,
            "a plant with unknowns has no operating point",
            "write the plant and the log in deviations from it",
        )
    } else if let Some(span) = dynamics.beyond(&with_outside, 0..=1) {
        refusal(
            span,
            "an unknown multiplies only a state or an input",
            "make this product an unknown of its own; how the noise enters must be known",
        )
    } else if let Some(span) = in_aims {
        refusal(span, "the cost and the gain's output must be known", "keep this unknown in `der` alone")
    } else if let Some(unknown) = unused {
        refusal(
            unknown.port.name.span,
            "every entry of an unknown must be in `der`",
            "declare only those that are",
        )
    } else {
        task.resting_dynamics(&moved).map(drop)
    }
}

impl QuadraticMaps {
    /// The coefficients of xᵢxⱼ in xᵀPx.
    fn coefficients(&self, p: &Matrix) -> Vec<f64> {
        self.pairs.iter().map(|&(i, j)| if i == j { p[(i, i)] } else { p[(i, j)] + p[(j, i)] }).collect()
    }

    fn matrix(&self, coefficients: &[f64]) -> Matrix {
        let mut upper = &self.images[0][0] * 0.0;
        self.pairs.iter().zip(coefficients).for_each(|(&place, &value)| upper[place] = value);
        upper.symmetric()
    }
}

impl Maps for QuadraticMaps {
    fn evaluate(&self, k: &Matrix, push: &Matrix, weight: &Matrix) -> Option<Matrix> {
        let basis = Matrix::identity(self.pairs.len());
        let column = |(index, [change, coupling]): (usize, &[Matrix; 2])| {
            self.coefficients(&(change + (self.matrix(&basis.row(index)) * push - k.t() * coupling) * 2.0))
        };
        let equations =
            Matrix::from_rows(&self.images.iter().enumerate().map(column).collect::<Vec<_>>()).t();
        Some(self.matrix(equations.solve(&-Matrix::column(&self.coefficients(weight)))?.as_slice()))
    }

    fn coupling(&self, p: &Matrix) -> Matrix {
        Matrix::blend(self.coefficients(p).into_iter().zip(self.images.iter().map(|[_, coupling]| coupling)))
    }
}
