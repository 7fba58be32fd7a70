//! Several decision makers: the players of one plant, and the members of a population.

use ctl_dsl::ast::{self, ControllerStatement as S, Expr, Name, Statement};
use ctl_dsl::{Code, Diagnostic, Span};
use ctl_numerics::Time;

use super::scope::Kind;
use super::{Checker, at_most_once, distinct, given_once};
use crate::front::expr::{Slot, Tape, Term};
use crate::front::model::{Aims, Grid, Placed, Plant, Player, Role, no_derivative};
use crate::{Result, capacity};

impl Checker<'_> {
    /// Gives `aims` its players, all that they observe, and the sum of their costs.
    pub fn players(&mut self, controller: &ast::Controller, plant: &Plant, aims: &mut Aims) -> Result<()> {
        for statement in &controller.statements {
            match &statement.kind {
                S::Player { name, statements } => aims.players.push(self.player(name, statements, plant)?),
                S::Play(_) => {
                    return Err(misplaced(
                        statement,
                        "`play` belongs to a player",
                        "put it inside `player NAME { ... }`",
                    ));
                }
                _ => {}
            }
        }
        let Some(first) = aims.players.first().map(|player| player.cost.span) else { return Ok(()) };
        if let Some(own) =
            controller.statements.iter().find(|own| matches!(own.kind, S::Observe(_) | S::Minimize(_)))
        {
            return Err(misplaced(
                own,
                "in a game, each player has its own view and cost",
                "move this statement into a `player`",
            ));
        }
        distinct(aims.players.iter().map(|player| &player.name))?;
        let laws = || aims.players.iter().flat_map(|player| &player.laws);
        given_once(laws().map(|law| &law.input))?;
        let mut inputs = plant.with_role(Role::is_input).map(|input| &input.port.name);
        if let Some(input) = inputs.find(|input| laws().all(|law| law.input.text != input.text)) {
            return Err(Diagnostic::new(
                Code::Statement,
                controller.name.span,
                format!("no player plays `{}`", input.text),
            )
            .help(format!("give one of them its law, as in `play {} = -K * y;`", input.text)));
        }
        for observed in aims.players.iter().flat_map(|player| &player.observed) {
            if aims.observed.iter().all(|other| other.port.name.text != observed.port.name.text) {
                aims.observed.push(observed.clone());
            }
        }
        let sum = self.graph.sum(aims.players.iter().map(|player| (1.0, player.cost.value)), first);
        aims.stage_cost = Some(Placed { value: sum, span: first });
        Ok(())
    }

    fn player(&mut self, name: &Name, statements: &[Statement<S>], plant: &Plant) -> Result<Player> {
        at_most_once(statements, &["minimize", "data"])?;
        let (mut observed, mut laws, mut cost, mut open_weights) = (Vec::new(), Vec::new(), None, Vec::new());
        for statement in statements {
            match &statement.kind {
                S::Observe(names) => {
                    for name in names {
                        observed.push(self.observed(name, plant, &[])?);
                    }
                }
                S::Play(law) => laws.push(self.known_law(law, plant)?),
                S::Minimize(expr) => {
                    self.open_weights = Some(Vec::new());
                    cost = Some(Placed { value: self.scalar(expr)?, span: expr.span });
                    open_weights = self.open_weights.take().unwrap_or_default();
                }
                S::Data { role: None, .. } => {}
                _ => {
                    return Err(misplaced(
                        statement,
                        "this is no statement of a player",
                        "a player has `observe`, `play`, `minimize` and its own `data`",
                    ));
                }
            }
        }
        given_once(observed.iter().map(|observed| &observed.port.name))?;
        let lacks = |what: &str, example: &str| {
            Diagnostic::new(Code::Statement, name.span, format!("the player `{}` has no {what}", name.text))
                .help(format!("add one, as in `{example}`"))
        };
        let cost = cost
            .filter(|_| !open_weights.is_empty())
            .ok_or_else(|| lacks("cost with a weight to find", "minimize quad(x, ?) + quad(u, 1);"))?;
        if observed.is_empty() {
            return Err(lacks("`observe`", "observe y;"));
        } else if laws.is_empty() {
            return Err(lacks("law", "play u = -K * y;"));
        }
        Ok(Player { name: name.clone(), observed, laws, cost, open_weights })
    }

    /// The `?` of `quad(v, ?)`: a symmetric matrix of new slots.
    pub fn open_weight(&mut self, size: usize, span: Span) -> Result<Grid> {
        let slots = self.fresh_slots(size * (size + 1) / 2, span)?;
        let Some(open) = &mut self.open_weights else {
            return Err(Diagnostic::new(Code::Value, span, "only a player's cost has a weight to find")
                .help("give the weight, or put this cost in a `player`"));
        };
        open.extend(slots.clone());
        Ok(Grid::from_fn(size, size, |i, j| {
            self.graph.read(slots.start + i.max(j) * (i.max(j) + 1) / 2 + i.min(j), span)
        }))
    }

    pub fn discount(&mut self, rate: &Expr, plant: &Plant, span: Span) -> Result<Placed<f64>> {
        if plant.time == Time::Discrete {
            return Err(Diagnostic::new(
                Code::Statement,
                span,
                "`discount` is for a plant in continuous time",
            )
            .help("remove it, or write the plant with `der`"));
        }
        Ok(Placed { value: self.positive(rate)?, span })
    }

    pub fn population(&mut self, size: &Expr, span: Span) -> Result<Placed<usize>> {
        let value = self.whole(size, 2)? as usize;
        capacity::POPULATION.admit(value, size.span).map(|()| Placed { value, span })
    }

    /// `average(e)`, as the same combination of each state entry's average.
    pub fn average(&mut self, subject: &Expr, span: Span) -> Result<Grid> {
        let grid = self.grid(subject)?;
        if self.current.is_none() || !self.scope().has_population {
            return Err(Diagnostic::new(Code::Statement, span, "there is no population to average over")
                .help("give the plant one, as in `population 100;`"));
        }
        let mut states: Vec<Slot> = Vec::new();
        for text in self.scope().names_of(Kind::State) {
            self.lookup(&Name { text: text.clone(), span })?;
            states.extend(self.scope().slots[&text].clone());
        }
        if self.scope().averages.is_empty() {
            self.scope().averages = self.fresh_slots(states.len(), span)?;
        }
        let (tape, averages) = (
            Tape::new(&self.graph, &self.bounded(grid.terms.to_vec(), subject.span)?),
            self.scope().averages.clone(),
        );
        let origin = vec![0.0; self.scope().used + 1];
        if tape.reads_other_than(&states).or(tape.beyond(&states, 0..=1)).is_some() {
            return Err(Diagnostic::new(
                Code::Structure,
                subject.span,
                "only what is linear in the state has an `average`",
            )
            .help("average the state itself, as in `sin(average(x))`"));
        }
        let (slopes, offsets) = (tape.jacobian(&origin, &states).map_err(no_derivative)?, tape.at(&origin));
        let entries: Vec<Term> = averages.map(|slot| self.graph.read(slot, span)).collect();
        Ok(Grid::from_fn(grid.rows, grid.cols, |i, j| {
            let place = j * grid.rows + i;
            self.graph.sum(
                slopes
                    .row(place)
                    .into_iter()
                    .zip(entries.iter().copied())
                    .chain([(1.0, Term::Number(offsets[place]))]),
                span,
            )
        }))
    }
}

fn misplaced(statement: &Statement<S>, message: &str, help: &str) -> Diagnostic {
    Diagnostic::new(Code::Statement, statement.keyword.span, message).help(help)
}
