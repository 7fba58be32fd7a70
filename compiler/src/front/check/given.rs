//! `law u = ...;`

use ctl_dsl::ast::{self, Assignment, ControllerStatement as S, Expr};
use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::Time;

use super::{Checker, given_once};
use crate::front::expr::{Slot, TIME, Tape, Term};
use crate::front::model::{Aims, Branch, GivenLaw, Grid, KnownLaw, LawFilter, Plant, Ratio, Role, Transfer};
use crate::{Result, capacity};

impl Checker<'_> {
    pub fn given_law(
        &mut self,
        controller: &ast::Controller,
        plant: &Plant,
        aims: &Aims,
    ) -> Result<Option<GivenLaw>> {
        let laws = controller.statements.iter().filter_map(|statement| match &statement.kind {
            S::Law(law) => Some(law),
            _ => None,
        });
        let laws: Vec<&Assignment> = laws.collect();
        let Some(span) = laws.first().map(|law| law.value.span) else { return Ok(None) };
        given_once(laws.iter().map(|law| &law.name))?;

        // An observed output stands for its reading, and not for its expression.
        let mut readings = Vec::new();
        for observed in aims.measurements(plant) {
            let name = &observed.port.name;
            let slots = match self.scope().slots.get(&name.text).cloned() {
                Some(slots) => slots,
                None => {
                    let own = self.lookup(name).and_then(|value| self.as_grid(value, name.span))?;
                    let slots = self.fresh_slots(observed.port.size, name.span)?;
                    let terms = slots.clone().map(|slot| self.graph.read(slot, name.span)).collect();
                    self.arguments.push((name.text.clone(), Grid { terms, ..own }));
                    slots
                }
            };
            readings.extend(slots.cycle().take(observed.width()));
        }
        self.scope().law_filters = Some(Vec::new());
        let known = laws.iter().map(|law| self.known_law(law, plant)).collect::<Result<Vec<_>>>();
        let filters = self.scope().law_filters.take().unwrap_or_default();
        self.arguments.clear();
        let known = known?;

        let mut commands = Vec::new();
        for input in plant.with_role(Role::is_input).map(|input| &input.port.name) {
            let law = known.iter().find(|law| law.input.text == input.text).ok_or_else(|| {
                Diagnostic::new(Code::Statement, controller.name.span, format!("`{}` has no law", input.text))
                    .label(span, "this gives another input its law")
                    .help(format!("give every input one, as in `law {} = 0;`", input.text))
            })?;
            self.has_constant_gains(law, &filters, aims)?;
            self.is_linear_in_what_it_knows(law, &filters, plant, &readings)?;
            self.has_no_algebraic_loop(law, &filters, plant)?;
            commands.extend(&law.terms);
        }
        let tape = self.through_filters(&commands, &filters, |_| true);
        let measured = aims.measurements(plant).flat_map(|observed| observed.stacked_terms());
        let read = measured.zip(&readings).filter(|(_, slot)| tape.reads(&[**slot]).is_some());
        let read = read.map(|(term, _)| term).collect();
        Ok(Some(GivenLaw { commands, filters, readings, read, span }))
    }

    /// The terms, and the inputs of all such filters as they depend on.
    fn through_filters(&self, terms: &[Term], filters: &[LawFilter], counts: fn(&LawFilter) -> bool) -> Tape {
        let mut terms = terms.to_vec();
        let mut slots = Tape::new(&self.graph, &terms).slots_read();
        for filter in filters.iter().rev().filter(|filter| counts(filter)) {
            if slots.contains(&filter.output) {
                slots.extend(Tape::new(&self.graph, &[filter.input]).slots_read());
                terms.push(filter.input);
            }
        }
        Tape::new(&self.graph, &terms)
    }

    fn has_constant_gains(&self, law: &KnownLaw, filters: &[LawFilter], aims: &Aims) -> Result<()> {
        let tunables = Vec::from_iter(aims.tunables.iter().flat_map(|tunable| tunable.slots.clone()));
        match self.through_filters(&law.terms, filters, |_| true).reads(&tunables) {
            None => Ok(()),
            Some(_) => Err(Diagnostic::new(Code::Statement, law.span, "a law cannot read a `tunable`").help(
                "it is certified for one value of its gains; make this a `const`, and sweep it with `--set`",
            )),
        }
    }

    fn is_linear_in_what_it_knows(
        &self,
        law: &KnownLaw,
        filters: &[LawFilter],
        plant: &Plant,
        readings: &[Slot],
    ) -> Result<()> {
        let tape = self.through_filters(&law.terms, filters, |_| true);
        let outputs = filters.iter().map(|filter| filter.output).collect();
        let signals = [readings.to_vec(), plant.slots(Role::is_input), outputs].concat();
        let chains = plant.chains().chain(plant.declared_chains()).map(|(signal, _)| signal.slots.start);
        let known = Vec::from_iter(signals.iter().copied().chain(chains));
        if let Some(slot) = tape.slots_read().into_iter().find(|slot| !known.contains(slot)) {
            let declared = plant.signals.iter().find(|signal| signal.slots.contains(&slot));
            let what = match declared.filter(|_| !plant.realised.contains(&slot)) {
                Some(signal) => format!("`{}`", signal.port.name.text),
                None if slot == TIME => "the time".to_owned(),
                None => "a signal".to_owned(),
            };
            let message = format!("this law reads {what}, which the controller does not observe");
            return Err(Diagnostic::new(Code::Statement, law.span, message).help(
                "write it in what `observe` and `reference` name; for the last input, write `past(u, 1)`, or in continuous time the period for the 1",
            ));
        }
        match tape.beyond(&signals, 0..=1) {
            None => Ok(()),
            Some(span) => Err(Diagnostic::new(Code::Structure, span, "this term makes the law nonlinear")
                .help("a law is linear in what it reads; to clamp it, write `require abs(u) <= 1;`")),
        }
    }

    fn has_no_algebraic_loop(&self, law: &KnownLaw, filters: &[LawFilter], plant: &Plant) -> Result<()> {
        let is_direct = |filter: &LawFilter| filter.dead_time == 0.0 && filter.ratio.feedthrough() != 0.0;
        match self.through_filters(&law.terms, filters, is_direct).reads(&plant.slots(Role::is_input)) {
            None => Ok(()),
            Some(_) => Err(Diagnostic::new(
                Code::Structure,
                law.span,
                "this is an algebraic loop: the law reads an input at the instant at which it is decided",
            )
            .help("solve for the input, or read it through `past` or a `tf` with more poles than zeros")),
        }
    }

    /// A branch's response to a term, in a law. Its states are the controller's.
    pub fn law_response(&mut self, branch: &Branch, mut input: Term, span: Span) -> Result<Term> {
        let is_in_s = self.scope().time == Some(Time::Continuous);
        let stages = branch.pid.iter().map(|pid| (pid, true, 0.0));
        for (ratio, is_in_s, dead_time) in stages.chain([(&branch.ratio, is_in_s, branch.dead_time)]) {
            input = self.law_filter(ratio, is_in_s, dead_time, input, span)?;
        }
        Ok(input)
    }

    fn law_filter(
        &mut self,
        ratio: &Ratio,
        is_in_s: bool,
        dead_time: f64,
        input: Term,
        span: Span,
    ) -> Result<Term> {
        if input == Term::ZERO || (ratio.order() == 0 && dead_time == 0.0) {
            return Ok(self.graph.sum([(ratio.feedthrough(), input)], span));
        }
        let output = self.fresh_slots(1, span)?.start;
        let filters = self.scope().law_filters.get_or_insert_default();
        filters.push(LawFilter { ratio: ratio.clone(), is_in_s, dead_time, input, output, span });
        capacity::OF_A_KIND.admit(filters.iter().map(|filter| filter.ratio.order().max(1)).sum(), span)?;
        Ok(self.graph.read(output, span))
    }

    /// `past(e, n)` in a law is a memory of the controller's own.
    pub fn past_in_law(&mut self, value: &Expr, when: &Expr, span: Span) -> Result<Grid> {
        let delay = Branch { dead_time: self.dead_time(when)?, ..Transfer::gain(1.0).branches.remove(0) };
        let signal = self.operand(value)?;
        self.filtered(&delay.into(), &signal, span)
    }
}
