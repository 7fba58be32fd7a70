//! A plant's poles and zeros, and what is not controllable or observable, for `ctlc explain`.

use ctl_numerics::peak_gain::System;
use ctl_numerics::reach::{Motion, all_unreached};
use ctl_numerics::{Complex, Matrix, Time};

use super::explain::{Blocks, SHOWN, line};
use super::output::headed;
use crate::front::expr::{Graph, Tape, Term};
use crate::front::model::{Feature, Model, Plant, Point, Role, Task};
use crate::wording;

/// Of more poles or zeros than this, only the least stable are shown.
const MOST_ROOTS: usize = 24;
/// Each step of the search for zeros takes n³ operations, and a delay line has n steps.
const MOST_STATES_FOR_ZEROS: usize = 150;

/// At the operating point of its first controller that has one, or else at zero.
pub fn of_plant(model: &Model, plant: &Plant) -> Blocks {
    let is_linearising =
        |task: &Task| task.plant.name.text == plant.name.text && task.controller.linearize.is_some();
    let task = model.tasks().find(is_linearising);
    let (plant, point) =
        task.map_or_else(|| (plant, plant.rest_point()), |task| (task.plant, task.operating_point()));
    let outputs = plant.outputs.iter().flat_map(|output| output.terms.iter().copied());
    let whole = Tape::new(&model.graph, &Vec::from_iter(plant.dynamics.iter().copied().chain(outputs)));
    let linearised = task.map_or("linearised at zero".to_owned(), |task| {
        format!("linearised at the operating point of `{}`", task.controller.name.text)
    });
    let delayed = plant.delayed_in(&whole);
    let notes = [
        (true, if plant.time == Time::Discrete { "in z" } else { "in s" }),
        (whole.beyond(&plant.variables(), 0..=1).is_some(), &linearised),
        (plant.params().next().is_some(), "at the nominal params"),
        (plant.with_role(Role::is_unknown).next().is_some(), "with the unknowns at their guesses, or zero"),
        (plant.delay().is_some(), "at the least delay"),
        (plant.time == Time::Continuous && !delayed.is_empty(), "the zeros are those without the dead times"),
    ];
    let notes = Vec::from_iter(notes.into_iter().filter(|(holds, _)| *holds).map(|(_, note)| note));
    let mut blocks = vec![line("form", notes.join("; "))];
    blocks.extend(in_each_mode(plant, &point, |point| {
        let linear = Linear { graph: &model.graph, plant, point };
        linear.blocks().unwrap_or_else(|| vec![line("poles", "none, since the plant has no derivative here")])
    }));
    blocks
}

/// What this controller's readings do not see. Nothing, if it observes the state.
pub fn of_readings(task: &Task) -> Blocks {
    if !task.has(Feature::OutputFeedback) {
        return Vec::new();
    }
    in_each_mode(task.plant, &task.operating_point(), |point| {
        let linear = Linear { graph: task.graph, plant: task.plant, point };
        Vec::from_iter(linear.unobservable(&task.sensed_terms(), "what is observed"))
    })
}

fn in_each_mode(plant: &Plant, point: &Point, blocks: impl Fn(&Point) -> Blocks) -> Blocks {
    let Some((signal, chain)) = plant.mode() else { return blocks(point) };
    let in_mode = |index: usize| {
        let mut point = point.clone();
        point[signal.slots.start] = (index + 1) as f64;
        (format!("mode {}", chain.label(index)), headed(blocks(&point)))
    };
    let rest = (chain.count() > SHOWN).then(|| line("...", format!("{} modes in all", chain.count())));
    (0..chain.count().min(SHOWN)).map(in_mode).chain(rest).collect()
}

/// A signal whose past is read.
struct Line {
    term: Term,
    /// Its slope in the present states and inputs.
    source: Matrix,
    /// Each age at which it is read, with the effect of that.
    taps: Vec<(usize, Matrix)>,
}

struct Linear<'l> {
    graph: &'l Graph,
    plant: &'l Plant,
    point: &'l Point,
}

impl Linear<'_> {
    fn blocks(&self) -> Option<Blocks> {
        let Self { plant, .. } = self;
        let (own, delayed_inputs) = self.system(&[])?;
        let poles = own.a.eigenvalues()?;
        let mut blocks = vec![line("poles", self.roots(poles, &own.a))];
        let all = Vec::from_iter(plant.outputs.iter().flat_map(|output| output.terms.iter().copied()));
        if own.b.cols() > 0 {
            let each = plant
                .outputs
                .iter()
                .take(SHOWN)
                .map(|output| (format!("`{}`", output.port.name.text), &output.terms));
            let together = (plant.outputs.len() > 1).then(|| ("all outputs".to_owned(), &all));
            let zeros =
                each.chain(together).map(|(name, terms)| line(&format!("to {name}"), self.zeros(terms)));
            blocks.push(("zeros".to_owned(), headed(zeros.collect())));
            let unreached = all_unreached(plant.time, &own.a, &own.b.beside(&delayed_inputs), SHOWN + 1);
            blocks.push(("controllable".to_owned(), self.verdict(unreached, "no input reaches")));
        }
        blocks.extend(self.unobservable(&all, "the outputs").filter(|_| !all.is_empty()));
        Some(blocks)
    }

    fn zeros(&self, outputs: &[Term]) -> String {
        let Some((system, _)) = self.system(outputs) else {
            return "unknown, since it has no derivative here".to_owned();
        };
        let zeros =
            (system.a.rows() <= MOST_STATES_FOR_ZEROS).then(|| system.zeros(self.plant.time)).flatten();
        zeros.map_or("not computed for a plant of this size".to_owned(), |zeros| self.roots(zeros, &system.a))
    }

    fn unobservable(&self, outputs: &[Term], what: &str) -> Option<(String, Vec<String>)> {
        let (System { a, c, .. }, _) = self.system(outputs)?;
        let unseen = all_unreached(self.plant.time, &a.t(), &c.t(), SHOWN + 1);
        let mut lines = self.verdict(unseen, "nothing sees");
        lines[0] += &format!(", from {what}");
        Some(("observable".to_owned(), lines))
    }

    /// From the inputs to these terms. In discrete time, delay lines follow the plant's states. In continuous time a dead
    /// time counts as zero; so each input's effects after one come too, since they cannot cancel the others.
    fn system(&self, outputs: &[Term]) -> Option<(System, Matrix)> {
        let Self { graph, plant, point } = *self;
        let tape = Tape::new(graph, &[&plant.dynamics[..], outputs].concat());
        let (states, inputs) = (plant.slots(Role::is_state), plant.slots(Role::is_input));
        let present = [states.clone(), inputs.clone()].concat();
        let slope = |tape: &Tape, slots: &[usize]| tape.jacobian(point, slots).ok();

        let mut lines: Vec<Line> = Vec::new();
        for delayed in plant.delayed_in(&tape) {
            let (source, effect) =
                (slope(&Tape::new(graph, &[delayed.source]), &present)?, slope(&tape, &[delayed.slot])?);
            let tap = (if plant.time == Time::Discrete { delayed.time as usize } else { 0 }, effect);
            match lines.iter_mut().find(|line| line.term == delayed.source) {
                _ if source.is_zero() || tap.1.is_zero() => {}
                Some(line) => line.taps.push(tap),
                None => lines.push(Line { term: delayed.source, source, taps: vec![tap] }),
            }
        }
        let length = |taps: &[(usize, Matrix)]| taps.iter().map(|(age, _)| *age).max().unwrap_or(0);
        let size = states.len() + lines.iter().map(|line| length(&line.taps)).sum::<usize>();
        (size <= crate::capacity::AUGMENTED.most).then_some(())?;
        let all = Matrix::identity(size + inputs.len());
        let now = all.row_range(0..states.len()).above(&all.row_range(size..all.rows()));
        let mut rows = slope(&tape, &present)? * &now;
        let (mut shifts, mut late) = (Matrix::zeros(0, all.rows()), Matrix::zeros(states.len(), 0));
        for Line { source, taps, .. } in &lines {
            let first = states.len() + shifts.rows();
            let ages = (source * &now).above(&all.row_range(first..first + length(taps)));
            for (age, effect) in taps {
                rows = rows + effect * ages.row_range(*age..age + 1);
                late = late.beside(&effect.block(0..states.len(), 0..usize::from(*age == 0)));
            }
            shifts = shifts.above(&ages.row_range(0..length(taps)));
        }
        let (next, read) =
            (rows.row_range(0..states.len()).above(&shifts), rows.row_range(states.len()..rows.rows()));
        let [a, c] = [&next, &read].map(|part| part.column_range(0..size));
        let [b, d] = [&next, &read].map(|part| part.column_range(size..all.rows()));
        Some((System { a, b, c, d }, late.above(&Matrix::zeros(shifts.rows(), late.cols()))))
    }

    /// The least stable first, each conjugate pair once, and with a count where they repeat.
    fn roots(&self, mut roots: Vec<Complex>, a: &Matrix) -> String {
        let time = self.plant.time;
        roots.sort_by(|p, q| time.decay(*p).total_cmp(&time.decay(*q)));
        let described = roots.into_iter().map(|root| self.root(root, a.map(f64::abs).spectral_radius()));
        let described = Vec::from_iter(described.filter(|(root, _)| root.im >= 0.0).map(|(_, text)| text));
        let counted = |alike: &[String]| match alike.len() {
            1 => alike[0].clone(),
            count => format!("{} ({count} times)", alike[0]),
        };
        let mut shown: Vec<String> = described.chunk_by(|p, q| p == q).map(counted).collect();
        if shown.len() > MOST_ROOTS {
            let rest = shown.split_off(MOST_ROOTS);
            shown.push(format!("{} more", rest.len()));
        }
        if shown.is_empty() { "none".to_owned() } else { shown.join(", ") }
    }

    /// Without what is mere rounding against this pace, and in words.
    fn root(&self, root: Complex, pace: f64) -> (Complex, String) {
        const ROUNDING: f64 = 1e-12;
        /// A double root splits by about this share of itself.
        const SPLIT: f64 = 1e-7;
        let clean =
            |part: f64| if part.abs() < (ROUNDING * pace).max(SPLIT * root.norm()) { 0.0 } else { part };
        let root = Complex::new(clean(root.re), clean(root.im));
        let note = if self.plant.time.decay(root) < -SPLIT * root.norm() { " (unstable)" } else { "" };
        (root, wording::pole(root) + note)
    }

    /// A delay line only follows the plant's states, so a motion of its own is no fault of theirs.
    fn verdict(&self, motions: Vec<Motion>, fault: &str) -> Vec<String> {
        let own = self.plant.dynamics.len();
        let described = |motion: &Motion| {
            let states = Vec::from_iter(motion.states.iter().copied().filter(|&i| i < own));
            let (pole, text) = self.root(motion.pole, motion.pace);
            let verdict = if self.plant.time.decay(pole) > 0.0 {
                "; it is stable"
            } else {
                "; no feedback can make it stable"
            };
            (!states.is_empty()).then(|| {
                format!(
                    "{fault} the pole at {text}, which moves {}{verdict}",
                    self.plant.describe_states(states)
                )
            })
        };
        let mut lines: Vec<String> = motions.iter().take(SHOWN).filter_map(described).collect();
        lines.dedup();
        lines.extend((motions.len() > SHOWN).then(|| "and more".to_owned()));
        [vec![if lines.is_empty() { "yes" } else { "no" }.to_owned()], lines].concat()
    }
}
