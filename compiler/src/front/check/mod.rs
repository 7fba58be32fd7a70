//! Syntax tree to checked model.

mod arithmetic;
mod chain;
mod coerce;
mod condition;
mod controller;
mod counting;
mod detector;
mod estimator;
mod expression;
mod field;
mod functions;
mod game;
mod given;
mod index;
mod law;
mod learning;
mod limit;
mod mission;
mod modal_noise;
mod observe;
mod past;
mod plan;
mod plant;
mod poles;
mod product;
mod round;
mod scenario;
mod scope;
mod start;
mod tracking;
mod transfer;
mod trim;
mod tunable;
mod uncertain;

use std::collections::BTreeMap;

use ctl_dsl::ast::{self, Item, Name, Statement};
use ctl_dsl::{Code, Diagnostic, Span};

use super::expr::{Graph, Slot};
use super::input::Files;
use super::model::{Grid, Model, Previous};
use crate::{Result, capacity, wording};
use scope::{Definition, Scope};

struct Checker<'a> {
    files: &'a mut Files,
    graph: Graph,
    constants: Scope<'a>,
    /// One for each plant.
    plants: Vec<Scope<'a>>,
    /// The plant whose names are visible.
    current: Option<usize>,
    /// The names between the bars of the function that is being applied, or the labels of a mode.
    arguments: Vec<(String, Grid)>,
    /// Whether `var` is allowed.
    is_in_cost: bool,
    /// Inside a player's cost, the entries of each `?` so far.
    open_weights: Option<Vec<Slot>>,
    depth: usize,
    work: usize,
}

pub fn check(items: &[Item], files: &mut Files) -> Result<Model> {
    let mut checker = Checker {
        files,
        graph: Graph::default(),
        constants: Scope::default(),
        plants: Vec::new(),
        current: None,
        arguments: Vec::new(),
        is_in_cost: false,
        open_weights: None,
        depth: 0,
        work: 0,
    };
    let (mut constants, mut plants, mut controllers, mut scenarios) = (vec![], vec![], vec![], vec![]);
    for item in items {
        match item {
            Item::Constant(constant) => constants.push(constant),
            Item::Plant(plant) => plants.push(plant),
            Item::Controller(controller) => controllers.push(controller),
            Item::Scenario(scenario) => scenarios.push(scenario),
            Item::Import(_) => {}
        }
    }
    let names =
        plants.iter().map(|plant| &plant.name).chain(controllers.iter().map(|controller| &controller.name));
    for (count, name) in (1..).zip(names.chain(scenarios.iter().map(|scenario| &scenario.name))) {
        capacity::ITEMS.admit(count, name.span)?;
    }
    distinct(plants.iter().map(|plant| &plant.name))?;
    distinct(controllers.iter().map(|controller| &controller.name))?;
    distinct(scenarios.iter().map(|scenario| &scenario.name))?;
    for constant in &constants {
        checker.declare(&constant.name, Definition::Expression(&constant.value))?;
    }
    for constant in &constants {
        checker.lookup(&constant.name)?;
    }
    let syntax = plants;
    let mut plants =
        syntax.iter().map(|plant| checker.plant(plant, BTreeMap::new())).collect::<Result<Vec<_>>>()?;
    let mut checked = Vec::new();
    for controller in &controllers {
        if controller.is_estimator {
            estimator::has_only_its_statements(controller)?;
        }
        let declared = find(&controller.plant, "plant", syntax.iter().map(|plant| &plant.name))?;
        let (counted, own) =
            checker.count_transitions(controller, (syntax[declared], &plants[declared]))?.unzip();
        let index = if own.is_some() { plants.len() } else { declared };
        plants.extend(own);
        checked.push(checker.controller(controller, (index, &plants[index]), counted)?);
    }
    let both: Vec<(&ast::Controller, _)> = controllers.into_iter().zip(&checked).collect();
    let scenarios = scenarios
        .into_iter()
        .map(|scenario| checker.scenario(scenario, &plants, &both))
        .collect::<Result<_>>()?;
    for (index, plant) in plants.iter_mut().enumerate() {
        checker.current = Some(index);
        checker.settle_history(plant)?;
        checker.settle_fields(plant)?;
        let scope = checker.scope();
        plant.averages = scope.averages.clone().collect();
        plant.variances = scope.additions.variances.clone();
        plant.previous =
            scope.additions.previous.iter().map(|(&input, &slot)| Previous { slot, input }).collect();
        plant.tunables = scope.additions.tunables.clone();
        (plant.references, plant.slot_count) = (scope.additions.references.clone(), scope.used + 1);
    }
    let model = Model { graph: checker.graph, plants, controllers: checked, scenarios };
    model.tasks().try_for_each(|task| past::admit_dead_times(&task))?;
    // An estimator reads such an output as it is written.
    model
        .tasks()
        .filter(|task| !task.controller.is_estimator)
        .try_for_each(|task| task.feedthrough().map(drop))?;
    Ok(model)
}

fn declared_twice(second: &Name, first: Span) -> Diagnostic {
    Diagnostic::new(Code::Name, second.span, format!("`{}` is declared twice", second.text))
        .label(first, "also declared here")
        .help("rename or remove one")
}

fn distinct<'n>(names: impl IntoIterator<Item = &'n Name>) -> Result<()> {
    let mut seen = BTreeMap::new();
    names.into_iter().try_for_each(|name| match seen.insert(&name.text, name.span) {
        Some(first) if first != name.span => Err(declared_twice(name, first)),
        _ => Ok(()),
    })
}

/// For names that statements give a value to.
fn given_once<'n>(names: impl IntoIterator<Item = &'n Name>) -> Result<()> {
    distinct(names).map_err(|twice| {
        let message = twice.message.replace("declared", "given");
        Diagnostic::new(Code::Statement, twice.labels[0].0, message)
            .label(twice.labels[1].0, "also given here")
            .help("remove one")
    })
}

/// Refuses a second statement that opens with the same one of `keywords`.
fn at_most_once<Kind>(statements: &[Statement<Kind>], keywords: &[&str]) -> Result<()> {
    given_once(
        statements
            .iter()
            .map(|statement| &statement.keyword)
            .filter(|keyword| keywords.contains(&&*keyword.text)),
    )
}

/// The position of `name` among `names`, which are each a `noun`.
fn find<'n>(name: &Name, noun: &str, names: impl Iterator<Item = &'n Name>) -> Result<usize> {
    let names: Vec<&str> = names.map(|name| &*name.text).collect();
    names.iter().position(|other| *other == name.text).ok_or_else(|| {
        Diagnostic::new(Code::Name, name.span, format!("there is no {noun} named `{}`", name.text))
            .help(format!("the choices are: {}", wording::names(&names)))
            .suggest(&name.text, names)
    })
}
