//! `linearize`: the operating point, with each `?` solved for, and each `tf` at rest.

use std::ops::Range;

use ctl_dsl::ast::{Assignment, Expr, Name};
use ctl_dsl::{Code, Diagnostic, Span};

use super::coerce::{filled, varies};
use super::{Checker, given_once};
use crate::front::expr::{Slot, Tape, Term};
use crate::front::model::{Balance, Condition, Draw, Placed, Plant, Point, Role, Roots, Signal, Start};
use crate::{Result, wording};

impl Checker<'_> {
    pub fn operating_point(
        &mut self,
        values: &[Assignment],
        plant: &Plant,
        span: Span,
    ) -> Result<Vec<Start>> {
        given_once(values.iter().map(|value| &value.name))?;
        let mut point = plant.rest_point();
        let mut named: Vec<(&Name, &Signal)> = Vec::new();
        let mut holes = Vec::new();
        let mut goals = Vec::new();
        for Assignment { name, value } in values {
            if let Some(output) = plant.outputs.iter().find(|output| output.port.name.text == name.text) {
                let wanted = self.numbers(value, output.port.size)?;
                let goal =
                    |(&term, value)| Placed { value: Condition { term, value, kept: None }, span: name.span };
                goals.extend(output.terms.iter().zip(wanted).map(goal));
                continue;
            }
            let allowed = |role: &Role| role.is_state() || role.is_input() || role.is_disturbance();
            let signal = self.signal(name, plant, allowed, "states, inputs, disturbances and outputs")?;
            for (slot, entry) in signal.slots.clone().zip(self.entries_or_holes(value, signal.port.size)?) {
                match entry {
                    Some(number) => point[slot] = number,
                    None => holes.push(slot),
                }
            }
            named.push((name, signal));
        }
        if let Some(goal) = goals.first().filter(|_| holes.is_empty() && plant.realised.is_empty()) {
            return Err(Diagnostic::new(
                Code::Statement,
                goal.span,
                "an output's value needs a `?` to solve for",
            )
            .help("write, say, `linearize y = 2, x = ?, u = ?;`, or give the states themselves"));
        }
        let point = self.trimmed(plant, point, &holes, &goals, span)?;
        named.extend(plant.realised_states().map(|signal| (&signal.port.name, signal)));
        let start = |(name, signal): (&Name, &Signal)| Start {
            name: name.clone(),
            value: Draw::Fixed(point[signal.slots.clone()].to_vec()),
            is_normal: true,
        };
        Ok(named.into_iter().map(start).collect())
    }

    /// Where the transfer functions of a simulated plant start, under an operating point that was given for another.
    pub fn resting_transfers(
        &self,
        plant: &Plant,
        linearize: &Placed<Vec<Start>>,
    ) -> Result<Vec<(Range<Slot>, Draw)>> {
        let mut point = plant.rest_point();
        for Start { name, value, .. } in &linearize.value {
            if let (Some(signal), Draw::Fixed(values)) = (plant.signal(&name.text), value)
                && (signal.role.is_state() || signal.role.acts())
                && signal.port.size == values.len()
            {
                point[signal.slots.clone()].copy_from_slice(values);
            }
        }
        let point = self.trimmed(plant, point, &[], &[], linearize.span)?;
        let start =
            |signal: &Signal| (signal.slots.clone(), Draw::Fixed(point[signal.slots.clone()].to_vec()));
        Ok(plant.realised_states().map(start).collect())
    }

    /// `None` for each `?`.
    fn entries_or_holes(&mut self, expr: &Expr, size: usize) -> Result<Vec<Option<f64>>> {
        let grid = self.grid_with_holes(expr)?;
        let entry = |term: Term| match term.is_hole() {
            true => Ok(None),
            false => {
                self.bounded(vec![term], expr.span)?[0].number().map(Some).ok_or_else(|| varies(expr.span))
            }
        };
        filled(&grid, size, expr.span)?.into_iter().map(entry).collect()
    }

    /// `point`, with the holes and the states of each `tf` solved for.
    fn trimmed(
        &self,
        plant: &Plant,
        point: Point,
        holes: &[Slot],
        goals: &[Placed<Condition>],
        span: Span,
    ) -> Result<Point> {
        let unknowns = [holes, &plant.realised].concat();
        if unknowns.is_empty() {
            return Ok(point);
        }
        let states = plant.slots(Role::is_state);
        let resting = plant.resting_conditions();
        let attempt = |entries: &[usize]| {
            let conditions = entries.iter().map(|&i| resting[i]).chain(goals.iter().map(|goal| goal.value));
            Balance::new(&self.graph, plant, conditions.collect(), &point, &unknowns).solve(holes)
        };
        // Whether an equation without unknowns must rest is for the design to say.
        let mut entries: Vec<usize> = (0..states.len()).collect();
        entries.retain(|&i| {
            plant.realised.contains(&states[i]) || plant.involves(&self.graph, &resting[i], &unknowns)
        });
        let mut roots = attempt(&entries);
        if matches!(roots, Roots::None(_)) && holes.is_empty() {
            // A `tf` rests under its own input, whatever that does to the states that it drives.
            entries.retain(|&i| plant.realised.contains(&states[i]));
            roots = attempt(&entries);
        }
        if let Roots::None(_) = roots {
            // So it is for a state that only sums others up, such as a cart's position at a steady speed.
            let is_read = |i: usize| {
                let others = resting.iter().enumerate().filter(|&(j, _)| j != i).map(|(_, other)| other);
                others
                    .chain(goals.iter().map(|goal| &goal.value))
                    .any(|other| plant.involves(&self.graph, other, &states[i..=i]))
            };
            let needed =
                |&i: &usize| unknowns.contains(&states[i]) || is_read(i) || !self.is_integrator(plant, i);
            let fewer: Vec<usize> = entries.iter().copied().filter(needed).collect();
            if fewer.len() < entries.len()
                && let root @ Roots::One(_) = attempt(&fewer)
            {
                roots = root;
            }
        }
        match roots {
            Roots::One(point) => Ok(point),
            Roots::Several(slot, values) => Err(not_unique(plant, slot, values, span)),
            Roots::None(condition) => {
                let (place, label) = match entries.get(condition) {
                    Some(&i) => {
                        (plant.equations[i], format!("{} does not come to rest", plant.describe_states([i])))
                    }
                    None => (goals[condition - entries.len()].span, "this value is not reached".to_owned()),
                };
                Err(Diagnostic::new(Code::Structure, span, "no equilibrium with these values was found")
                    .label(place, label)
                    .help("change a value, or write `?` for one more; states and inputs that are left out are 0"))
            }
        }
    }

    /// Whether the state entry's rate of change is the same at every value of its own.
    fn is_integrator(&self, plant: &Plant, entry: usize) -> bool {
        let slot = plant.slots(Role::is_state)[entry];
        let tape = Tape::new(&self.graph, &plant.dynamics[entry..=entry]);
        let slope = tape.jacobian(&plant.rest_point(), &[slot]);
        tape.beyond(&[slot], 0..=1).is_none() && slope.is_ok_and(|slope| plant.time.drift(&slope).is_zero())
    }
}

fn not_unique(plant: &Plant, slot: Slot, values: [f64; 2], span: Span) -> Diagnostic {
    let mut entries =
        plant.signals.iter().flat_map(|signal| signal.slots.clone().zip(signal.port.entry_names()));
    let (_, name) = entries.find(|(own, _)| *own == slot).expect("a `?` is an entry of a signal");
    let [one, other] = values.map(wording::number);
    let message = format!("the equilibrium is not unique: `{name}` may be {one} or {other}");
    Diagnostic::new(Code::Structure, span, message).help(format!("write the value of `{name}` that you mean"))
}
