//! Robust observer-based feedback by iterated LMIs (Dehnert, Damaszek, Lerch, Rauh and Tibken, 2022).
//! See docs/methods/iterative_lmi.md.

mod family;
mod search;
mod start;
mod steps;

use ctl_numerics::{Matrix, Time, lyapunov};

use crate::Result;
use crate::certify::{self, Claim, Guarantee, greatest, least};
use crate::front::model::{Feature, Task};
use crate::lower::feedback::predictor_law;
use crate::synth::{Design, Figure, Method, Options, Progress, Synthesis};
use crate::tamper::tamper;
use crate::wording::number;
use family::{Family, Law};

pub const METHOD: Method = Method {
    name: "iterative_lmi",
    needs: "discrete time, and output feedback with params or a disk for the poles",
    solves: "a sequence of SDPs",
    guarantees: "the poles in the disk at every vertex, and a bound on the cost",
    honours: &[
        Feature::Disturbed,
        Feature::OutputFeedback,
        Feature::OptionalReading,
        Feature::Param,
        Feature::StageCost,
        Feature::Poles,
    ],
    options: &["iterations", "tolerance"],
    extras: &[],
    fit,
};

fn fit<'a>(task: Task<'a>, options: &Options) -> Result<Synthesis<'a>> {
    let most_rounds = options.count("iterations", 1000)?.unwrap_or(30);
    let tolerance = options.fraction("tolerance")?.unwrap_or(1e-3);
    let family = Family::new(task)?;
    Ok(Box::new(move |progress| design(&family, most_rounds, tolerance, progress)))
}

fn design(family: &Family, most_rounds: usize, tolerance: f64, progress: Progress) -> Result<Design> {
    let inside = search::reach_the_disk(family, progress)?;
    let (law, rounds) = search::lower_the_cost(family, inside, most_rounds, tolerance, progress);
    let matrices = [&law.k, &family.observer(&law), &law.h, &family.nominal.b, &family.c];
    let program = predictor_law(&family.task, matrices, &family.output_at_rest)?;

    // From here on, the loops are those of the emitted numbers, in z = (x, x − x̂).
    let (task, identity) = (&family.task, Matrix::identity(law.k.cols()));
    let to_z = Matrix::blocks(&[&[&identity, &(&identity * 0.0)], &[&identity, &-&identity]]);
    let closed = |point| Ok(&to_z * certify::sampled_loop(task, &program, point)? * &to_z);
    let loops = family.points.iter().map(closed).collect::<Result<Vec<_>>>()?;
    let Law { k, h, .. } = family.rounded(&law);
    let mut p = &law.p * family.least_scale(&law.p, &k, &loops);
    tamper("P", [&mut p]);
    let (weight, radius) = (family.weight(&k), family.radius(&p, &loops));
    let pushes: Vec<Matrix> = family.vertices.iter().map(|vertex| family.noise(vertex, &h)).collect();
    let cost_bound = greatest(pushes.iter().map(|push| push.quad(&p).trace()));

    let scope = if loops.len() > 1 { ", however the params vary" } else { "" };
    let (centre, allowed) = family.disk.map_or((0.0, 1.0), |disk| disk.value);
    let furthest = greatest(loops.iter().map(|closed| closed.shifted(-centre).spectral_radius()));
    let frozen = |(closed, push): (&Matrix, &Matrix)| {
        lyapunov::solve(Time::Discrete, closed, &weight).map_or(f64::NAN, |to_go| push.quad(&to_go).trace())
    };
    let frozen = greatest(loops.iter().zip(&pushes).map(frozen));
    let surplus =
        least(loops.iter().map(|closed| certify::dominance(&-Time::Discrete.change(closed, &p), &weight)));
    let disk = format!("disk({}, {})", number(centre), number(allowed));
    let mut claims = vec![
        Claim::proved("P is positive definite", p.definiteness()),
        Claim::proved(
            format!(
                "zᵀPz falls by at least the stage cost{scope}; so the loop is stable, and its average cost is at most `cost_bound`"
            ),
            surplus,
        ).of(Guarantee::Stability),
        Claim::proved(
            format!("by their eigenvalues, the poles at every vertex lie in {disk}"),
            allowed - furthest,
        ),
        Claim::proved(
            format!("the true average cost at the worst vertex, {}, is within that bound", number(frozen)),
            1.0 + 1e-9 - frozen / cost_bound.max(f64::MIN_POSITIVE),
        ),
    ];
    claims.extend(family.disk.map(|_| {
        Claim::proved(format!("P keeps the poles in {disk} for all values of the params"), allowed - radius)
    }));
    let results = vec![
        ("K", (&law.k).into()),
        ("L", (&law.h).into()),
        ("P", (&p).into()),
        ("cost_bound", Figure::Number(cost_bound)),
        ("radius", Figure::Number(radius)),
        ("vertices", Figure::Count(loops.len())),
        ("iterations", Figure::Count(rounds)),
    ];
    Ok(Design { results, claims, warnings: Vec::new(), program: Some(program) })
}
