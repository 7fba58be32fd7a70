//! Several problems padded to one size, so that one copy of the solver and one workspace serve them all.

use ctl_runtime::qp::{LANES, Sizes};

use super::{Limit, Succession, Tables, reach, window};

/// The limits of a scenario tree. Each relaxation weight is a back-off.
#[derive(Clone)]
pub struct Tree {
    pub variables: usize,
    pub limits: Vec<Limit>,
    /// Whether they come branch by branch, and not step by step.
    pub is_by_branch: bool,
    pub successions: Vec<Succession>,
    /// The limits of the input that is applied, which come first.
    pub first_step: usize,
    /// About how many limits in a row belong to one step.
    pub per_step: usize,
    /// How many limits at the end are the faces of a set.
    pub tail: usize,
}

impl Tree {
    /// How many of its limits the solver keeps among those that w moves, or among the others.
    fn count(&self, is_moved: bool) -> usize {
        let is_kept =
            |limit: &&Limit| limit.used().is_empty() != is_moved && (is_moved || limit.softness == 0.0);
        self.limits.iter().filter(is_kept).count()
    }
}

/// For a number type with this `epsilon`. Some tree must have a limit.
pub fn alike(trees: &[Tree], parameters: usize, epsilon: f64) -> Vec<Tables<f64>> {
    let most = |count: &dyn Fn(&Tree) -> usize| trees.iter().map(count).max().unwrap_or(0);
    let variables = most(&|tree| tree.variables);
    let has_gaps = trees.iter().flat_map(|tree| &tree.limits).any(|limit| limit.gap() > 0);
    let padded = |tree: &Tree| {
        let mut limits = tree.limits.clone();
        for is_moved in [true, false] {
            let unbounded = Limit {
                normal: vec![f64::from(is_moved)],
                shift: vec![0.0; parameters],
                lower: f64::NEG_INFINITY,
                upper: f64::INFINITY,
                ..Limit::default()
            };
            limits.extend(vec![unbounded; most(&|other| other.count(is_moved)) - tree.count(is_moved)]);
        }
        let mut successions = tree.successions.clone();
        successions.resize(limits.len(), Succession::default());
        Tables::of(variables, &limits, &successions, false, has_gaps)
    };
    let mut all: Vec<Tables<f64>> = trees.iter().map(padded).collect();

    let largest = all.iter().map(|tables| tables.sizes).max_by_key(|sizes| sizes.capacity);
    let Some(largest) = largest else { return all };
    // The padding and the rows that w does not move stand behind the faces.
    let behind = |tree: &Tree| all[0].rows.len() - tree.count(true);
    let tail = most(&|tree| if tree.tail > 0 { tree.tail + behind(tree) } else { 0 }).div_ceil(LANES);
    let window = window(most(&|tree| tree.per_step));
    let has_branches = has_gaps && trees.iter().all(|tree| tree.is_by_branch);
    let sizes = Sizes { parameters, has_backoffs: true, has_branches, window, tail, ..largest };
    let normals = all.iter().map(|tables| tables.normals.len()).max().unwrap_or(0);
    let has_regions = all.iter().all(|tables| !tables.unconstrained_region.is_empty());
    let reach = reach(trees.iter().flat_map(|tree| &tree.limits[..tree.first_step]), epsilon);
    for tables in &mut all {
        tables.sizes = sizes;
        tables.reach = reach;
        tables.normals.resize(normals, [0.0; LANES]);
        tables.unconstrained_region.retain(|_| has_regions);
    }
    all
}
