//! Poles in a disk. With the disk moved onto the unit circle, any regulator of discrete time puts them there (Furuta and
//! Kim, 1987), and under params one with a Lyapunov matrix for all vertices.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::riccati::{Equation, Solution};
use ctl_numerics::{Complex, Matrix, Time, placement, reciprocals};

use super::{METHOD, cost_to_go, immovable, results};
use crate::certify::{self, Claim, Guarantee, greatest, least};
use crate::front::model::{Feature, Placed, Task};
use crate::lower::Lowered;
use crate::problem::refusals::cannot_honour;
use crate::problem::unsolvable::ill_conditioned;
use crate::synth::lmi::guaranteed_cost;
use crate::synth::lmi::robust_loop::{self, ParamPoints};
use crate::synth::{Design, Options, Synthesis};
use crate::{Result, capacity, wording};

/// The share of the radius that the design aims at, so that rounding leaves the poles inside.
const INSIDE: f64 = 0.999;
/// The weight on the states without a cost, against that on the inputs: a small one moves the poles little further than they must.
const GENTLE: f64 = 1e-2;

/// Its centre and its radius.
type Disk = Placed<(f64, f64)>;

pub fn fit<'a>(task: Task<'a>, disk: Disk, options: &Options) -> Result<Synthesis<'a>> {
    let (centre, radius) = disk.value;
    let edges = [centre - radius, centre + radius];
    if edges.into_iter().any(|edge| task.plant.time.decay(edge.into()) < 0.0) {
        let region =
            if task.plant.time == Time::Discrete { "the unit circle" } else { "the left half plane" };
        return Err(Diagnostic::new(Code::Value, disk.span, format!("this disk reaches outside {region}"))
            .help("move or shrink it, so that every pole in it is stable"));
    }
    let adds_poles =
        |(feature, _): &(Feature, _)| [Feature::Track, Feature::Delay, Feature::DeadTime].contains(feature);
    if let Some((feature, span)) = task.features().into_iter().find(adds_poles) {
        let what = format!("{} together with a disk", feature.describe());
        return Err(cannot_honour(
            METHOD.name,
            span,
            &what,
            "it adds poles of its own; give the plant's with `require poles == ...;`",
        ));
    }
    if let Some(span) = options.place("design") {
        return Err(Diagnostic::new(Code::Method, span, "a disk is in the plant's own time")
            .help("remove this option"));
    }
    let points = ParamPoints::new(&task)?;
    let lowered = Lowered::with_variants(task, options.offset_time()?, &points.variants)?.staying_near()?;
    if points.vertices > 1 {
        let problem = &lowered.problem;
        capacity::admit_inequalities(
            points.vertices,
            3 * problem.states.len() + problem.inputs(),
            task.span(),
        )?;
    }
    Ok(Box::new(move |_| design(&lowered, &points, disk)))
}

/// The map under which the disk is the unit circle.
fn mapped(a: &Matrix, (centre, radius): (f64, f64)) -> Matrix {
    a.shifted(-centre) * radius.recip()
}

fn design(lowered: &Lowered, points: &ParamPoints, disk: Disk) -> Result<Design> {
    let Lowered { task, problem, .. } = lowered;
    let (time, (centre, radius)) = (problem.time, disk.value);
    let nominal = problem.plant().equation(time);
    let vertices = Vec::from_iter(problem.modes[0].variants.iter().map(|plant| plant.equation(time)));
    let is_inside = |pole: Complex| (pole - centre).norm() < radius;
    if let Some(refusal) = vertices.iter().find_map(|plant| immovable(task, plant, &is_inside, disk.span)) {
        return Err(refusal);
    }
    let aim = (centre, INSIDE * radius);
    let shifted = |plant: &Equation, weights: &Equation| Equation {
        time: Time::Discrete,
        a: mapped(&plant.a, aim),
        b: &plant.b * aim.1.recip(),
        ..weights.clone()
    };
    let weights = weights(task, &shifted(&nominal, &nominal));
    let (k, p) = if vertices.len() > 1 {
        let vertices = Vec::from_iter(vertices.iter().map(|plant| shifted(plant, &weights)));
        let Solution { p, k } = guaranteed_cost::search(task, &weights, &vertices).map_err(|_| {
            Diagnostic::new(Code::Numerical, disk.span, "no gain keeps the poles in this disk with one Lyapunov matrix for all values of the params")
                .help("that is cautious, so a controller may yet exist; widen the disk, or narrow the params' ranges")
        })?;
        (k, Some(p))
    } else {
        let fits = |k: &Matrix| mapped(&nominal.closed_loop(k), aim).spectral_radius() < 1.0;
        let k = match task.controller.aims.stage_cost {
            Some(_) => cheapest(&nominal, &weights, &fits),
            None => weights.solve().map(|law| law.k),
        };
        (k.ok_or_else(|| ill_conditioned(task, "the Riccati equation of the disk"))?, None)
    };

    let program = lowered.wrapper(&k)?.linear_program(lowered.about_the_target(std::slice::from_ref(&k))?)?;
    let points = points.variants.concat();
    let closed = |point| Ok(mapped(&certify::loop_in(time, task, &program, point)?, disk.value));
    let loops = points.iter().map(closed).collect::<Result<Vec<_>>>()?;
    let (margin, scope) = match &p {
        None => (1.0 - greatest(loops.iter().map(Matrix::spectral_radius)), "so the loop is stable"),
        Some(p) => {
            let falls = loops.iter().map(|closed| (-Time::Discrete.change(closed, p)).definiteness());
            (
                least(falls.chain([p.definiteness()])),
                "one Lyapunov matrix shows that for all values of the params, so the loop is stable however they vary",
            )
        }
    };
    let [centre, radius] = [centre, radius].map(wording::number);
    let text = format!("{}the poles lie in disk({centre}, {radius}); {scope}", certify::unsampled(task));
    let mut claims = vec![Claim::proved(text, margin).of(Guarantee::Stability)];
    let mut warnings = Vec::new();
    if task.controller.sample.is_some() {
        let (claim, warning) =
            certify::sampled_under_params(task, &program, &points, p.as_ref().unwrap_or(&weights.q))?;
        claims.extend(claim);
        warnings.extend(warning);
    }
    claims.extend(robust_loop::nominal_feedforward(lowered));
    Ok(Design { results: results(task, &nominal, &k), claims, warnings, program: Some(program) })
}

/// The shifted plant under the model's cost, made definite; or without one, under weights in the plant's own units.
fn weights(task: &Task, shifted: &Equation) -> Equation {
    if task.controller.aims.stage_cost.is_some() {
        return shifted.heavier_in_balance(1e-8);
    }
    let [q, r] = placement::units(&shifted.a, &shifted.b)
        .map(|units| Matrix::diagonal(&reciprocals(&units)).map(|entry| entry * entry));
    Equation { q: q * GENTLE, r, ..shifted.clone() }
}

/// The plant's own regulator if its poles are in the disk. Else the cheapest of the shifted plant's, under multiples of the
/// weight on the state, each moved towards that regulator as far as it fits.
fn cheapest(plant: &Equation, shifted: &Equation, fits: &dyn Fn(&Matrix) -> bool) -> Option<Matrix> {
    const HALVINGS: usize = 10;
    let free = plant.solve().map(|law| law.k);
    if free.as_ref().is_some_and(fits) {
        return free;
    }
    let moved = |inside: Matrix| {
        let Some(free) = free.clone() else { return inside };
        let halve = |[inside, outside]: [Matrix; 2], _| {
            let middle = (&inside + &outside) * 0.5;
            if fits(&middle) { [middle, outside] } else { [inside, middle] }
        };
        let [inside, _] = (0..HALVINGS).fold([inside, free], halve);
        inside
    };
    let heavier = |power: i32| {
        let factor = 2_f64.powi(power);
        Equation { q: &shifted.q * (factor * factor), s: &shifted.s * factor, ..shifted.clone() }.solve()
    };
    let laws = (-8..=8).step_by(2).filter_map(heavier).map(|law| law.k).filter(|k| fits(k)).map(moved);
    let costs = laws.filter_map(|k| Some((cost_to_go(plant, &k)?.trace(), k)));
    costs.min_by(|one, other| one.0.total_cmp(&other.0)).map(|(_, k)| k)
}
