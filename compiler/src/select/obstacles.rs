//! Why no method takes a model, and the nearest model that one would take.

use ctl_dsl::{Code, Diagnostic, Span};

use super::table::usual_method;
use crate::front::model::{Feature, Task};
use crate::problem::refusals;
use crate::synth::{Method, Options, methods_for};
use crate::wording;

/// What the model has that this method does not take, with each place that shows it.
pub fn obstacles(task: &Task, method: &Method) -> Vec<(Feature, Span)> {
    task.features().into_iter().filter(|(feature, _)| !method.honours.contains(feature)).collect()
}

/// For a statement that a method's relatives take: why it cannot, as the start of some advice.
pub fn cause(method: &Method, obstacles: &[(Feature, Span)]) -> String {
    let cause = |&(feature, _): &(Feature, Span)| match (method.name, feature) {
        ("stochastic_tube_mpc" | "saturated_tube_mpc" | "output_stochastic_mpc", Feature::Moves) => Some(
            "a tube's proof needs the rest of a plan to be a plan one step later, and blocks move on with each step; ",
        ),
        ("jump_mpc", Feature::Moves) => {
            Some("an input that is held through a block could not answer a jump; ")
        }
        ("jump_mpc", Feature::EconomicCost) => {
            Some("a tree's branches and its proofs rest on a Riccati law, and an economic cost has none; ")
        }
        _ => None,
    };
    obstacles.iter().find_map(cause).unwrap_or_default().to_owned()
}

/// Each kind once, joined by this word.
pub fn described(features: impl IntoIterator<Item = Feature>, word: &str) -> String {
    let mut kinds: Vec<&str> = Vec::new();
    for kind in features.into_iter().map(Feature::describe) {
        kinds.extend((!kinds.contains(&kind)).then_some(kind));
    }
    wording::list(&kinds, word)
}

/// Why this method does not take the model, with its default options.
pub fn objection(task: Task, method: &Method) -> Option<String> {
    match &obstacles(&task, method)[..] {
        [] => (method.fit)(task, &Options::NONE)
            .err()
            .map(|refusal| refusals::without_name(&refusal.message, method.name)),
        some => {
            Some(format!("it cannot honour {}", described(some.iter().map(|&(feature, _)| feature), "or")))
        }
    }
}

/// With a label on each of `obstacles`, of which there is one at least.
pub fn labelled(message: String, obstacles: &[(Feature, Span)]) -> Diagnostic {
    let refusal = Diagnostic::new(Code::Method, obstacles[0].1, message);
    obstacles.iter().fold(refusal, |refusal, (feature, span)| refusal.label(*span, feature.describe()))
}

/// For a model that names no method, and that none takes.
pub fn no_method(task: &Task, usual: &'static Method) -> Diagnostic {
    let features = task.features();
    let kept = |method: &Method| -> Vec<Feature> {
        features
            .iter()
            .map(|&(feature, _)| feature)
            .filter(|feature| method.honours.contains(feature))
            .collect()
    };
    // A model less its obstacles must still call for the method, and keep its goal.
    let is_goal = |(feature, _): &(Feature, Span)| matches!(feature, Feature::StageCost | Feature::Disturbed);
    let mut ways: Vec<(&Method, Vec<(Feature, Span)>)> = methods_for(task)
        .map(|method| (method, obstacles(task, method)))
        .filter(|(method, obstacles)| {
            !obstacles.is_empty()
                && !obstacles.iter().any(is_goal)
                && usual_method(task, &kept(method)).0.name == method.name
        })
        .collect();
    ways.sort_by_key(|(method, obstacles)| (distance(obstacles), method.name != usual.name));
    if ways.is_empty() {
        ways.push((usual, obstacles(task, usual)));
    }

    let first = &ways[0].1;
    let kinds = |obstacles: &[(Feature, Span)], word: &str| {
        described(obstacles.iter().map(|&(feature, _)| feature), word)
    };
    let clash = least_clash(task, &features, first);
    let message = match &clash[..] {
        [] => format!("no method takes {} together with the rest of this model", kinds(first, "or")),
        [_] => format!("no method takes {}", kinds(&clash, "and")),
        _ => format!("no method takes {} together", kinds(&clash, "and")),
    };
    let second = ways.iter().find(|(_, other)| other.iter().all(|obstacle| !first.contains(obstacle)));
    let way = |(method, obstacles): &(&Method, Vec<(Feature, Span)>)| {
        format!("without {}, it is a model for `{}`", kinds(obstacles, "or"), method.name)
    };
    let help: Vec<String> = [&ways[0]].into_iter().chain(second).map(way).collect();
    let mut marked = first.clone();
    for one in clash.iter().chain(second.into_iter().flat_map(|(_, other)| other)) {
        marked.extend((!marked.contains(one)).then_some(*one));
    }
    labelled(message, &marked).help(
        ways.iter()
            .map(|(method, own)| cause(method, own))
            .find(|cause| !cause.is_empty())
            .unwrap_or_default()
            + &help.join("; "),
    )
}

/// How far a model is from the one without these.
fn distance(obstacles: &[(Feature, Span)]) -> usize {
    /// A fact about the plant is as hard to give up as so many wishes.
    const FACT: usize = 3;
    let statements = obstacles.chunk_by(|one, other| one.1 == other.1);
    statements.map(|kinds| if kinds[0].0.is_of_the_plant() { FACT } else { 1 }).sum()
}

/// Features that no method takes together, though one does if any of them is left out; `preferred` ones are kept longest,
/// and come first. None if some method takes them all, and refuses the model for its form.
fn least_clash(
    task: &Task,
    features: &[(Feature, Span)],
    preferred: &[(Feature, Span)],
) -> Vec<(Feature, Span)> {
    let clashes = |set: &[(Feature, Span)]| {
        methods_for(task).all(|method| set.iter().any(|(feature, _)| !method.honours.contains(feature)))
    };
    if !clashes(features) {
        return Vec::new();
    }
    let mut set = features.to_vec();
    set.sort_by_key(|one| !preferred.contains(one));
    for index in (0..set.len()).rev() {
        let left_out = set.remove(index);
        if !clashes(&set) {
            set.insert(index, left_out);
        }
    }
    set
}
