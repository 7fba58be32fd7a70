//! The nonlinear terms of some equations: g · f(h · x) each, with f's slope in a range.

use ctl_dsl::{Code, Diagnostic};
use ctl_numerics::Matrix;

use crate::certify::Claim;
use crate::front::expr::{Sector, Sectors, Slot, Tape, Term};
use crate::front::model::{Point, Role, Slope, Task};
use crate::wording::number;
use crate::{Result, capacity};

pub struct Terms {
    /// Each f.
    pub functions: Tape,
    /// Their values at the operating point.
    pub at_rest: Matrix,
    /// A column g for each.
    pub effects: Matrix,
    sectors: Vec<Sector>,
}

/// Equations in which each nonlinear term is read from a slot of its own, beyond the plant's.
pub struct Split {
    pub rest: Tape,
    pub slots: Vec<Slot>,
    /// The operating point, with those slots.
    pub point: Point,
    functions: Tape,
    sectors: Vec<Sector>,
}

impl Split {
    pub fn new(task: &Task, equations: &[Term]) -> Result<Self> {
        let (plant, states) = (task.plant, task.plant.slots(Role::is_state));
        let sector = |slope: &Slope| Sector {
            direction: states.iter().map(|&slot| f64::from(slot == slope.state)).collect(),
            slopes: slope.bounds.value,
        };
        let declared: Vec<_> = plant.slopes.iter().map(|slope| (slope.function, sector(slope))).collect();
        let finder = Sectors {
            graph: task.graph,
            states: &states,
            variables: &plant.variables(),
            slot_count: plant.slot_count,
            declared: &declared,
        };
        let groups = finder.nonlinear_parts(equations);
        capacity::NONLINEAR_TERMS.admit(groups.len(), task.span())?;
        let sector = |group: &Vec<Term>| {
            group.iter().find_map(|&term| finder.of(term).ok()).map_or_else(|| finder.of(group[0]), Ok).map_err(|span| {
                Diagnostic::new(Code::Structure, span, "this nonlinear term has no bound on its slope that `lipschitz_observer` can use").help(
                    "it takes `sin`, `cos`, `tanh`, `abs`, `min` and `max` of one linear term in the states, with a constant factor; for another function of one state, write `let f = ... slope [lower, upper];`",
                )
            })
        };
        let sectors = groups.iter().map(sector).collect::<Result<_>>()?;
        let slots: Vec<Slot> = (plant.slot_count..).take(groups.len()).collect();
        let cuts: Vec<_> = groups
            .iter()
            .zip(&slots)
            .flat_map(|(group, &slot)| group.iter().map(move |&term| (term, slot)))
            .collect();
        let (functions, mut point) =
            (task.tape(&groups.iter().map(|group| group[0]).collect::<Vec<_>>()), task.operating_point());
        point.extend(functions.at(&point));
        Ok(Self { rest: Tape::cut(task.graph, equations, &cuts), slots, point, functions, sectors })
    }

    pub fn terms(self, effects: Matrix) -> Terms {
        let at_rest = Matrix::column(&self.slots.iter().map(|&slot| self.point[slot]).collect::<Vec<_>>());
        Terms { functions: self.functions, at_rest, effects, sectors: self.sectors }
    }
}

impl Terms {
    /// For each choice of the slopes' ends, the rows slope · h.
    pub fn vertices(&self, states: usize) -> Vec<Matrix> {
        self.sectors.iter().fold(vec![Matrix::zeros(0, states)], |vertices, Sector { direction, slopes }| {
            let ends = &slopes[..if slopes[0] == slopes[1] { 1 } else { 2 }];
            vertices
                .iter()
                .flat_map(|rows| {
                    ends.iter().map(|&slope| rows.above(&(Matrix::from_rows(&[direction]) * slope)))
                })
                .collect()
        })
    }
}

/// Tries each declared slope that the design uses, between many pairs of neighbouring points.
pub fn declared_slopes(task: &Task) -> Result<Vec<Claim>> {
    let used = [task.plant.dynamics.clone(), task.measured_terms()].concat();
    let is_used = |slope: &&Slope| {
        Tape::cut(task.graph, &used, &[(slope.function, Slot::MAX)]).reads(&[Slot::MAX]).is_some()
    };
    let claim = |slope: &Slope| {
        let (function, mut point, [low, high]) =
            (task.tape(&[slope.function]), task.operating_point(), slope.bounds.value);
        let centre = point[slope.state];
        let far = (-3000..=3000)
            .flat_map(|step| [-1.0, 1.0].map(|sign| sign * 10_f64.powf(f64::from(step) / 500.0)));
        let mut places: Vec<f64> = far
            .chain((-2000..=2000).map(|step| f64::from(step) / 100.0))
            .map(|offset| centre + offset)
            .collect();
        places.sort_by(f64::total_cmp);
        places.dedup();
        let values: Vec<f64> = places
            .iter()
            .map(|&place| {
                point[slope.state] = place;
                function.at(&point)[0]
            })
            .collect();
        let excess = |i: usize| {
            let (run, rise) = (places[i + 1] - places[i], values[i + 1] - values[i]);
            let rounding =
                1e-14 * (1.0 + values[i].abs() + places[i].abs() * low.abs().max(high.abs())) / run;
            let excess = (rise / run - high).max(low - rise / run) - rounding;
            if excess.is_nan() { f64::INFINITY } else { excess }
        };
        // Of equal faults, the nearest to the operating point is shown.
        let worst = (0..places.len() - 1).max_by(|&a, &b| {
            excess(a)
                .total_cmp(&excess(b))
                .then((places[b] - centre).abs().total_cmp(&(places[a] - centre).abs()))
        });
        if let Some(i) = worst.filter(|&i| excess(i) > 1e-9 * (high - low)) {
            let found = (values[i + 1] - values[i]) / (places[i + 1] - places[i]);
            let fault = if found.is_finite() {
                format!("its slope is {}", number(found))
            } else {
                "it has no finite value".to_owned()
            };
            return Err(Diagnostic::new(Code::Value, slope.bounds.span, format!("this is not true of `{}`: near {}, {fault}", slope.name.text, number(places[i])))
                .help("widen the range; it must hold for all values of the state, so clip an argument with `min` and `max` if need be"));
        }
        Ok(Claim::assumed(format!(
            "the slope of `{}` lies in [{}, {}] everywhere, as it does where it was sampled",
            slope.name.text,
            number(low),
            number(high)
        )))
    };
    task.plant.slopes.iter().filter(is_used).map(claim).collect()
}
