//! Prepares a parametric QP for the runtime's solver, and runs that solver on sizes known only now.

mod alike;
mod normals;
mod objective;
mod unconstrained;

use ctl_runtime::qp::{self, LANES, Lanes, Member, Row, Sizes};
use ctl_runtime::{Real, Status};

use crate::Matrix;
pub use alike::{Tree, alike};
pub use objective::{Cost, Objective};

/// lower ≤ normal · w + shift · p ≤ upper. A bound may be infinite.
#[derive(Clone, Debug, Default)]
pub struct Limit {
    pub normal: Vec<f64>,
    pub shift: Vec<f64>,
    pub lower: f64,
    pub upper: f64,
    /// The violation that counts as one unit when the limits conflict; 0 if this one must hold even then.
    pub relaxation_weight: f64,
    /// If above zero, the limit is soft: a violation v adds v² / softness to ‖w‖².
    pub softness: f64,
    pub online_tightening: Option<OnlineTightening>,
}

/// Moves a limit's bounds inwards by `factor` times a value from 0 to `most`, which must not make them cross. The
/// values follow p.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct OnlineTightening {
    pub index: usize,
    pub factor: f64,
    pub most: f64,
}

/// The limits come in `steps` steps of a horizon, each with the same ones in the same order, and then `tail` more.
#[derive(Clone, Copy)]
pub struct Layout {
    pub steps: usize,
    pub tail: usize,
    /// As the runtime's `interpolation` describes.
    pub has_interpolation: bool,
}

/// What becomes of a limit in the next call, which tells a warm start where to look.
#[derive(Clone, Copy, Debug, Default)]
pub struct Succession {
    /// The place of the limit that then stands for the same instant.
    pub earlier: Option<usize>,
    /// Whether nothing takes its own place, as at the horizon's end.
    pub is_last: bool,
}

impl Layout {
    pub fn steps(steps: usize) -> Self {
        Self { steps, tail: 0, has_interpolation: false }
    }

    fn per_step(self, limits: usize) -> usize {
        (limits - self.tail) / self.steps
    }

    fn succession(self, variables: usize, limits: &[Limit], i: usize) -> Succession {
        let per_step = self.per_step(limits.len());
        let stages = limits.len() - self.tail;
        if i < stages {
            return Succession { earlier: i.checked_sub(per_step), is_last: i + per_step >= stages };
        }
        let step = variables / self.steps;
        // A limit on the first step alone is gone after it.
        let end = if limits[i].used().len() > step { limits.len() } else { 0 };
        let earlier = (stages - per_step..end).find(|&j| limits[j].succeeds(&limits[i], step));
        let earlier = earlier.filter(|&j| limits[j].sides() == limits[i].sides());
        Succession {
            earlier,
            is_last: earlier.is_none_or(|j| limits[j].length(self.has_interpolation) == 0.0),
        }
    }
}

/// The data of [`qp::Problem`], owned.
#[derive(Clone, Debug)]
pub struct Tables<T> {
    pub sizes: Sizes,
    pub rows: Vec<Row<T>>,
    pub lower: Vec<Lanes<T>>,
    pub upper: Vec<Lanes<T>>,
    pub normals: Vec<Lanes<T>>,
    pub shifts: Vec<Lanes<T>>,
    pub unconstrained_region: Vec<Lanes<T>>,
    pub online_tightenings: Vec<qp::OnlineTightening<T>>,
    pub reach: T,
    /// Without one, the cost is ‖w‖².
    pub objective: Option<Objective<T>>,
}

fn grouped(entries: &[f64], padding: f64) -> Vec<Lanes<f64>> {
    let group = |entries: &[f64]| std::array::from_fn(|lane| entries.get(lane).copied().unwrap_or(padding));
    entries.chunks(LANES).map(group).collect()
}

/// For each group of rows, its columns.
fn banded(matrix: &Matrix) -> Vec<Lanes<f64>> {
    let columns: Vec<_> =
        matrix.as_slice().chunks(matrix.rows().max(1)).map(|column| grouped(column, 0.0)).collect();
    (0..matrix.rows().div_ceil(LANES))
        .flat_map(|band| columns.iter().map(move |column| column[band]))
        .collect()
}

impl Limit {
    /// One that keeps this one's place in a layout, and takes no part in the problem.
    pub fn left_out(self) -> Self {
        let [normal, shift] = [self.normal, self.shift].map(|entries| vec![0.0; entries.len()]);
        Self {
            normal,
            shift,
            lower: f64::NEG_INFINITY,
            upper: f64::INFINITY,
            softness: 1.0,
            ..Self::default()
        }
    }

    fn sides(&self) -> [bool; 2] {
        [self.lower, self.upper].map(f64::is_finite)
    }

    fn used(&self) -> &[f64] {
        &self.normal[..self.normal.iter().rposition(|&entry| entry != 0.0).map_or(0, |last| last + 1)]
    }

    /// The groups of zeros that follow its first, as many as a row can leave out.
    fn gap(&self) -> usize {
        let is_zero = |group: &&[f64]| group.iter().all(|&entry| entry == 0.0);
        self.used()
            .chunks(LANES)
            .skip(1)
            .take_while(is_zero)
            .count()
            .min((u32::MAX >> qp::GAP_SHIFT) as usize)
    }

    /// Whether this limit is what `later` becomes once the plan has moved on by a step of this many variables.
    fn succeeds(&self, later: &Limit, step: usize) -> bool {
        let own = Matrix::column(&self.normal[..self.normal.len() - step]);
        let other = Matrix::column(&later.normal[step..]);
        (&own * own.norm().recip() - &other * other.norm().recip()).norm() < 1e-9
    }

    /// In w; or if only an initial-state interpolation moves it, in p.
    fn length(&self, has_interpolation: bool) -> f64 {
        Matrix::column(if has_interpolation && self.used().is_empty() { &self.shift } else { &self.normal })
            .norm()
    }
}

/// The largest ‖w‖² whose rounding, about ε‖w‖, is small beside the narrowest of these ranges that has to hold. Those that
/// matter are the first step's, which is the one that is applied.
pub fn reach<'l>(limits: impl Iterator<Item = &'l Limit>, epsilon: f64) -> f64 {
    let firm = limits.filter(|limit| limit.relaxation_weight + limit.softness == 0.0);
    let widths = firm.map(|limit| (limit.upper - limit.lower) / limit.length(false));
    let narrowest = widths.filter(|&width| width > 0.0).fold(f64::INFINITY, f64::min);
    (1e-3 * narrowest / epsilon).powi(2).min(f64::MAX)
}

/// The groups beyond its first that the rows of one step take.
fn window(per_step: usize) -> usize {
    per_step.div_ceil(LANES).saturating_sub(1)
}

impl Tables<f64> {
    /// For minimising ‖w‖ within `limits`, in a number type with this `epsilon`.
    pub fn new(variables: usize, limits: &[Limit], layout: Layout, epsilon: f64) -> Self {
        let successions: Vec<_> =
            (0..limits.len()).map(|i| layout.succession(variables, limits, i)).collect();
        let per_step = layout.per_step(limits.len());
        let mut tables = Self::of(variables, limits, &successions, layout.has_interpolation, false);
        tables.sizes.window = window(per_step);
        tables.sizes.is_receding =
            layout.steps > 1 && variables.is_multiple_of(layout.steps) && !layout.has_interpolation;
        tables.sizes.tail = layout.tail.div_ceil(LANES);
        Self { reach: reach(limits[..per_step].iter(), epsilon), ..tables }
    }

    /// Without what depends on the limits' order in time.
    fn of(
        variables: usize,
        limits: &[Limit],
        successions: &[Succession],
        has_interpolation: bool,
        has_gaps: bool,
    ) -> Self {
        let parameters = limits.first().map_or(0, |limit| limit.shift.len());
        let range = |lower, upper| Limit { shift: vec![0.0; parameters], lower, upper, ..Limit::default() };
        let ends = if has_interpolation {
            vec![range(f64::NEG_INFINITY, 0.0), range(0.0, f64::INFINITY)]
        } else {
            Vec::new()
        };
        let (head, limits) = (ends.len(), ends.iter().chain(limits).collect::<Vec<_>>());
        let lengths: Vec<f64> = limits.iter().map(|limit| limit.length(has_interpolation)).collect();
        let (free, mut fixed): (Vec<usize>, Vec<usize>) =
            (0..limits.len()).partition(|&i| i < head || lengths[i] > 0.0);
        // What w cannot change costs the same in every plan.
        fixed.retain(|&i| limits[i].softness == 0.0);
        let order = [&free[..], &fixed].concat();
        let scale = |&i: &usize| {
            if lengths[i] == 0.0 { 1.0 } else { lengths[i].hypot(limits[i].softness.sqrt()).recip() }
        };
        let scales: Vec<f64> = order.iter().map(scale).collect();
        let column = |entry: fn(&Limit) -> f64, padding: f64| {
            let scaled = order
                .iter()
                .zip(&scales)
                .map(|(&i, scale)| (entry(limits[i]) * scale).clamp(-f64::MAX, f64::MAX));
            grouped(&scaled.collect::<Vec<_>>(), padding)
        };
        let shifts = Matrix::from_fn(order.len(), parameters, |i, j| limits[order[i]].shift[j] * scales[i]);
        let unconstrained_region =
            unconstrained::ellipsoid(&order[head..].iter().map(|&i| limits[i]).collect::<Vec<_>>());
        let online_tightening = |(row, (&i, scale)): (usize, (&usize, &f64))| {
            let OnlineTightening { index, factor, .. } = limits[i].online_tightening?;
            Some(qp::OnlineTightening { row: row as u16, index: index as u16, factor: factor * scale })
        };
        let online_tightenings: Vec<_> =
            order.iter().zip(&scales).enumerate().filter_map(online_tightening).collect();

        let (mut store, mut rows) = (normals::Store::default(), Vec::new());
        for (&i, &scale) in order.iter().zip(&scales).rev() {
            let Limit { relaxation_weight, softness, .. } = limits[i];
            let gap = if has_gaps { limits[i].gap() } else { 0 };
            let used = limits[i].used();
            let (root, rest) = used.split_at(used.len().min(LANES));
            let (factor, groups) = store.place(&[root, &rest[gap * LANES..]].concat());
            let Succession { earlier, is_last } =
                i.checked_sub(head).map(|i| successions[i]).unwrap_or_default();
            let earlier = earlier
                .map(|earlier| head + earlier)
                .filter(|&earlier| limits[earlier].sides() == limits[i].sides())
                .and_then(|earlier| free.binary_search(&earlier).ok());
            let lasts = if is_last { qp::LASTS } else { 0 };
            let next_call = earlier.map_or(qp::NO_ROW, |row| row as u16) + lasts;
            let (start, length) =
                ((groups.start + (gap << qp::GAP_SHIFT)) as u32, (groups.len() + gap) as u16);
            rows.push(Row::new(
                factor * scale,
                relaxation_weight * scale,
                softness * scale * scale,
                start,
                length,
                next_call,
            ));
        }
        rows.reverse();

        let capacity =
            free.len().min(variables + head / 2 + rows.iter().filter(|row| row.softness > 0.0).count());
        Self {
            sizes: Sizes {
                variables,
                parameters,
                has_interpolation,
                has_online_tightenings: !online_tightenings.is_empty(),
                has_backoffs: false,
                has_gaps,
                has_branches: false,
                is_receding: false,
                capacity,
                fixed_rows: fixed.len(),
                window: 0,
                cap: 0,
                stride: 0,
                tail: 0,
                iterations: u32::try_from(50 + 12 * capacity + 4 * free.len()).unwrap_or(u32::MAX),
            },
            rows,
            lower: column(|limit| limit.lower, -f64::MAX),
            upper: column(|limit| limit.upper, f64::MAX),
            normals: store.groups,
            online_tightenings,
            shifts: banded(&shifts),
            unconstrained_region: unconstrained_region.as_ref().map_or_else(Vec::new, banded),
            reach: f64::MAX,
            objective: None,
        }
    }

    /// In another number type. Bounds beyond its range become its largest number.
    pub fn convert<T: Real>(&self, number: fn(f64) -> T) -> Tables<T> {
        let bound = |value: f64| number(value).lesser(T::MAX).greater(-T::MAX);
        let all = |groups: &[Lanes<f64>]| groups.iter().map(|group| group.map(bound)).collect();
        let row = |&Row { scale, relaxation_weight, softness, start, length, next_call }: &Row<f64>| {
            Row::new(number(scale), number(relaxation_weight), number(softness), start, length, next_call)
        };
        Tables {
            sizes: self.sizes,
            rows: self.rows.iter().map(row).collect(),
            lower: all(&self.lower),
            upper: all(&self.upper),
            normals: all(&self.normals),
            shifts: all(&self.shifts),
            unconstrained_region: all(&self.unconstrained_region),
            online_tightenings: self
                .online_tightenings
                .iter()
                .map(|&qp::OnlineTightening { row, index, factor }| qp::OnlineTightening {
                    row,
                    index,
                    factor: number(factor),
                })
                .collect(),
            reach: bound(self.reach),
            objective: self.objective.as_ref().map(|objective| objective.convert(all)),
        }
    }

    /// Of the tables and of the workspace, in this number type.
    pub fn bytes<T>(&self) -> (usize, usize) {
        let groups: usize =
            [&self.lower, &self.upper, &self.normals, &self.shifts, &self.unconstrained_region]
                .map(Vec::len)
                .iter()
                .sum();
        let (group, capacity) = (size_of::<Lanes<T>>(), self.sizes.capacity);
        (
            groups * group
                + self.objective.as_ref().map_or(0, Objective::bytes::<T>)
                + self.online_tightenings.len() * size_of::<qp::OnlineTightening<T>>()
                + self.rows.len() * size_of::<Row<T>>(),
            self.groups() * group + capacity * size_of::<Member<T>>() + (capacity + 1) * size_of::<u16>(),
        )
    }

    /// Whether steps of the horizon share their normals, so that the tables grow only linearly with it.
    pub fn shares_normals(&self) -> bool {
        2 * self.normals.len() < self.rows.iter().map(|row| usize::from(row.length)).sum()
    }
}

/// What the solver carries from one call to the next.
#[derive(Clone, Debug)]
pub struct Workspace<T> {
    groups: Vec<Lanes<T>>,
    members: Vec<Member<T>>,
    indices: Vec<u16>,
    turn: u32,
    /// Of the last call.
    pub iterations: u32,
}

impl<T> Workspace<T> {
    /// As [`qp::take_turn`].
    pub fn take_turn(&mut self, turn: usize) {
        qp::take_turn(turn, &mut self.turn, &mut self.indices);
    }
}

impl<T: Real> Tables<T> {
    /// Of the workspace.
    pub fn groups(&self) -> usize {
        let groups = if self.objective.is_some() { Sizes::groups_to_minimise } else { Sizes::groups };
        groups(self.sizes, self.rows.len())
    }

    /// The most in one call.
    pub fn iterations(&self) -> usize {
        let factor = if self.objective.is_some() { qp::ITERATIONS_TO_MINIMISE } else { 1 };
        let Sizes { iterations, cap, .. } = self.sizes;
        (if cap > 0 { cap.min(iterations) } else { iterations }) as usize * factor as usize
    }

    pub fn workspace(&self) -> Workspace<T> {
        Workspace {
            groups: vec![[T::ZERO; LANES]; self.groups()],
            members: vec![Member::VACANT; self.sizes.capacity],
            indices: vec![0; self.sizes.capacity + 1],
            turn: 0,
            iterations: 0,
        }
    }

    /// As [`qp::read_solution`].
    pub fn read_solution(&self, Workspace { groups, members, indices, .. }: &mut Workspace<T>, w: &mut [T]) {
        let workspace = qp::Workspace { groups, members, indices };
        match self.objective {
            Some(_) => qp::read_minimum(workspace, w),
            None => qp::read_solution(&self.problem(), workspace, w),
        }
    }

    fn problem(&self) -> qp::Problem<'_, T> {
        qp::Problem {
            sizes: self.sizes,
            rows: &self.rows,
            lower: &self.lower,
            upper: &self.upper,
            normals: &self.normals,
            shifts: &self.shifts,
            unconstrained_region: &self.unconstrained_region,
            online_tightenings: &self.online_tightenings,
            reach: self.reach,
        }
    }
}

/// A number type for which this crate holds a compiled copy of the solver.
pub trait Solve: Real {
    fn solve(
        tables: &Tables<Self>,
        parameter: &[Self],
        workspace: &mut Workspace<Self>,
        head: &mut [Self],
    ) -> Status;
}

macro_rules! solve_in {
    ($type:ty) => {
        impl Solve for $type {
            fn solve(
                tables: &Tables<Self>,
                parameter: &[Self],
                Workspace { groups, members, indices, iterations, .. }: &mut Workspace<Self>,
                head: &mut [Self],
            ) -> Status {
                *iterations = 0;
                let (problem, workspace) = (tables.problem(), qp::Workspace { groups, members, indices });
                match tables.objective.as_ref().map(Objective::borrowed) {
                    Some(cost) => qp::minimise((&problem, &cost), parameter, workspace, head, iterations),
                    None => qp::solve(&problem, parameter, workspace, head, iterations),
                }
            }
        }
    };
}

solve_in!(f64);
solve_in!(f32);
