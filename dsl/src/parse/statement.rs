//! Items and their statements.

use super::expression::{expression, expressions};
use super::{Children, Node, Result, Rule};
use crate::ast::{
    Assignment, Binding, Chain, Controller, ControllerStatement, Declared, Expr, Item, Plant, PlantStatement,
    Scenario, ScenarioStatement, Statement,
};

type KindParser<Kind> = fn(Rule, &str, Children) -> Result<Kind>;

pub fn item(node: Node) -> Result<Item> {
    let mut parts = node.children();
    parts.next();
    if node.rule() == Rule::constant {
        return Ok(Item::Constant(assignment_of(&mut parts)?));
    }
    let name = parts.required().name();
    Ok(match node.rule() {
        Rule::import => Item::Import(name),
        Rule::plant => Item::Plant(Plant { name, statements: statements(parts, plant_statement)? }),
        Rule::controller | Rule::estimator => {
            let plant = parts.required().name();
            let statements = statements(parts, controller_statement)?;
            Item::Controller(Controller {
                name,
                plant,
                is_estimator: node.rule() == Rule::estimator,
                statements,
            })
        }
        _ => {
            let subject = parts.required().name();
            Item::Scenario(Scenario { name, subject, statements: statements(parts, scenario_statement)? })
        }
    })
}

fn statements<Kind>(nodes: Children, kind: KindParser<Kind>) -> Result<Vec<Statement<Kind>>> {
    let statement = |outer: Node| {
        let node = outer.children().required();
        let mut parts = node.children();
        let keyword = parts.required().name();
        let kind = kind(node.rule(), &keyword.text, parts)?;
        Ok(Statement { keyword, kind, span: outer.span() })
    };
    nodes.map(statement).collect()
}

fn plant_statement(rule: Rule, keyword: &str, mut parts: Children) -> Result<PlantStatement> {
    use PlantStatement as S;
    let parts = &mut parts;
    Ok(match (rule, keyword) {
        (Rule::time, _) => match parts.next_if(Rule::discrete) {
            Some(discrete) => S::Discrete { period: optional(&mut discrete.children())? },
            None => S::Continuous,
        },
        (_, "state") => S::States(declarations(parts)?),
        (_, "input") => S::Inputs(declarations(parts)?),
        (_, "next") => S::Next(assignment_of(parts)?),
        (_, "der") => S::Der(assignment_of(parts)?),
        (_, "output") => S::Output { definition: assignment_of(parts)?, slope: optional(parts)? },
        (_, "let") => S::Let { definition: assignment_of(parts)?, slope: optional(parts)? },
        (_, "mode") => S::Mode(chain(parts)?),
        (_, "delay") => S::Delay(chain(parts)?),
        (Rule::noise, _) => {
            S::Noise { signal: declared(parts.required())?, law: law(parts)?, within: optional(parts)? }
        }
        (Rule::disturbance, _) => S::Disturbances { signals: declarations(parts)?, within: optional(parts)? },
        (Rule::param, _) => {
            S::Param { signal: declared(parts.required())?, set: value(parts)?, nominal: optional(parts)? }
        }
        (Rule::unknown, _) => {
            let guessed = |node: Node| {
                let mut parts = node.children();
                Ok((declared(parts.required())?, optional(&mut parts)?))
            };
            S::Unknowns(parts.map(guessed).collect::<Result<_>>()?)
        }
        (Rule::field, _) => S::Field { name: parts.required().name(), law: law(parts)? },
        _ => S::Population(value(parts)?),
    })
}

fn controller_statement(rule: Rule, keyword: &str, mut parts: Children) -> Result<ControllerStatement> {
    use ControllerStatement as S;
    Ok(match (rule, keyword) {
        (Rule::observe, _) => S::Observe(expressions(parts)?),
        (Rule::poles, _) => S::Poles { region: value_after_word(&mut parts)? },
        (Rule::sample_at, _) => S::SampleAt(value_after_word(&mut parts)?),
        (Rule::prefer, _) => S::Prefer { limit: value(&mut parts)?, weight: value(&mut parts)? },
        (Rule::reference, _) => S::References(declarations(&mut parts)?),
        (Rule::tunable, _) => S::Tunable {
            signal: declared(parts.required())?,
            range: value(&mut parts)?,
            nominal: optional(&mut parts)?,
        },
        (Rule::linearize, _) => S::Linearize(assignments(parts)?),
        (Rule::precision, _) => S::Precision(parts.required().name()),
        (Rule::initial, _) => S::Initial(parts.map(binding).collect::<Result<_>>()?),
        (Rule::data, _) => S::Data {
            role: parts.next_if(Rule::log_role).map(|role| role.name()),
            path: parts.required().name(),
            kind: parts.next().map(|kind| kind.name()),
        },
        (Rule::method, _) => S::Method { name: parts.required().name(), options: assignments(parts)? },
        (Rule::player, _) => {
            S::Player { name: parts.required().name(), statements: statements(parts, controller_statement)? }
        }
        (_, "baseline") => S::Baseline(assignment(parts.required())?),
        (_, "play") => S::Play(assignment(parts.required())?),
        (_, "law") => S::Law(assignment(parts.required())?),
        (_, "minimize") => S::Minimize(value(&mut parts)?),
        (_, "terminal") => S::Terminal(value(&mut parts)?),
        (_, "horizon") => S::Horizon(value(&mut parts)?),
        (_, "require") => S::Require(value(&mut parts)?),
        (_, "track") => S::Track(value(&mut parts)?),
        (_, "sample") => S::Sample(value(&mut parts)?),
        (_, "moves") => S::Moves(value(&mut parts)?),
        (_, "final") => S::Final(value(&mut parts)?),
        (_, "discount") => S::Discount(value(&mut parts)?),
        _ => S::Trial(value(&mut parts)?),
    })
}

fn scenario_statement(_: Rule, keyword: &str, mut parts: Children) -> Result<ScenarioStatement> {
    use ScenarioStatement as S;
    Ok(match keyword {
        "steps" => S::Steps(value(&mut parts)?),
        "duration" => S::Duration(value(&mut parts)?),
        "trials" => S::Trials(value(&mut parts)?),
        "runs" => S::Runs(value(&mut parts)?),
        "seed" => S::Seed(value(&mut parts)?),
        "sample" => S::Sample(value(&mut parts)?),
        "start" => S::Start(assignments(parts)?),
        "set" => S::Set(assignments(parts)?),
        "lose" => S::Lose(assignments(parts)?),
        "check" => S::Check(value(&mut parts)?),
        "probe" => S::Probe(binding(parts.required())?),
        _ => S::Plant(parts.required().name()),
    })
}

fn value(parts: &mut Children) -> Result<Expr> {
    expression(parts.required())
}

fn value_after_word(parts: &mut Children) -> Result<Expr> {
    parts.next();
    value(parts)
}

fn law(parts: &mut Children) -> Result<Expr> {
    parts.next_if(Rule::tilde);
    value(parts)
}

fn optional(parts: &mut Children) -> Result<Option<Expr>> {
    parts.next().map(expression).transpose()
}

fn chain(parts: &mut Children) -> Result<Chain> {
    Ok(Chain { name: parts.required().name(), values: value(parts)?, law: law(parts)? })
}

fn declared(node: Node) -> Result<Declared> {
    let mut parts = node.children();
    Ok(Declared { name: parts.required().name(), sizes: expressions(parts)? })
}

fn declarations(parts: &mut Children) -> Result<Vec<Declared>> {
    std::iter::from_fn(|| parts.next_if(Rule::declared)).map(declared).collect()
}

fn assignment_of(parts: &mut Children) -> Result<Assignment> {
    Ok(Assignment { name: parts.required().name(), value: value(parts)? })
}

fn assignment(node: Node) -> Result<Assignment> {
    assignment_of(&mut node.children())
}

fn assignments(nodes: Children) -> Result<Vec<Assignment>> {
    nodes.map(assignment).collect()
}

fn binding(node: Node) -> Result<Binding> {
    let mut parts = node.children();
    Ok(Binding {
        target: value(&mut parts)?,
        drawn: parts.next_if(Rule::tilde).is_some(),
        value: value(&mut parts)?,
    })
}
