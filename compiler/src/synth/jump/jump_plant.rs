//! A Markov-jump plant with polytopic matrices, uncertain transitions and symmetric limits.

use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::riccati::Equation;
use ctl_numerics::{Matrix, Time};
use ctl_runtime::affine::dot;

use super::coupled;
use crate::Result;
use crate::front::model::{Chain, Group, LinearLimit, Role, Task, vertices};
use crate::problem::equation;
use crate::problem::unsolvable::ill_conditioned;
use crate::synth::lmi::polytope::Coordinates;

/// Two bounds count as symmetric if their distances from the operating point agree to this share. The nearer is kept.
const SYMMETRIC: f64 = 1e-9;

#[derive(Clone)]
pub struct Vertex {
    pub a: Matrix,
    pub b: Matrix,
}

impl Vertex {
    pub fn closed(&self, k: &Matrix) -> Matrix {
        &self.a - &self.b * k
    }
}

/// The plant in one mode, in deviations from the operating point.
#[derive(Clone)]
pub struct Regime {
    /// By the vertex of the observed params, then by that of the others.
    pub vertices: Vec<Vec<Vertex>>,
    /// The stage cost's, on (x, u). It is positive definite.
    pub weight: Matrix,
    /// The limits are |row · u| ≤ 1 and |row · x| ≤ 1.
    pub input_rows: Matrix,
    pub state_rows: Matrix,
    /// The distinct corners of the set in which the next mode's probabilities lie.
    pub chances: Vec<Vec<f64>>,
    pub successors: Vec<usize>,
}

impl Regime {
    pub fn sizes(&self) -> (usize, usize) {
        self.vertices[0][0].b.shape()
    }

    /// At these weights of the observed vertices, and one vertex of the other params.
    pub fn blend(&self, weights: &[f64], hidden: usize) -> Vertex {
        let blend = |part: fn(&Vertex) -> &Matrix| {
            Matrix::blend(weights.iter().copied().zip(self.vertices.iter().map(|all| part(&all[hidden]))))
        };
        Vertex { a: blend(|vertex| &vertex.a), b: blend(|vertex| &vertex.b) }
    }

    /// Whether B depends on the observed params.
    pub fn is_input_scheduled(&self) -> bool {
        self.vertices.iter().any(|all| all.iter().zip(&self.vertices[0]).any(|(own, first)| own.b != first.b))
    }

    /// C and D with the stage cost ‖Cx + Du‖².
    pub fn cost_root(&self) -> (Matrix, Matrix) {
        let (root, (states, inputs)) =
            (self.weight.cholesky().map_or_else(|| &self.weight * f64::NAN, |lower| lower.t()), self.sizes());
        (root.column_range(0..states), root.column_range(states..states + inputs))
    }

    /// The stage cost under u = −Kx.
    pub fn cost_under(&self, k: &Matrix) -> Matrix {
        Matrix::identity(k.cols()).above(&-k).quad(&self.weight)
    }

    pub fn is_limited(&self) -> bool {
        self.input_rows.rows() + self.state_rows.rows() > 0
    }

    /// The same in other coordinates, with the cost multiplied by `scale`.
    pub fn in_terms_of(&self, Coordinates { states, inverse, inputs }: &Coordinates, scale: f64) -> Self {
        let vertex = |Vertex { a, b }: &Vertex| Vertex { a: inverse * a * states, b: inverse * b * inputs };
        Self {
            vertices: self.vertices.iter().map(|hidden| hidden.iter().map(vertex).collect()).collect(),
            weight: states.block_diagonal(inputs).quad(&self.weight) * scale,
            input_rows: &self.input_rows * inputs,
            state_rows: &self.state_rows * states,
            ..self.clone()
        }
    }
}

pub struct JumpPlant<'a> {
    pub task: Task<'a>,
    pub regimes: Vec<Regime>,
    /// The observed params that the dynamics use.
    pub schedule: Vec<Group<'a>>,
    pub mode_is_observed: bool,
    /// For each mode.
    pub(super) limits: Vec<Vec<LinearLimit>>,
    nominal: Vec<Equation>,
}

/// The optimal regulator of the nominal plant, as a guide to sizes.
pub struct Guide {
    /// P, and the weight on a departure from the law, averaged over the modes.
    pub p: Matrix,
    pub curvature: Matrix,
    /// For each mode.
    pub k: Vec<Matrix>,
}

impl Guide {
    /// Those in which `factor` times the cost is about the squared length.
    pub fn coordinates(&self, task: &Task, factor: f64) -> Result<Coordinates> {
        Coordinates::whitening(&(&self.p * factor), &(&self.curvature * factor))
            .ok_or_else(|| ill_conditioned(task, "the nominal problem"))
    }
}

impl<'a> JumpPlant<'a> {
    pub fn new(task: Task<'a>) -> Result<Self> {
        let mut fixed = task.limit_terms();
        fixed.push(task.stage_term()?.value);
        if let Some(span) = task.tape(&fixed).reads(&task.plant.slots(Role::is_param)) {
            return Err(Diagnostic::new(
                Code::Method,
                span,
                "in this method, the cost and the limits cannot depend on a param",
            )
            .label(task.span(), "this controller's do")
            .help("write them for the param's worst value"));
        }
        let groups = task.plant.param_groups(&task.equations()?.tape)?;
        let (schedule, hidden): (Vec<Group>, Vec<Group>) =
            groups.into_iter().partition(|group| task.observed_at(group.signal).is_some());
        let (single, mode) = (Chain::single(task.span()), task.plant.mode());
        let chain = mode.map_or(&single, |(_, chain)| chain);
        let (mut regimes, mut limits, mut nominal) = (Vec::new(), Vec::new(), Vec::new());
        for (i, point) in task.modes().iter().enumerate() {
            let cost = task.stage_cost(point)?.centred()?;
            if !cost.weight.is_definite() {
                return Err(Diagnostic::new(
                    Code::Structure,
                    cost.span,
                    "this method needs a positive definite cost",
                )
                .help("weigh every state and every input, however little"));
            }
            let vertex =
                |point| task.resting_dynamics(&point).map(|plant| Vertex { a: plant.state, b: plant.input });
            let corners = vertices(point, &schedule)
                .into_iter()
                .map(|point| vertices(&point, &hidden).into_iter().map(vertex).collect());
            let own = task.limits(point)?;
            let [input_rows, state_rows] = symmetric_rows(&task, &own)?;
            let (vertices, weight) = (corners.collect::<Result<_>>()?, cost.weight.clone());
            regimes.push(Regime {
                vertices,
                weight,
                input_rows,
                state_rows,
                chances: distinct(chain.corners(i)),
                successors: chain.successors(i),
            });
            limits.push(own);
            let plant = task.resting_dynamics(point)?;
            nominal.push(equation(Time::Discrete, &plant.state, &plant.input, &cost));
        }
        let mode_is_observed = mode.is_none_or(|(signal, _)| task.observed_at(signal).is_some());
        Ok(Self { task, regimes, schedule, mode_is_observed, limits, nominal })
    }

    pub fn is_limited(&self) -> bool {
        self.regimes.iter().any(Regime::is_limited)
    }

    /// The plant's own, for counting sizes.
    pub fn own_coordinates(&self) -> Coordinates {
        let (states, inputs) = self.regimes[0].sizes();
        let identity = Matrix::identity(states);
        Coordinates { states: identity.clone(), inverse: identity, inputs: Matrix::identity(inputs) }
    }

    /// It is an error if the nominal plant is not mean-square stabilisable.
    pub fn guide(&self) -> Result<Guide> {
        let settled = coupled::guide(&self.task, &self.nominal, &self.task.plant.transitions())?;
        let settled = settled.ok_or_else(|| ill_conditioned(&self.task, "the nominal problem"))?;
        let share = (self.regimes.len() as f64).recip();
        let p = Matrix::blend(settled.p.iter().map(|p| (share, p)));
        let curvatures: Vec<Matrix> = self.nominal.iter().map(|mode| mode.curvature(&p)).collect();
        Ok(Guide {
            curvature: Matrix::blend(curvatures.iter().map(|curvature| (share, curvature))),
            p,
            k: settled.k,
        })
    }

    /// Why no law was found even near the operating point. `also` is what else the method asks of one. Only a frozen corner
    /// that cannot be stabilised proves that there is none.
    pub fn unstabilised(&self, also: &str) -> Diagnostic {
        let (task, count) =
            (&self.task, |size: fn(&Regime) -> usize| self.regimes.iter().map(size).max().unwrap_or(1));
        let corners = (0..count(|regime| regime.chances.len())).flat_map(|row| {
            (0..count(|regime| regime.vertices.iter().flatten().count())).map(move |vertex| (row, vertex))
        });
        for (row, vertex) in corners.take(64) {
            let frozen = |(regime, nominal): (&Regime, &Equation)| {
                let Vertex { a, b } = regime.vertices.concat().swap_remove(vertex);
                Equation { a, b, ..nominal.clone() }
            };
            let rows: Vec<_> =
                self.regimes.iter().map(|regime| &regime.chances[row % regime.chances.len()]).collect();
            let modes: Vec<_> = self.regimes.iter().zip(&self.nominal).map(frozen).collect();
            let refusal = coupled::guide(task, &modes, &Matrix::from_rows(&rows)).err();
            if let Some(refusal) = refusal.filter(|refusal| refusal.code == Code::Infeasible) {
                return refusal.help("this happens at an extreme of the params or the probabilities; narrow their ranges, or add an input");
            }
        }
        let message = format!(
            "this method finds no gains that stabilise the plant in mean square for all params and probabilities{also}"
        );
        let hidden = task.plant.signals.iter().filter(|signal| {
            (signal.role.is_param() || signal.role.chain().is_some()) && task.observed_at(signal).is_none()
        });
        let cure = match hidden.clone().next() {
            Some(_) => "narrow the uncertainty, observe more of it, or add an input",
            None => "add an input, or narrow any uncertainty",
        };
        let refusal = Diagnostic::new(Code::Numerical, task.span(), message)
            .help(format!("its conditions are cautious, so a controller may exist; {cure}"));
        hidden.fold(refusal, |refusal, signal| refusal.label(signal.port.name.span, "not observed"))
    }

    /// The first state's mean deviation, and the place that gives it.
    pub fn start(&self) -> Option<(Matrix, Span)> {
        let is_state = |name: &str| self.task.plant.signal(name).is_some_and(|signal| signal.role.is_state());
        let given = self.task.controller.initial.iter().find(|start| is_state(&start.name.text))?;
        Some((self.task.initial_state()?.0, given.name.span))
    }

    /// The modes that the plant may start in, the likeliest first.
    pub fn first_modes(&self) -> Vec<usize> {
        let chances = self
            .task
            .initial_chances(self.task.plant.mode())
            .unwrap_or_else(|| vec![1.0; self.regimes.len()]);
        let mut modes: Vec<usize> = (0..chances.len()).filter(|&i| chances[i] > 0.0).collect();
        modes.sort_by(|&a, &b| chances[b].total_cmp(&chances[a]));
        modes
    }

    /// " in mode 2", if there is a choice.
    pub fn in_mode(&self, index: usize) -> String {
        self.task.plant.mode().map_or(String::new(), |(_, mode)| format!(" in mode {}", mode.label(index)))
    }
}

pub fn distinct<T: PartialEq>(items: Vec<T>) -> Vec<T> {
    items.into_iter().fold(Vec::new(), |mut kept, item| {
        if !kept.contains(&item) {
            kept.push(item);
        }
        kept
    })
}

/// The rows on inputs, and those on states.
fn symmetric_rows(task: &Task, limits: &[LinearLimit]) -> Result<[Matrix; 2]> {
    let (states, inputs) = (task.operating(Role::is_state), task.operating(Role::is_input));
    let (centre, mut rows) =
        (states.above(&inputs), [Matrix::zeros(0, inputs.rows()), Matrix::zeros(0, states.rows())]);
    for limit in limits {
        let middle = dot(&limit.row, centre.as_slice());
        let (below, above) = (middle - limit.lower, limit.upper - middle);
        let refusal = |what: &str, help: &str| {
            Err(Diagnostic::new(Code::Method, limit.spans[1], format!("this method needs limits {what}"))
                .help(help))
        };
        if limit.has_state() && limit.has_input() {
            return refusal("on states alone or on inputs alone", "split this one, or leave it out");
        }
        let margin = below.min(above);
        if !(margin > 0.0 && (above - below).abs() <= SYMMETRIC * margin) {
            return refusal(
                "that are symmetric about the operating point",
                "write `abs(e) <= b`, with the nearer of the two bounds",
            );
        }
        let (rows, row) = if limit.has_state() {
            (&mut rows[1], limit.on_states())
        } else {
            (&mut rows[0], limit.on_inputs())
        };
        *rows = rows.above(&(Matrix::from_rows(&[row]) * margin.recip()));
    }
    Ok(rows)
}
