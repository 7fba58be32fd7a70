//! Exact derivatives, by reverse accumulation. An error is the place of a term that has none at the point.

use ctl_dsl::Span;
use ctl_numerics::Matrix;
use ctl_numerics::formula::{chosen, value_of};

use super::degree::CONSTANT;
use super::{Operation, Slot, Tape, Term};

/// A node's dependence on those of its operands that vary.
#[derive(Default)]
struct Local {
    /// (operand, derivative)
    slopes: Vec<(usize, f64)>,
    /// (operand, operand, second derivative)
    bends: Vec<(usize, usize, f64)>,
    /// For a node that reads one of the slots: which.
    column: Option<usize>,
}

impl Local {
    fn has_slope(&self) -> bool {
        self.slopes.iter().all(|(_, slope)| slope.is_finite())
    }
}

impl Tape {
    /// One row for each output, one column for each of `slots`.
    pub fn jacobian(&self, point: &[f64], slots: &[Slot]) -> Result<Matrix, Span> {
        let locals = self.locals(point, slots)?;
        let mut jacobian = Matrix::zeros(self.outputs.len(), slots.len());
        for (row, output) in self.outputs.iter().enumerate() {
            let adjoints = self.pull_back(&locals, self.seed(*output))?;
            for (local, adjoint) in locals.iter().zip(adjoints) {
                local.column.inspect(|&column| jacobian[(row, column)] += adjoint);
            }
        }
        Ok(jacobian)
    }

    /// Of the first output.
    pub fn hessian(&self, point: &[f64], slots: &[Slot]) -> Result<Matrix, Span> {
        let locals = self.locals(point, slots)?;
        // A kink that the gradient passes by, as in abs(x)², still decides the curvature.
        let smooth =
            |local: &Local| local.has_slope() && local.bends.iter().all(|(.., bend)| bend.is_finite());
        if let Some(node) = locals.iter().position(|local| !smooth(local)) {
            return Err(self.spans[node]);
        }
        let adjoints = self.pull_back(&locals, self.seed(self.outputs[0]))?;
        let mut hessian = Matrix::zeros(slots.len(), slots.len());
        for direction in 0..slots.len() {
            let (mut tangents, mut seeds) = (Vec::<f64>::new(), vec![0.0; locals.len()]);
            for (local, adjoint) in locals.iter().zip(&adjoints) {
                let own = f64::from(local.column == Some(direction));
                tangents.push(
                    local.slopes.iter().fold(own, |sum, &(operand, slope)| sum + slope * tangents[operand]),
                );
                for &(a, b, bend) in &local.bends {
                    seeds[a] += adjoint * bend * tangents[b];
                }
            }
            for (local, change) in locals.iter().zip(self.pull_back(&locals, seeds)?) {
                local.column.inspect(|&column| hessian[(column, direction)] += change);
            }
        }
        Ok(hessian.symmetric())
    }

    fn seed(&self, output: Term) -> Vec<f64> {
        (0..self.nodes.len()).map(|node| f64::from(output == Term::Node(node))).collect()
    }

    fn pull_back(&self, locals: &[Local], mut adjoints: Vec<f64>) -> Result<Vec<f64>, Span> {
        for (node, local) in locals.iter().enumerate().rev() {
            let adjoint = adjoints[node];
            // A kink that is multiplied by zero, as in v·abs(v), does no harm.
            if adjoint == 0.0 {
                continue;
            }
            if !local.has_slope() || !adjoint.is_finite() {
                return Err(self.spans[node]);
            }
            for &(operand, slope) in &local.slopes {
                adjoints[operand] += adjoint * slope;
            }
        }
        Ok(adjoints)
    }

    fn locals(&self, point: &[f64], slots: &[Slot]) -> Result<Vec<Local>, Span> {
        let mut values = Vec::new();
        if !self.evaluate(point, &mut values).all(f64::is_finite) {
            let culprit = values.iter().position(|value| !value.is_finite());
            return Err(culprit.map_or_else(Span::default, |node| self.spans[node]));
        }
        let powers = self.powers(slots);
        let varying = |term: Term| term.node().filter(|&node| powers[node] != CONSTANT);
        let local = |operation: &Operation| {
            let mut local = Local::default();
            let mut slope =
                |term: Term, slope: f64| local.slopes.extend(varying(term).map(|node| (node, slope)));
            match *operation {
                Operation::Read(slot) => local.column = slots.iter().position(|&other| other == slot),
                Operation::Sum { ref terms, .. } => {
                    terms.iter().for_each(|&(factor, node)| slope(Term::Node(node), factor))
                }
                Operation::Select(slot, ref choices) => slope(chosen(choices, point[slot]), 1.0),
                Operation::Unary(function, a) => {
                    let [first, second] = function.derivatives(values[a]);
                    slope(Term::Node(a), first);
                    local.bends.extend(varying(Term::Node(a)).map(|a| (a, a, second)));
                }
                Operation::Binary(function, a, b) => {
                    let (gradient, hessian) =
                        function.derivatives(value_of(a, &values), value_of(b, &values));
                    slope(a, gradient[0]);
                    slope(b, gradient[1]);
                    for (i, j) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
                        local.bends.extend(
                            varying([a, b][i]).zip(varying([a, b][j])).map(|(a, b)| (a, b, hessian[i][j])),
                        );
                    }
                }
            }
            local
        };
        let locals: Vec<Local> = self.nodes.iter().map(local).collect();
        // Unlike a kink, a jump does harm even if it is multiplied by zero, as in v·sign(v).
        let jumps = |&node: &usize| {
            self.nodes[node].may_jump() && values[node].is_finite() && !locals[node].has_slope()
        };
        (0..locals.len()).find(jumps).map(|node| self.spans[node]).map_or(Ok(locals), Err)
    }
}
