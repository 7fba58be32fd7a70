//! The terminal set and the first-step set, in coordinates in which the states are of like size, and the inputs too.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;
use ctl_numerics::polytope::projection::Projector;
use ctl_numerics::polytope::skeleton::Failure;
use ctl_numerics::polytope::{Face, Polytope};

use super::noise::{Margins, row_of, support};
use crate::capacity;
use crate::certify::{Claim, greatest};
use crate::front::model::Task;
use crate::problem::unsolvable::ill_conditioned;
use crate::synth::Progress;
use crate::tamper::tamper;

const MOST_ROUNDS: usize = 500;
/// Vertices held against a face, in all rounds together. This is about a minute.
const MOST_WORK: usize = 20_000_000_000;
/// As shares of a face's bound: by how much the first-step set may still shrink, since it settles only in the limit; and
/// by how much the terminal set may be left, since a face that cuts off next to nothing is dropped.
const SETTLED: f64 = 1e-6;
const INVARIANT: f64 = 1e-7;

pub struct Problem {
    pub margins: Margins,
    pub b: Matrix,
    pub k: Matrix,
    /// Z₁ to Z_L and U₀ to U_{L−1}.
    pub states: Vec<Polytope>,
    pub inputs: Vec<Polytope>,
    /// A large box that bounds every set.
    pub frame: Polytope,
    pub discarded: Option<usize>,
}

pub struct Sets {
    pub terminal: Polytope,
    /// Z_I, and those of its faces that the plan's other limits do not imply.
    pub first_step: Polytope,
    pub needed: Polytope,
    /// Of C: the states that have a plan, and always will.
    pub vertices: Vec<Vec<f64>>,
    pub claims: [Claim; 2],
}

fn shrunk(set: &Polytope, margin: impl Fn(&Matrix) -> f64) -> Polytope {
    Polytope::new(
        set.faces
            .iter()
            .map(|face| Face { bound: face.bound - margin(&row_of(face)), row: face.row.clone() }),
    )
}

/// By how much, as a share of a bound, `set` pokes out of `within`.
fn excess(set: &Polytope, within: &Polytope) -> f64 {
    let beyond =
        |face: &Face| if set.faces.contains(face) { 0.0 } else { set.support(&face.row) / face.bound - 1.0 };
    greatest(within.faces.iter().map(beyond))
}

impl Problem {
    pub fn solve(&self, progress: Progress) -> Result<Sets, Failure> {
        let (steps, margins) = (self.states.len(), &self.margins);
        let mut projector = Projector { most_faces: capacity::PROJECTED.most, work: MOST_WORK };
        let (invariant, invariance) = self.invariant()?;
        let terminal = shrunk(&invariant, |row| margins.along(row, self.discarded, steps)[steps]);
        let mut reaching = self.states[steps - 1].and(&terminal);
        for step in (1..steps).rev() {
            progress(&format!("the states with a plan at step {step}"));
            reaching = self.states[step - 1].and(&self.before(&mut projector, &reaching, step)?);
        }
        let reaching = projector.pruned(&reaching)?.0;

        let spread = margins.first_step();
        let mut wider = self.before(&mut projector, &reaching, 0)?;
        for round in 1..=MOST_ROUNDS {
            let (set, skeleton) = projector.pruned(&wider)?;
            progress(&format!("round {round} of the first-step set, with {} faces", set.faces.len()));
            let first_step = shrunk(&set, |row| support(row, &spread));
            let targets = reaching.and(&first_step);
            wider = self.before(&mut projector, &targets, 0)?;
            if wider.faces.iter().all(|face| skeleton.support(&face.row) <= (1.0 + SETTLED) * face.bound) {
                let mut kept = projector.pruned(&targets)?.0;
                tamper("first-step set", kept.faces.iter_mut().map(|face| &mut face.bound));
                let needed =
                    Polytope::new(kept.faces.iter().filter(|face| !reaching.faces.contains(face)).cloned());
                let text = "whatever the noise does within its bounds, a plan leads to an observation in the first-step set";
                let claims = [invariance, Claim::proved(text, SETTLED - excess(&kept, &first_step))];
                return Ok(Sets { terminal, first_step, needed, vertices: skeleton.vertices(), claims });
            }
        }
        Err(Failure::TooLarge)
    }

    /// The states from which an input of this step reaches `set`.
    fn before(&self, projector: &mut Projector, set: &Polytope, step: usize) -> Result<Polytope, Failure> {
        Ok(projector.reaching(set, &self.b, &self.inputs[step])?.before(&self.margins.a).and(&self.frame))
    }

    /// X_f: the states from which the LQR law keeps the first step's limits for ever.
    fn invariant(&self) -> Result<(Polytope, Claim), Failure> {
        let closed = &self.margins.closed;
        let generators = self.margins.increment.beside(&(&self.b * &self.k * &self.margins.blur));
        let earlier = |set: &Polytope| shrunk(set, |row| support(row, &generators)).before(closed);
        let limits = self.states[0].before(closed).and(&self.inputs[0].before(&-&self.k));
        let (mut set, mut waiting) = (Polytope::default(), limits.and(&self.frame));
        while !waiting.faces.is_empty() {
            if waiting.faces.iter().any(|face| face.bound <= 0.0) {
                return Err(Failure::Empty);
            } else if set.faces.len() > capacity::FACES.most {
                return Err(Failure::TooLarge);
            }
            waiting.faces.retain(|face| set.is_cut_by(face));
            set = set.and(&waiting);
            waiting = earlier(&waiting);
        }
        set.prune();
        tamper("terminal set", set.faces.iter_mut().map(|face| &mut face.bound));
        let text = "the LQR law never leaves the terminal set, nor the limits from within it";
        let claim = Claim::proved(text, INVARIANT - excess(&set, &earlier(&set).and(&limits)));
        Ok((set, claim))
    }
}

pub fn refusal(task: &Task, failure: Failure) -> Diagnostic {
    match failure {
        Failure::Empty => Diagnostic::new(Code::Numerical, task.span(), "no set of states around zero was found that is invariant within the limits, once they are tightened for the noise under the LQR gain")
            .help("widen the limits, above all the inputs'; or shorten the horizon, weigh the inputs more, or use a finer sensor"),
        Failure::TooLarge => {
            let message = format!("the set of states that have a plan is too intricate; ctlc takes up to {} faces", capacity::PROJECTED.most);
            Diagnostic::new(Code::Limit, task.span(), message).help(capacity::PROJECTED.help)
        }
        Failure::Unbounded | Failure::Numerical => ill_conditioned(task, "the projection of the limits"),
    }
}
