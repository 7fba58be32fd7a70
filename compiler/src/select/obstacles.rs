//! Why no method takes a model, and the nearest model that one would take.

use ctl_dsl::{Code, Diagnostic, Span};

use super::table::usual_method;
use crate::front::model::{Feature, Task};
use crate::problem::refusals;
use crate::synth::{METHODS, Method, Options};
use crate::wording;

/// What the model has that this method does not take, with each place that shows it.
pub fn obstacles(task: &Task, method: &Method) -> Vec<(Feature, Span)> {
    task.features().into_iter().filter(|(feature, _)| !method.honours.contains(feature)).collect()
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
    let mut ways: Vec<(&Method, Vec<(Feature, Span)>)> = METHODS
        .into_iter()
        .map(|method| (method, obstacles(task, method)))
        .filter(|(method, obstacles)| {
            !obstacles.is_empty()
                && !obstacles.iter().any(is_goal)
                && usual_method(task, &kept(method)).0.name == method.name
        })
        .collect();
    let changes = |obstacles: &[(Feature, Span)]| {
        let mut places: Vec<Span> = obstacles.iter().map(|&(_, span)| span).collect();
        places.dedup();
        places.len()
    };
    ways.sort_by_key(|(method, obstacles)| {
        (
            changes(obstacles),
            obstacles.iter().any(|(feature, _)| feature.is_of_the_plant()),
            method.name != usual.name,
        )
    });
    if ways.is_empty() {
        ways.push((usual, obstacles(task, usual)));
    }

    let (nearest, first) = &ways[0];
    let kinds = |obstacles: &[(Feature, Span)], word: &str| {
        described(obstacles.iter().map(|&(feature, _)| feature), word)
    };
    // What the obstacles clash with: that which no method takes beside one of them.
    let clashes = |&&(feature, _): &&(Feature, Span)| {
        let takes_both = |obstacle: Feature| {
            METHODS
                .iter()
                .any(|method| method.honours.contains(&feature) && method.honours.contains(&obstacle))
        };
        nearest.honours.contains(&feature) && first.iter().any(|&(obstacle, _)| !takes_both(obstacle))
    };
    let others: Vec<(Feature, Span)> = features.iter().filter(clashes).copied().collect();
    let second = ways.iter().find(|(_, other)| other.iter().all(|obstacle| !first.contains(obstacle)));
    let rest = if others.is_empty() { "the rest of this model".to_owned() } else { kinds(&others, "and") };
    let message = format!("no method takes {} together with {rest}", kinds(first, "or"));
    let alternative: Vec<_> =
        second.iter().flat_map(|(_, other)| other).filter(|one| !others.contains(one)).copied().collect();
    let way = |(method, obstacles): &(&Method, Vec<(Feature, Span)>)| {
        format!("without {}, it is a model for `{}`", kinds(obstacles, "or"), method.name)
    };
    let help: Vec<String> = [&ways[0]].into_iter().chain(second).map(way).collect();
    labelled(message, &[&first[..], &others, &alternative].concat()).help(help.join("; "))
}
