//! From the state to the input: the traced algebra, cut into the circuits of a step.

use ctl_numerics::Matrix;
use ctl_numerics::stagewise::{Address, Code, Tables, WRITTEN};

use super::Planner;
use super::givens::Sources;
use super::stages::{Stage, Symbols, Written};
use super::target::Target;
use crate::Result;
use crate::program::trace::algebra::{moved, times};
use crate::program::trace::{Tracer, Wire, wires};
use crate::program::{Builder, Given, Memo, Quantity, Selector, Table, Vector};

/// The slices of the runtime's `Reading`.
const CONSTANTS: usize = 0;
const ONCE: usize = 1;
const SCHEDULED: usize = 2;
const PREVIEWED: usize = 3;
const PLAN: usize = 4;
const RECORD: usize = 5;

/// What a law starts from.
#[derive(Clone, Copy)]
pub struct Known {
    pub state: Vector,
    /// Empty without `track`.
    pub disturbance: Vector,
    pub sources: Sources<Vector>,
}

/// Symbols for what stays the same throughout a step.
struct Step<'t> {
    tracer: &'t Tracer,
    held: Vec<Wire<'t>>,
    state: Vec<Wire<'t>>,
    disturbance: Vec<Wire<'t>>,
    /// The last call's target, if Newton's method goes on from there.
    last_target: Vec<Wire<'t>>,
    target: Option<Target<'t>>,
}

/// The givens that the matrices depend on, and the circuit for what depends on nothing else.
struct Constants<'t> {
    modelled: Vec<usize>,
    values: Vec<Wire<'t>>,
    memo: Option<Memo>,
}

fn outputs<'t>(parts: &[Written<'t>]) -> Vec<Wire<'t>> {
    parts.iter().flat_map(Written::outputs).collect()
}

fn symbols_of<'t>(wires: impl IntoIterator<Item = Wire<'t>>) -> Vec<Wire<'t>> {
    wires.into_iter().filter(|wire| wire.number().is_none()).collect()
}

fn addressed<'t>(wires: &[Wire<'t>], slice: usize) -> Vec<(Wire<'t>, Address)> {
    wires.iter().enumerate().map(|(entry, &wire)| (wire, [slice, entry])).collect()
}

impl Planner<'_> {
    /// The input's deviation, before any guard.
    pub fn law(&self, builder: &mut Builder, known: Known) -> Result<Vector> {
        let (model, tracer) = (&self.model, Tracer::default());
        let held = model.givens.as_known(&tracer.inputs(model.givens.entries.len()), Wire::Number);
        let [state, disturbance] =
            [known.state, known.disturbance].map(|own| tracer.inputs(builder.size(own)));
        let mut last_target = Vec::new();
        let target = self.steady.as_ref().map(|steady| {
            let fixed = steady.solve(model, &wires(&steady.centre), &held, &disturbance);
            if model.is_linear() || symbols_of(fixed.unknowns.clone()).is_empty() {
                return fixed;
            }
            last_target = tracer.inputs(steady.centre.len());
            steady.solve(model, &last_target, &held, &disturbance)
        });
        let step = Step { tracer: &tracer, held, state, disturbance, last_target, target };
        match (self.horizon, &self.regulator, &step.target) {
            (None, Some(regulator), Some(Target { z, .. })) => {
                let gain = regulator.at(model, &step.held);
                let input = moved(&z[model.states..], -1.0, &times(&gain, &moved(&step.state, -1.0, z)));
                let modelled = self.modelled(&step, &gain.concat());
                let constants = self.constants(builder, &step, modelled, &input);
                let values = self.recall(builder, &constants, known.sources);
                Ok(self.once(builder, &step, known, (&constants, values), input))
            }
            _ => self.plan(builder, &step, known),
        }
    }

    fn modelled(&self, step: &Step, matrices: &[Wire]) -> Vec<usize> {
        let is_read = step.tracer.are_read(&step.held, matrices);
        (0..step.held.len()).filter(|&i| is_read[i] && step.held[i].number().is_none()).collect()
    }

    fn constants<'t>(
        &self,
        builder: &mut Builder,
        step: &Step<'t>,
        modelled: Vec<usize>,
        outputs: &[Wire<'t>],
    ) -> Constants<'t> {
        let inputs = Vec::from_iter(modelled.iter().map(|&i| step.held[i]));
        let values = step.tracer.frontier([&[], &inputs], outputs);
        let memo = (!values.is_empty()).then(|| builder.memo(step.tracer.between(&[&inputs], &values).0));
        Constants { modelled, values, memo }
    }

    /// These entries of what is told, at each of these steps. `None` is the horizon's end, which a mission comes nearer to.
    fn told(
        &self,
        builder: &mut Builder,
        name: &'static str,
        sources: Sources<Vector>,
        entries: &[usize],
        steps: &[Option<usize>],
    ) -> Vector {
        let (givens, horizon) = (&self.model.givens, self.horizon.unwrap_or(0));
        let left = self.steps_left(builder).unwrap_or_else(|| builder.constant("steps", &[]));
        let [a, b, c, d] = sources;
        let [told] = builder.trace([a, b, c, d, left], [name], |[a, b, c, d, left]| {
            let sources = [a, b, c, d];
            let all = Vec::from_iter((0..=horizon).map(|step| givens.told(&sources, step)));
            let end = left.first().copied().unwrap_or(Wire::Number(horizon as f64));
            let value = |step: Option<usize>, i: usize| match step {
                Some(step) => all[step][i],
                None => end.pick(&Vec::from_iter(all.iter().map(|own| own[i]))),
            };
            [steps
                .iter()
                .flat_map(|&step| entries.iter().map(move |&i| (step, i)))
                .map(|(step, i)| value(step, i))
                .collect()]
        });
        told
    }

    fn steps_left(&self, builder: &mut Builder) -> Option<Vector> {
        let horizon = self.horizon.filter(|_| self.is_mission)?;
        let left = (0..horizon).map(|done| Matrix::scalar((horizon - done) as f64));
        Some(builder.affine("steps", Table::by(Selector::Step, left), &[]))
    }

    fn recall(&self, builder: &mut Builder, constants: &Constants, sources: Sources<Vector>) -> Vector {
        let Some(memo) = &constants.memo else { return builder.constant("constants", &[]) };
        let input = self.told(builder, "modelled", sources, &constants.modelled, &[None]);
        builder.recall(memo, input)
    }

    /// The outputs, from the constants and from what the step knows. It also moves the target on.
    fn once<'t>(
        &self,
        builder: &mut Builder,
        step: &Step<'t>,
        known: Known,
        constants: (&Constants<'t>, Vector),
        mut outputs: Vec<Wire<'t>>,
    ) -> Vector {
        let entries = Vec::from_iter((0..step.held.len()).filter(|&i| step.held[i].number().is_none()));
        let held = self.told(builder, "held", known.sources, &entries, &[None]);
        let steady = self.steady.as_ref().zip(step.target.as_ref()).filter(|_| !step.last_target.is_empty());
        let (count, last) = (
            outputs.len(),
            steady.map(|(steady, _)| builder.memory("target", &Matrix::column(&steady.centre))),
        );
        outputs.extend(steady.iter().flat_map(|(_, target)| &target.unknowns));
        let symbols = [
            &constants.0.values[..],
            &symbols_of(step.held.clone()),
            &step.state,
            &step.disturbance,
            &step.last_target,
        ];
        let (circuit, is_read) = step.tracer.between(&symbols, &outputs);
        let vectors =
            [constants.1, held, known.state, known.disturbance].into_iter().chain(last).zip(is_read);
        let all = builder.circuit(
            "once",
            circuit,
            vectors.filter(|(_, is_read)| *is_read).map(|(vector, _)| vector).collect(),
        );
        if let Some(last) = last {
            let next = builder.slice("next_target", all, count..outputs.len(), 0);
            builder.store(last, next);
        }
        all
    }

    fn plan(&self, builder: &mut Builder, step: &Step, known: Known) -> Result<Vector> {
        let (model, tracer) = (&self.model, step.tracer);
        let window = model.width() + model.states;
        let staged = Vec::from_iter((0..step.held.len()).filter(|&i| model.givens.entries[i].is_staged()));
        let stage = || Stage {
            plan: if model.is_linear() { vec![Wire::ZERO; window] } else { tracer.inputs(window) },
            told: [(); 2].map(|()| {
                let mut told = step.held.clone();
                staged.iter().zip(tracer.inputs(staged.len())).for_each(|(&i, own)| told[i] = own);
                told
            }),
        };
        let symbols = Symbols {
            swept: stage(),
            present: stage(),
            held: step.held.clone(),
            disturbance: step.disturbance.clone(),
            weight: tracer.inputs(model.states * (model.states + 1) / 2),
            first: tracer.inputs(window),
            second: tracer.inputs(4),
        };
        let mut algebra = self.algebra(&symbols, step.target.as_ref());

        // 1. Which givens the matrices depend on.
        let modelled = self.modelled(step, &algebra.matrices);
        let copies = |i: usize| symbols.swept.told.each_ref().map(|told| told[i]);
        let (scheduled, previewed): (Vec<usize>, Vec<usize>) =
            staged.iter().partition(|&&i| tracer.are_read(&copies(i), &algebra.matrices).contains(&true));

        // 2. What is kept for later parts: in the record, for the step, and among the constants.
        let (later, constant) =
            (outputs(&algebra.parts[1..]), Vec::from_iter(modelled.iter().map(|&i| step.held[i])));
        let swept = [
            symbols_of(symbols.swept.plan.clone()),
            symbols.weight.clone(),
            scheduled.iter().flat_map(|&i| copies(i)).collect(),
        ];
        let mut record = tracer.frontier([&constant, &swept.concat()], &later);
        let recorded = addressed(&record, RECORD);
        let (rows, slopes) = self.rows(&algebra, &mut record);
        algebra.parts[0].entries.extend(addressed(&record, WRITTEN + 1));
        let of_step =
            [symbols_of(step.held.clone()), step.disturbance.clone(), step.last_target.clone()].concat();
        let once = [step.state.clone(), tracer.frontier([&constant, &of_step], &later)].concat();
        let next_target = step
            .target
            .iter()
            .flat_map(|target| target.unknowns.clone())
            .filter(|_| !step.last_target.is_empty());
        let everything = [outputs(&algebra.parts), once.clone(), next_target.collect()].concat();
        let constants = self.constants(builder, step, modelled, &everything);

        // 3. The parts.
        let mut addresses = [addressed(&constants.values, CONSTANTS), addressed(&once, ONCE)].concat();
        for stage in [&symbols.swept, &symbols.present] {
            addresses.extend(addressed(&stage.plan, PLAN));
            for (entries, slice) in [(&scheduled, SCHEDULED), (&previewed, PREVIEWED)] {
                addresses.extend(addressed(
                    &Vec::from_iter(stage.told.iter().flat_map(|told| entries.iter().map(|&i| told[i]))),
                    slice,
                ));
            }
        }
        addresses
            .extend([addressed(&symbols.first, WRITTEN), addressed(&symbols.second, WRITTEN + 1)].concat());
        let code = |(index, own): (usize, &Written)| {
            // The passes are given nothing but the constants and the record, so that comes first.
            let own_addresses =
                if index == 0 { addressed(&symbols.weight, WRITTEN) } else { recorded.clone() };
            let (circuit, reads) = tracer.extract(&[&own_addresses[..], &addresses].concat(), &own.outputs());
            Code {
                part: own.part,
                circuit,
                reads,
                writes: own.entries.iter().map(|&(_, address)| address).collect(),
            }
        };
        let parts = algebra.parts.iter().enumerate().map(code).collect();
        let sizes =
            self.sizes([record.len(), scheduled.len(), previewed.len(), constants.values.len()], &slopes)?;
        let scales = ctl_numerics::reciprocals(&self.survey.units[..model.states]);
        let (late_rows, centre) = (self.late_rows(&algebra)?, self.survey.rest.centre.clone());
        let plan = builder.add_stagewise(Tables { sizes, rows, slopes, late_rows, centre, scales }, parts);

        // 4. The step, and the part of it that needs no state.
        let steps = Vec::from_iter((0..=sizes.horizon).map(Some));
        let prepared = |builder: &mut Builder, sources: Sources<Vector>| Given {
            constants: self.recall(builder, &constants, sources),
            scheduled: self.told(builder, "scheduled", sources, &scheduled, &steps),
            present: None,
            steps: self.steps_left(builder),
        };
        builder.offer_preparation(|builder| {
            let sources = model.givens.sources(builder, known.sources[1]);
            prepared(builder, sources)
        });
        let given = prepared(builder, known.sources);
        let once = self.once(builder, step, known, (&constants, given.constants), once);
        let previewed = self.told(builder, "previewed", known.sources, &previewed, &steps);
        let input = builder.stagewise(Given { present: Some([once, previewed]), ..given });
        self.report_plan(builder, plan, sizes.horizon);
        Ok(input)
    }

    fn report_plan(&self, builder: &mut Builder, plan: Vector, horizon: usize) {
        let model = &self.model;
        for (quantity, entries, later) in [
            (Quantity::PlannedInputs, model.states..model.width(), 0),
            (Quantity::PlannedStates, 0..model.own, 1),
        ] {
            builder.report_steps(quantity, entries.len(), |builder| {
                let [shown] = builder.trace([plan], ["shown"], |[plan]| {
                    let places =
                        (later..horizon + later).flat_map(|stage| entries.clone().map(move |i| (stage, i)));
                    [places
                        .map(|(stage, i)| {
                            plan[1 + stage * model.width() + i] + Wire::Number(model.operating[i])
                        })
                        .collect()]
                });
                shown
            });
        }
    }
}

impl<'t> Written<'t> {
    fn outputs(&self) -> Vec<Wire<'t>> {
        self.entries.iter().map(|&(wire, _)| wire).chain(self.value).collect()
    }
}
