//! A gain that was designed for a polytope of plants, inside the passes' part of the step.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::cone::{Expr, Problem};
use ctl_numerics::riccati::Equation;
use ctl_numerics::{Matrix, Time};

use crate::Result;
use crate::certify::{
    self, Claim, Dissipation, Guarantee, JumpLoop, MeanSquare, SampledPlant, greatest, least,
};
use crate::front::expr::Tape;
use crate::front::model::{Channel, Feature, Placed, Point, Role, Task};
use crate::lower::{Lowered, Wrapper};
use crate::problem::Mode;
use crate::problem::unsolvable::{ill_conditioned, needs_input_weight};
use crate::program::{Program, Selector, Table};
use crate::synth::{Design, Figure, Options};
use crate::tamper::tamper;

/// The disturbance estimate is slowed by these factors in turn, until the loop with it is certified.
pub const SLOWINGS: [f64; 4] = [1.0, 3.0, 10.0, 30.0];
/// Of the points between the vertices, a whole loop is tried at one in so many.
const STRIDE: usize = 5;

/// The values of the params at which a design looks at the plant.
pub struct ParamPoints {
    /// For each value, the point in each mode. If the loop is not affine in the params, points between the
    /// vertices follow those.
    pub variants: Vec<Vec<Point>>,
    pub vertices: usize,
}

impl ParamPoints {
    pub fn new(task: &Task) -> Result<Self> {
        let goals = task.tape(&[task.cost_terms(), task.gain_outputs(), task.limit_terms()].concat());
        let sensors = task.tape(&if task.has_filter() { task.sensed_terms() } else { Vec::new() });
        let corners = |point: &Point| task.vertices(point, &[&task.equations()?.tape, &goals, &sensors]);
        let mut by_mode = task.modes_and_delays().iter().map(corners).collect::<Result<Vec<_>>>()?;
        let vertices = by_mode[0].len();
        if task.is_sampled() || is_squared(task, &sensors, &by_mode)? {
            by_mode.iter_mut().for_each(|points| *points = certify::trial_points(points));
        }
        let variant = |index: usize| by_mode.iter().map(|points| points[index].clone()).collect();
        Ok(Self { variants: (0..by_mode[0].len()).map(variant).collect(), vertices })
    }

    /// With the plant at each of these values as its variants.
    pub fn lowered<'a>(&self, task: Task<'a>, options: &Options) -> Result<Lowered<'a>> {
        Lowered::with_variants(task, options.offset_time()?, &self.variants)?
            .with_filter(options.filter()?)?
            .staying_near()
    }

    /// The vertices, and fewer of the rest.
    pub fn thinned(&self) -> Vec<Vec<Point>> {
        let (vertices, between) = self.variants.split_at(self.vertices);
        vertices.iter().chain(between.iter().step_by(STRIDE)).cloned().collect()
    }

    /// Completes a claim that is checked at these points.
    pub fn scope(&self) -> &'static str {
        match self.variants.len() {
            1 => "",
            count if count == self.vertices => ", however the params vary",
            _ => ", at each value of the params tried",
        }
    }

    /// Where the polytope is bent, no finite set of points speaks for all of it.
    pub fn qualified(&self, claim: Claim) -> Claim {
        if self.variants.len() > self.vertices { claim.sampled() } else { claim }
    }
}

/// Whether a param of the sensors may meet itself in the loop: a reading moves the input at once, and so the state and the cost.
fn is_squared(task: &Task, sensors: &Tape, by_mode: &[Vec<Point>]) -> Result<bool> {
    let (equations, costs) = (task.equations()?, task.tape(&task.cost_terms()));
    let inputs = task.plant.slots(Role::is_input);
    let mut entry_varies = false;
    for points in by_mode {
        let entries =
            points.iter().map(|point| equations.slope(point, &inputs)).collect::<Result<Vec<_>>>()?;
        entry_varies |= entries.iter().any(|entry| *entry != entries[0]);
    }
    Ok(task.plant.params().any(|(param, _)| {
        let is_in = |tape: &Tape| tape.reads(&Vec::from_iter(param.slots.clone())).is_some();
        is_in(sensors) && (is_in(&costs) || (entry_varies && is_in(&equations.tape)))
    }))
}

/// The passes' parts of the step to try around these gains, one for each mode.
fn wrappers<'p>(lowered: &'p Lowered, gains: &'p [Matrix]) -> impl Iterator<Item = Result<Wrapper<'p>>> + 'p {
    let slowings = &SLOWINGS[..if lowered.has_free_rate() { SLOWINGS.len() } else { 1 }];
    slowings.iter().map(move |&slowing| lowered.slowed_wrapper(&gains[0], slowing))
}

/// The whole step with each of those.
pub fn programs<'p>(lowered: &'p Lowered, gains: &'p [Matrix]) -> impl Iterator<Item = Result<Program>> + 'p {
    wrappers(lowered, gains).map(move |wrapper| wrapper?.linear_program(lowered.about_the_target(gains)?))
}

/// The whole loop's, by Hamiltonian eigenvalues, or under params or jumps by a storage function. NaN unless it is stable.
pub fn gain(task: &Task, points: &ParamPoints, channel: &Channel, program: &Program) -> Result<f64> {
    let output = |plant: &SampledPlant| plant.slope(&channel.to, "the output of the gain");
    let variants = points.thinned();
    if variants.len() > 1 {
        let square = |plant: &SampledPlant, _: &Point| output(plant).map(|output| output.t() * output);
        let whole =
            Dissipation::new(task, program, (&variants, points.vertices), (&channel.from, &square), false)?;
        return Ok(whole.storage().map_or(f64::NAN, |p| whole.gain(&p)));
    }
    if variants[0].len() > 1 {
        return MeanSquare::new(task, program, &variants[0][0], &channel.from)?.gain();
    }
    let whole = JumpLoop::each(task, program, &variants, &channel.from, false)?.swap_remove(0);
    Ok(whole.system(&output(&whole.modes[0].plant)?).peak_gain(Time::Discrete).unwrap_or(f64::NAN))
}

/// Starts a claim about the cost or the gain.
pub fn unforced(lowered: &Lowered) -> &'static str {
    if lowered.is_forced() { "apart from references and constant terms, " } else { "" }
}

/// Under params, the feedforward is right for their nominal values only.
pub fn nominal_feedforward(lowered: &Lowered) -> Option<Claim> {
    let is_inexact = lowered.is_forced() && lowered.task.has(Feature::Param) && lowered.targets.is_empty();
    is_inexact.then(|| Claim::assumed("the feedforward is that of the nominal params; at others a steady error remains, which `track` would remove"))
}

/// That `track` holds with the params held at each vertex.
pub fn offset_free(lowered: &Lowered, points: &ParamPoints, program: &Program) -> Result<Vec<Claim>> {
    if lowered.tracks_on_average {
        return Ok(Vec::new());
    }
    let task = &lowered.task;
    let claims = certify::offset_free(task, program, &points.variants[..points.vertices].concat())?;
    let Some(span) = task.tape(&task.sensed_terms()).reads(&task.plant.slots(Role::is_param)) else {
        return Ok(claims);
    };
    let remedy = "this param hides the true value from the controller; track the output as it is read";
    Ok(claims.into_iter().map(|claim| claim.remedy(span, remedy)).collect())
}

/// That of a step, as a form in the plant's signals.
pub fn stage_cost(task: &Task, plant: &SampledPlant, point: &Point) -> Result<Matrix> {
    let weight = task.stage_cost(point)?.weight * task.controller.sample.map_or(1.0, |sample| sample.value);
    Ok(plant.values.row_range(0..weight.rows()).quad(&weight))
}

/// Certifies the whole loop's stability and cost.
pub fn guaranteed_cost(lowered: &Lowered, points: &ParamPoints, gains: &[Matrix]) -> Result<Design> {
    let task = &lowered.task;
    let variants = points.thinned();
    let cost = |plant: &SampledPlant, point: &Point| stage_cost(task, plant, point);
    for wrapper in wrappers(lowered, gains) {
        let wrapper = wrapper?;
        let program = wrapper.linear_program(lowered.about_the_target(gains)?)?;
        let whole = |from_start| {
            Dissipation::new(task, &program, (&variants, points.vertices), (&[], &cost), from_start)
        };
        let later = whole(false)?;
        let Some(p) = later.storage() else { continue };
        let sense = if gains.len() > 1 { " in mean square" } else { "" };
        let text = format!(
            "{}a Lyapunov function of the whole loop falls by at least the stage cost{}; so the loop is stable{sense} and its cost is bounded",
            unforced(lowered),
            points.scope()
        );
        let mut claims =
            vec![points.qualified(Claim::proved(text, later.margin(&p)).of(Guarantee::Stability))];
        claims
            .extend(offset_free(lowered, points, &program)?.into_iter().chain(nominal_feedforward(lowered)));
        claims.extend(wrapper.claims());
        let mut results = vec![
            ("K", Figure::per_joint_mode(task, gains.iter().map(Figure::from))),
            ("cost_bound", Figure::Number(whole(true)?.cost_bound(&p))),
        ];
        results.extend(wrapper.filter.iter().flat_map(|filter| Figure::of_filter(task, filter)));
        return Ok(Design { results, claims, warnings: lowered.warnings(), program: Some(program) });
    }
    let message =
        "no Lyapunov function was found that shows the whole loop to be stable for all values of the params";
    let help = match task.controller.aims.tracked.is_empty() {
        true => {
            "the conditions are cautious, so a controller may exist; narrow the params' ranges, or shorten any period"
        }
        false => {
            "the conditions are cautious, so a controller may exist; narrow the params' ranges, or slow the disturbance estimate with the option `offset_time`"
        }
    };
    let distrust = if task.has_filter() {
        "; more process noise makes the filter lean less on the nominal plant"
    } else {
        ""
    };
    let refusal = Diagnostic::new(Code::Numerical, task.span(), message).help(format!("{help}{distrust}"));
    Err(task
        .plant
        .params()
        .fold(refusal, |refusal, (param, _)| refusal.label(param.port.name.span, "uncertain")))
}

/// A law for each step of a horizon, by a recursion on bounds of the cost-to-go that hold at every value of the params.
pub fn mission(lowered: &Lowered, horizon: Placed<usize>) -> Result<Design> {
    let Lowered { task, problem, .. } = lowered;
    let observer = task.controller.aims.tracked.first().map(|goal| (goal.span, "`track`"));
    let sensor = task.measurements().next().filter(|_| task.has_filter());
    let observer = observer.or(sensor.map(|sensor| (sensor.port.name.span, "a filter")));
    let jumps = task.plant.mode().filter(|_| problem.chain.between_samples.is_some());
    if let Some((span, what)) =
        observer.or(jumps.map(|(mode, _)| (mode.port.name.span, "a mode in continuous time")))
    {
        return Err(Diagnostic::new(
            Code::Method,
            horizon.span,
            format!("under params, a horizon cannot go with {what}"),
        )
        .label(span, "this")
        .help("remove the horizon, and the law serves for ever"));
    }
    let mut p: Vec<Matrix> = (0..problem.modes.len()).map(|mode| lowered.terminal_cost(mode).0).collect();
    let mut gains: Vec<Vec<Matrix>> = Vec::new();
    let mut margins = Vec::new();
    for _ in 0..horizon.value {
        let step = |(i, mode): (usize, &Mode)| {
            let later = Matrix::blend(problem.chain.transitions.row(i).into_iter().zip(&p));
            let equations: Vec<Equation> =
                mode.variants.iter().map(|plant| plant.equation(Time::Discrete)).collect();
            let (k, bound, margin) = bounded_step(task, &equations, &later).ok_or_else(|| {
                match mode.nominal.cost.r().is_definite() {
                    true => ill_conditioned(task, "the matrix inequalities"),
                    false => needs_input_weight(&mode.nominal.cost),
                }
            })?;
            margins.push(margin);
            Ok((k, bound))
        };
        let (k, bounds) = problem.modes.iter().enumerate().map(step).collect::<Result<(Vec<_>, Vec<_>)>>()?;
        gains.push(k);
        p = bounds;
    }
    gains.reverse();
    let laws =
        gains.iter().map(|k| lowered.about_the_target(k)).collect::<Result<(Vec<Table>, Vec<Table>)>>()?;
    let by_step = |tables: Vec<Table>| Table::nested(Selector::Step, &tables, &problem.chain.axes);
    let program = lowered.wrapper(&gains[0][0])?.linear_program((by_step(laws.0), by_step(laws.1)))?;

    let text = format!(
        "{}each step's P covers its cost and the next P, so xᵀPx bounds the mission's cost from x",
        unforced(lowered)
    );
    let claim = Claim::proved(text, least(margins));
    let claims = [if task.is_sampled() { claim.sampled() } else { claim }]
        .into_iter()
        .chain(nominal_feedforward(lowered))
        .collect();
    let results = vec![
        (
            "K",
            Figure::per_step(gains.iter().map(|k| Figure::per_joint_mode(task, k.iter().map(Figure::from)))),
        ),
        ("P", Figure::per_joint_mode(task, p.iter().map(Figure::from))),
        ("cost_bound", Figure::Number(greatest(p.iter().map(|p| problem.first_state().quad(p).trace())))),
    ];
    Ok(Design { results, claims, warnings: Vec::new(), program: Some(program) })
}

/// K, and a P of least trace that covers the stage cost and `later` for every equation; and by how much it does.
fn bounded_step(task: &Task, equations: &[Equation], later: &Matrix) -> Option<(Matrix, Matrix, f64)> {
    /// The share of each state's own weight that is added, so that P is definite and covers the solver's errors.
    const SPARE: f64 = 1e-7;
    /// The inequalities are those of the first so many points; the vertices come first.
    const MOST_POINTS: usize = 16;
    let total =
        |equation: &Equation, k: &Matrix| equation.stage_cost(k) + equation.closed_loop(k).quad(later);
    let guide = equations[0].step_back(later)?;
    let sizes = equations
        .iter()
        .fold(&guide.p * 0.0, |sum, equation| sum + total(equation, &guide.k))
        .diagonal_scales();
    let units = Matrix::diagonal(&sizes).inverse()?;
    let per_input = equations[0].curvature(later).whitener()?;

    let mut problem = Problem::default();
    let bound = problem.symmetric(sizes.len());
    let gain = &per_input * problem.matrix(per_input.rows(), sizes.len()) + &guide.k * &units;
    for equation in
        &equations[..if task.is_sampled() { equations.len().min(MOST_POINTS) } else { equations.len() }]
    {
        let weight = Matrix::blocks(&[&[&equation.q, &equation.s], &[&equation.s.t(), &equation.r]]);
        let root = (weight + equation.a.beside(&equation.b).quad(later)).root()?.t();
        problem.require_dominates(
            bound.clone(),
            &[(&root * Expr::from(&units).above(&-&gain), Expr::identity(root.rows()))],
        );
    }
    problem.minimize(bound.trace());
    let solution = problem.solve().ok()?;
    let back = Matrix::diagonal(&sizes);
    let k = (solution.value(&gain) * &back).map(|entry| task.controller.precision.round(entry));
    let p = back.quad(&solution.value(&bound).shifted(SPARE));
    let covers =
        |p: &Matrix| least(equations.iter().map(|equation| certify::dominance(p, &total(equation, &k))));
    let mut p = &p * ((1.0 - covers(&p)) * (1.0 + SPARE)).max(1.0);
    tamper("P", [&mut p]);
    let margin = covers(&p);
    Some((k, p, margin))
}
