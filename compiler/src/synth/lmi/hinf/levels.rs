//! The search by Riccati equations for a plant without modes or params: which level to design at, and on which regular problem.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::hinf::{BISECTED, Law, Plant};

use super::{Goal, NEAR_ENOUGH, out_of_reach, vanishing};
use crate::certify::Claim;
use crate::front::model::Task;
use crate::problem::unsolvable::{ill_conditioned, not_stabilisable, not_stabilisable_from_outputs};
use crate::synth::Design;
use crate::{Result, wording};

/// The shares by which a singular problem is made regular, gentlest law first.
const SHARES: [f64; 9] = [1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9];
/// Once a tenth of the share lowers the least gain by less than this factor, the infimum is taken to lie within another such.
const SETTLED: f64 = 1.003;
/// A regular problem's gain counts as zero at this share of the plant's own, and a singular one's at this share of the
/// gentlest law's.
const FLOORS: [f64; 2] = [1e-6, 1e-2];

/// A law, for the plant or its regular neighbour.
pub struct Candidate {
    pub plant: Plant,
    pub law: Law,
    /// Its gain there is below the first, and must be below the second.
    pub level: f64,
    pub allowed: f64,
}

pub struct Search<'s> {
    pub task: &'s Task<'s>,
    pub goal: &'s Goal<'s>,
    pub plant: &'s Plant,
    /// The first claim of its design is that about the gain.
    pub certified: &'s dyn Fn(Candidate) -> Result<Design>,
}

impl Search<'_> {
    pub fn design(&self) -> Result<Design> {
        let Self { goal, plant, .. } = self;
        let regular = plant.is_regular();
        let floor = (FLOORS[0] * plant.typical_gain()).min(0.5 * goal.most());
        let exact = (regular == [true; 2]).then(|| plant.least_level(floor)).flatten();
        let mut unsound = None;
        if let Some(least) = exact {
            self.refuse_what_is_out_of_reach(least)?;
            match self.attain(plant, least, NEAR_ENOUGH * least / BISECTED)? {
                Some(mut design) if holds(&design) => {
                    design.warnings.extend((least == floor && goal.minimize).then(|| vanishing(goal)));
                    return Ok(design);
                }
                other => unsound = other,
            }
        } else if let Some(refusal) = self.obstacle() {
            return Err(refusal);
        }

        // Of the regular neighbours, the nearest that is needed comes first, and then ever gentler ones.
        let (neighbours, is_settled) = self.neighbours();
        for (tried, (neighbour, least)) in neighbours.iter().rev().enumerate() {
            let allowed =
                exact.map_or(least * NEAR_ENOUGH / SETTLED.powi(2), |exact| exact * NEAR_ENOUGH / BISECTED);
            match self.attain(neighbour, *least, allowed)? {
                Some(mut design) if holds(&design) => {
                    let falls_short = goal.minimize && exact.is_none() && (tried > 0 || !is_settled);
                    design.warnings.extend(falls_short.then(|| {
                        let message = "this problem is singular, and the design stops short of its infimum, which takes gains without bound";
                        Diagnostic::new(Code::Method, goal.span, message).help(cure(regular))
                    }));
                    return Ok(design);
                }
                other => unsound = unsound.or(other),
            }
        }
        let Some(least) = exact.or(neighbours.last().map(|(_, least)| *least)) else {
            return Err(ill_conditioned(self.task, "the Riccati equations of the gain"));
        };
        self.refuse_what_is_out_of_reach(least)?;
        // A law that fails only when sampled is kept, for its certificate to say so.
        unsound.filter(|design| design.claims[0].holds()).ok_or_else(|| {
            let fault = if least < goal.most() {
                "no law this near to it could be certified"
            } else {
                "that is not below the bound"
            };
            let message = format!("the least gain that was found is {}, but {fault}", wording::number(least));
            let span = goal.bound.map_or(goal.span, |bound| bound.span);
            let wider =
                self.task.controller.precision.pick("", "; or use `precision f64`, or a longer period");
            Diagnostic::new(Code::Numerical, span, message).help(cure(regular) + wider)
        })
    }

    fn refuse_what_is_out_of_reach(&self, least: f64) -> Result<()> {
        let bound =
            self.goal.bound.filter(|bound| bound.value < least && self.plant.is_out_of_reach(bound.value));
        bound.map_or(Ok(()), |bound| Err(out_of_reach(bound, "", least)))
    }

    fn obstacle(&self) -> Option<Diagnostic> {
        let Plant { time, a, b, sensors, .. } = self.plant;
        let refusal = match sensors {
            Some([c, _]) => not_stabilisable_from_outputs(self.task, *time, a, b, c),
            None => not_stabilisable(self.task, *time, a, b),
        }?;
        Some(match refusal.message.contains("`tf`") {
            true => refusal.help("a weight lies outside the loop, so its poles must be stable: write `tf(1, [1, 0.001])` for an integrator"),
            false => refusal,
        })
    }

    /// Each with its least gain, as far as they are needed; and whether that has come to rest.
    fn neighbours(&self) -> (Vec<(Plant, f64)>, bool) {
        let Self { goal, plant, .. } = self;
        let mut found: Vec<(Plant, f64)> = Vec::new();
        let mut floor = (FLOORS[0] * plant.typical_gain()).min(0.5 * goal.most());
        for share in SHARES {
            let neighbour = plant.regularised(share);
            let Some(least) = neighbour.least_level(floor) else { continue };
            if found.last().is_some_and(|(_, last)| *last < SETTLED * least && *last < goal.most()) {
                return (found, true);
            }
            if let Some(gentlest) = found.is_empty().then(|| neighbour.law(NEAR_ENOUGH * least)).flatten() {
                floor = floor.max(FLOORS[1] * plant.gain_under(&gentlest)).min(0.5 * goal.most());
            }
            found.push((neighbour, least));
            if least <= floor || (!goal.minimize && NEAR_ENOUGH * least < goal.most()) {
                break;
            }
        }
        (found, false)
    }

    /// Near the infimum the law grows without bound, so the level lies halfway to what is allowed: `near`, for a gain that is
    /// to be least.
    fn attain(&self, plant: &Plant, least: f64, near: f64) -> Result<Option<Design>> {
        let allowed = if self.goal.minimize { self.goal.most().min(near) } else { self.goal.most() };
        let level = 0.5 * (least + allowed);
        let law = (least < allowed).then(|| plant.law(level)).flatten();
        law.map(|law| (self.certified)(Candidate { plant: plant.clone(), law, level, allowed })).transpose()
    }
}

fn holds(design: &Design) -> bool {
    design.claims.iter().all(Claim::holds)
}

/// By whether the problems of control and of estimation are regular.
fn cure(regular: [bool; 2]) -> String {
    let cures = [
        "put every input into the gain's output, with any integrator or undamped motion",
        "let the gain's disturbance reach every reading directly, as a sensor's noise, and the input as a load",
    ];
    let needed = cures.into_iter().zip(regular).filter(|(_, is_regular)| !is_regular).map(|(cure, _)| cure);
    Vec::from_iter(needed.chain(["ask for less with `require gain(...) <= g;`"])).join("; or ")
}
