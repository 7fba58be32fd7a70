//! Problems in the form of the runtime's solver.

use std::collections::{BTreeMap, BTreeSet};

use ctl_runtime::cone::{self, Block, Column, Entry, Kind, Outcome, Sizes};

use super::expression::Form;
use super::{Cone, Expr, Failure, Problem, ordering};
use crate::Matrix;
use crate::matrix::nearest_power_of_two;

/// The data of [`cone::Problem`], owned. One layout serves a family of problems that differ in their numbers only.
#[derive(Clone, Debug)]
pub struct Tables {
    blocks: Vec<Block>,
    columns: Vec<Column>,
    entries: Vec<Entry>,
    offsets: Vec<u32>,
    curvatures: Vec<[u16; 2]>,
    values: Vec<f64>,
    varying: Vec<u32>,
    profile: Vec<u32>,
    sizes: Sizes,
    /// For each of the problem's unknowns: its position in the solver's x, and the unit of that entry.
    unknowns: Vec<(usize, f64)>,
}

/// One cone's entries of s, in each member of the family.
struct Rows<'a> {
    kind: Kind,
    order: usize,
    /// By place, then by member.
    forms: Vec<Vec<&'a Form>>,
}

impl Rows<'_> {
    /// Each unknown with its places, in ascending order of the last of those.
    fn pattern(&self) -> Vec<(usize, Vec<usize>)> {
        let mut places: BTreeMap<usize, BTreeSet<usize>> = BTreeMap::new();
        for (place, forms) in self.forms.iter().enumerate() {
            for &(unknown, _) in forms.iter().flat_map(|form| &form.terms) {
                places.entry(unknown).or_default().insert(place);
            }
        }
        let mut pattern: Vec<(usize, Vec<usize>)> =
            places.into_iter().map(|(unknown, places)| (unknown, Vec::from_iter(places))).collect();
        pattern.sort_by_key(|(_, places)| places.last().copied());
        pattern
    }

    /// The factor that brings the cone's largest number near 1.
    fn scale(&self) -> f64 {
        let sizes = self.forms.iter().flatten().map(|form| form.steepest().max(form.constant.abs()));
        nearest_power_of_two(sizes.fold(0.0, f64::max)).recip()
    }
}

/// The lower triangle, by columns.
fn cells(order: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..order).flat_map(move |j| (j..order).map(move |i| (i, j)))
}

fn cones<'a>(family: &[&'a Problem]) -> Vec<Rows<'a>> {
    let mut all = Vec::new();
    for (index, (cone, first)) in family[0].constraints.iter().enumerate() {
        let (rows, cols) = first.shape();
        let at = |(i, j): (usize, usize)| {
            family.iter().map(|member| member.constraints[index].1.entry(i, j)).collect()
        };
        let whole = (0..rows * cols).map(|k| at((k % rows, k / rows)));
        match cone {
            Cone::Zero => unreachable!("equalities are eliminated first"),
            Cone::Nonnegative => {
                all.extend(whole.map(|forms| Rows { kind: Kind::Ray, order: 1, forms: vec![forms] }))
            }
            Cone::SecondOrder => {
                all.push(Rows { kind: Kind::SecondOrder, order: rows, forms: whole.collect() })
            }
            Cone::Semidefinite => {
                all.push(Rows { kind: Kind::Semidefinite, order: rows, forms: cells(rows).map(at).collect() })
            }
        }
    }
    // 0 ≥ 0 holds, but has no interior.
    all.retain(|rows| rows.forms.iter().flatten().any(|form| form.constant != 0.0 || !form.terms.is_empty()));
    all
}

fn narrow<Small: TryFrom<usize>>(value: usize) -> Result<Small, Failure> {
    value.try_into().map_err(|_| Failure::TooLarge)
}

impl Tables {
    /// The members have no equalities. Also returns a column for each of them: its numbers where they differ.
    pub fn new(family: &[&Problem]) -> Result<(Self, Matrix), Failure> {
        let (cones, objectives) =
            (cones(family), family.iter().map(|member| member.quadratic()).collect::<Vec<_>>());
        let patterns: Vec<_> = cones.iter().map(Rows::pattern).collect();
        let curved: BTreeSet<(usize, usize)> =
            objectives.iter().flat_map(|(p, _)| p.keys().copied()).collect();
        let cliques = patterns.iter().map(|pattern| pattern.iter().map(|(unknown, _)| *unknown).collect());
        let cliques: Vec<Vec<usize>> = cliques.chain(curved.iter().map(|&(i, j)| vec![i, j])).collect();
        let (positions, lengths) = ordering::narrowest(family[0].unknowns, &cliques);
        let units = units(&cones, positions.len());
        let ends = lengths.iter().scan(0, |end, length| Some(*end + length).inspect(|sum| *end = *sum));
        let mut tables = Self {
            blocks: Vec::new(),
            columns: Vec::new(),
            entries: Vec::new(),
            offsets: Vec::new(),
            curvatures: curved
                .iter()
                .map(|&(i, j)| Ok([narrow(positions[i])?, narrow(positions[j])?]))
                .collect::<Result<_, _>>()?,
            values: Vec::new(),
            varying: Vec::new(),
            profile: ends.map(narrow).collect::<Result<_, _>>()?,
            sizes: Sizes { slacks: 0, scratch: 0 },
            unknowns: positions.into_iter().zip(units).collect(),
        };

        // Each number of the tables, in every member.
        let (mut numbers, mut offsets) = (Vec::new(), Vec::new());
        for (rows, pattern) in cones.iter().zip(&patterns) {
            tables.add_cone(rows, pattern, &mut numbers, &mut offsets)?;
        }
        numbers.append(&mut offsets);
        let unit = |unknown: usize| tables.unknowns[unknown].1;
        let p = curved.iter().map(|place| {
            objectives
                .iter()
                .map(|(p, _)| p.get(place).unwrap_or(&0.0) * unit(place.0) * unit(place.1))
                .collect()
        });
        let mut q = vec![Vec::new(); tables.unknowns.len()];
        for (unknown, &(position, unit)) in tables.unknowns.iter().enumerate() {
            q[position] = objectives.iter().map(|(_, q)| q[unknown] * unit).collect();
        }
        let costs: Vec<Vec<f64>> = p.chain(q).collect();
        let scale = nearest_power_of_two(Matrix::column(&costs.concat()).largest()).recip();
        numbers.extend(costs.iter().map(|members| members.iter().map(|cost| cost * scale).collect()));

        if !numbers.iter().flatten().all(|number| number.is_finite()) {
            return Err(Failure::Numerical);
        }
        tables.values = numbers.iter().map(|members| members[0]).collect();
        let varying: Vec<usize> = (0..numbers.len())
            .filter(|&i| numbers[i].iter().any(|&number| number != numbers[i][0]))
            .collect();
        tables.varying = varying.iter().copied().map(narrow).collect::<Result<_, _>>()?;
        Ok((tables, Matrix::from_fn(varying.len(), family.len(), |i, j| numbers[varying[i]][j])))
    }

    fn add_cone(
        &mut self,
        rows: &Rows,
        pattern: &[(usize, Vec<usize>)],
        numbers: &mut Vec<Vec<f64>>,
        offsets: &mut Vec<Vec<f64>>,
    ) -> Result<(), Failure> {
        let (block, scale) = (Block(rows.kind, narrow(rows.order)?, narrow(pattern.len())?), rows.scale());
        let cells: Vec<_> = cells(if rows.kind == Kind::Semidefinite { rows.order } else { 0 }).collect();
        let mut pattern: Vec<_> = pattern.iter().collect();
        if rows.kind != Kind::Semidefinite {
            pattern.sort_by_key(|(unknown, _)| self.unknowns[*unknown].0);
        }
        for (unknown, places) in pattern {
            let (position, unit) = self.unknowns[*unknown];
            self.columns.push(Column(narrow(position)?, narrow(places.len())?));
            for &place in places {
                let (row, column) = cells.get(place).copied().unwrap_or_default();
                self.entries.push(Entry(narrow(place)?, narrow(row)?, narrow(column)?));
                numbers.push(
                    rows.forms[place].iter().map(|form| form.coefficient(*unknown) * unit * scale).collect(),
                );
            }
        }
        for (place, forms) in
            rows.forms.iter().enumerate().filter(|(_, forms)| forms.iter().any(|form| form.constant != 0.0))
        {
            self.offsets.push(narrow(self.sizes.slacks + place)?);
            offsets.push(forms.iter().map(|form| form.constant * scale).collect());
        }
        self.sizes = Sizes {
            slacks: self.sizes.slacks + block.size(),
            scratch: self.sizes.scratch.max(block.scratch()),
        };
        self.blocks.push(block);
        Ok(())
    }

    pub fn problem(&self) -> cone::Problem<'_, f64> {
        let Self { blocks, columns, entries, offsets, curvatures, values, varying, profile, sizes, .. } =
            self;
        cone::Problem {
            blocks,
            columns,
            entries,
            offsets,
            curvatures,
            values,
            varying,
            profile,
            sizes: *sizes,
        }
    }

    /// The runtime's solver, compiled in this crate.
    pub fn solve(&self, varying: &[f64], workspace: &mut Vec<f64>, x: &mut Vec<f64>) -> Outcome {
        self.solve_counting(varying, workspace, x).0
    }

    /// With the number of iterations.
    pub fn solve_counting(
        &self,
        varying: &[f64],
        workspace: &mut Vec<f64>,
        x: &mut Vec<f64>,
    ) -> (Outcome, u32) {
        workspace.resize(self.problem().workspace(), 0.0);
        x.resize(self.unknowns.len(), 0.0);
        let mut iterations = 0;
        (cone::solve(&self.problem(), varying, workspace, x, &mut iterations), iterations)
    }

    /// The matrix that takes the solver's x to the entries, by columns, of an expression without a constant.
    pub fn reader(&self, expression: &Expr) -> Matrix {
        let mut reader = Matrix::zeros(expression.entries.len(), self.unknowns.len());
        for (row, form) in expression.entries.iter().enumerate() {
            for &(unknown, coefficient) in &form.terms {
                reader[(row, self.unknowns[unknown].0)] = coefficient * self.unknowns[unknown].1;
            }
        }
        reader
    }

    /// The problem's unknowns, given the solver's x.
    pub(super) fn unknowns(&self, x: &[f64]) -> Vec<f64> {
        self.unknowns.iter().map(|&(position, unit)| x[position] * unit).collect()
    }
}

/// For each unknown, the unit that brings its largest coefficient near 1.
fn units(cones: &[Rows], unknowns: usize) -> Vec<f64> {
    let mut sizes = vec![0.0_f64; unknowns];
    for rows in cones {
        let scale = rows.scale();
        for &(unknown, coefficient) in rows.forms.iter().flatten().flat_map(|form| &form.terms) {
            sizes[unknown] = sizes[unknown].max(coefficient.abs() * scale);
        }
    }
    sizes.into_iter().map(|size| nearest_power_of_two(size).recip()).collect()
}
