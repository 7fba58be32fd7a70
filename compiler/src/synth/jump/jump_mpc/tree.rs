//! Which paths of modes and params a plan looks at.

use ctl_numerics::Matrix;

/// A tree with no more deciding nodes than this is taken whole, unless the option `nodes` says otherwise.
const WHOLE: usize = 64;
/// However many branches leave the root, each is given so many nodes.
const SHORTEST: usize = 4;

/// It has an input of its own.
#[derive(Clone)]
pub struct Node {
    pub parent: Option<usize>,
    pub step: usize,
    pub mode: usize,
    /// The value of the params that its branch has, from the root's step on.
    pub variant: usize,
    /// The probability of the paths that it stands for.
    pub weight: f64,
}

pub struct Tree {
    /// Depth first, the likeliest branch first. So a row has entries only up to its own branch's.
    pub nodes: Vec<Node>,
    /// Whether it has every path.
    pub is_whole: bool,
    /// If so, the solver does best to take it branch by branch.
    pub has_long_branches: bool,
}

/// What may happen in a step.
pub struct Branching {
    pub transitions: Matrix,
    /// The root branches on so many values of the params, which are equally likely.
    pub variants: usize,
    pub horizon: usize,
}

/// A next mode, a variant, and their probability.
type Outcome = (usize, usize, f64);

/// While a tree grows, a node's weight is the probability of its own path.
struct Growth<'g> {
    branching: &'g Branching,
    nodes: Vec<Node>,
    /// For each node, those of its first outcomes.
    children: Vec<Vec<usize>>,
}

impl Branching {
    /// The likeliest first; among equals, a stay.
    fn outcomes(&self, node: &Node) -> Vec<Outcome> {
        let variants = if node.parent.is_none() { 0..self.variants } else { node.variant..node.variant + 1 };
        let mut outcomes = Vec::new();
        for (mode, chance) in self.transitions.row(node.mode).into_iter().enumerate() {
            let share = chance / variants.len() as f64;
            outcomes.extend(variants.clone().filter(|_| chance > 0.0).map(|variant| (mode, variant, share)));
        }
        outcomes.sort_by(|a, b| b.2.total_cmp(&a.2).then((b.0 == node.mode).cmp(&(a.0 == node.mode))));
        outcomes
    }

    /// The nodes of the whole tree from this mode. The count saturates.
    fn whole(&self, root: usize) -> usize {
        let modes = 0..self.transitions.rows();
        let below = |counts: &[usize], mode: usize| {
            let successors = modes.clone().filter(|&next| self.transitions[(mode, next)] > 0.0);
            successors.fold(0, |sum: usize, next| sum.saturating_add(counts[next]))
        };
        let counts = (1..self.horizon).fold(vec![0; modes.end], |counts, _| {
            modes.clone().map(|mode| below(&counts, mode).saturating_add(1)).collect()
        });
        below(&counts, root).saturating_mul(self.variants).saturating_add(1)
    }

    /// Those of the largest whole tree.
    pub fn whole_nodes(&self) -> usize {
        (0..self.transitions.rows()).map(|root| self.whole(root)).max().unwrap_or(0)
    }

    /// The number of nodes if the model names none: all, if they are few. Otherwise each first outcome gets a branch, which
    /// is as long as `is_affordable` allows.
    pub fn usual_nodes(&self, is_affordable: impl Fn(usize) -> bool) -> usize {
        if self.whole_nodes() <= WHOLE {
            return WHOLE;
        }
        let roots = 0..self.transitions.rows();
        let branches = roots.map(|mode| self.outcomes(&Node::root(mode)).len()).max().unwrap_or(1);
        let with_length = |length: usize| self.horizon + (branches - 1) * length.min(self.horizon - 1);
        let fewest = with_length(SHORTEST).min(self.horizon + WHOLE / 2);
        let most = with_length(usize::MAX).clamp(WHOLE / 2, WHOLE);
        (fewest..=most).rev().find(|&nodes| is_affordable(nodes)).unwrap_or(fewest)
    }

    /// One from each mode, with at most so many nodes, which are at least the horizon.
    pub fn trees(&self, most: usize) -> Vec<Tree> {
        let mut trees: Vec<Tree> = (0..self.transitions.rows()).map(|root| self.tree(root, most)).collect();
        // They share one solver.
        let are_long = trees.iter().all(|tree| tree.has_long_branches);
        trees.iter_mut().for_each(|tree| tree.has_long_branches = are_long);
        trees
    }

    fn tree(&self, root: usize, most: usize) -> Tree {
        let mut growth =
            Growth { branching: self, nodes: vec![Node::root(root)], children: vec![Vec::new()] };

        // 1. The likeliest path goes to the horizon.
        growth.branch(0, most);

        // 2. Each other outcome of the first step starts a branch, and they go on along their likeliest paths in turn.
        let mut tips = vec![0; self.outcomes(&growth.nodes[0]).len() - 1];
        while !tips.is_empty() {
            tips = tips.into_iter().filter_map(|tip| growth.add(tip, most)).collect();
        }

        // 3. The likeliest outcome that is still missing starts another.
        while let Some(parent) = growth.likeliest_gap().filter(|_| growth.nodes.len() < most) {
            growth.branch(parent, most);
        }

        let nodes = growth.listed();
        let leaves = growth.children.iter().filter(|children| children.is_empty()).count();
        Tree {
            is_whole: nodes.len() == self.whole(root),
            has_long_branches: SHORTEST * leaves <= nodes.len(),
            nodes,
        }
    }
}

impl Node {
    fn root(mode: usize) -> Self {
        Self { parent: None, step: 0, mode, variant: 0, weight: 1.0 }
    }
}

impl Growth<'_> {
    fn missing(&self, parent: usize) -> Option<Outcome> {
        let node = &self.nodes[parent];
        let outcome = self.branching.outcomes(node).get(self.children[parent].len()).copied();
        outcome.filter(|_| node.step + 1 < self.branching.horizon)
    }

    /// A child for the likeliest outcome that has none.
    fn add(&mut self, parent: usize, most: usize) -> Option<usize> {
        let (mode, variant, chance) = self.missing(parent).filter(|_| self.nodes.len() < most)?;
        let Node { step, weight, .. } = self.nodes[parent];
        self.children[parent].push(self.nodes.len());
        self.children.push(Vec::new());
        self.nodes.push(Node {
            parent: Some(parent),
            step: step + 1,
            mode,
            variant,
            weight: weight * chance,
        });
        Some(self.nodes.len() - 1)
    }

    fn branch(&mut self, mut tip: usize, most: usize) {
        while let Some(child) = self.add(tip, most) {
            tip = child;
        }
    }

    fn likeliest_gap(&self) -> Option<usize> {
        let gaps = (0..self.nodes.len()).filter_map(|i| Some((i, self.nodes[i].weight * self.missing(i)?.2)));
        gaps.min_by(|a, b| b.1.total_cmp(&a.1)).map(|(parent, _)| parent)
    }

    /// A node's first child also stands for the outcomes that have no child.
    fn listed(&self) -> Vec<Node> {
        let mut nodes = Vec::new();
        let mut waiting = vec![(0, None, 1.0)];
        while let Some((index, parent, weight)) = waiting.pop() {
            let outcomes = self.branching.outcomes(&self.nodes[index]);
            let children = &self.children[index];
            let others: f64 = outcomes.iter().take(children.len()).skip(1).map(|outcome| outcome.2).sum();
            for (rank, &child) in children.iter().enumerate().rev() {
                let share = if rank == 0 { 1.0 - others } else { outcomes[rank].2 };
                waiting.push((child, Some(nodes.len()), weight * share));
            }
            nodes.push(Node { parent, weight, ..self.nodes[index] });
        }
        nodes
    }
}

impl Tree {
    fn child(&self, parent: usize, like: &Node) -> Option<usize> {
        let is_it = |node: &Node| {
            node.parent == Some(parent) && (node.mode, node.variant) == (like.mode, like.variant)
        };
        self.nodes.iter().position(is_it)
    }

    /// For each node, the one whose limits are likely to bind in the next call if its own do now, and the mode stays.
    pub fn earlier(&self) -> Vec<Option<usize>> {
        // Behind a stay, that is the node with the same path from then on.
        let mut earlier: Vec<Option<usize>> = vec![None];
        for node in &self.nodes[1..] {
            earlier.push(match node.parent {
                Some(0) => (node.mode == self.nodes[0].mode && node.variant == 0).then_some(0),
                parent => parent.and_then(|parent| self.child(earlier[parent]?, node)),
            });
        }
        // Any other branch is taken to move along itself.
        for (index, node) in self.nodes.iter().enumerate() {
            let is_first_child = node.parent.is_some_and(|parent| parent + 1 == index && parent > 0);
            if is_first_child && earlier[index].is_none() && !earlier.contains(&node.parent) {
                earlier[index] = node.parent;
            }
        }
        earlier
    }
}
