//! What a controller is told of the modes and the delay: some of them, now or a step late, and outputs that depend on the
//! mode alone.

use ctl_numerics::Matrix;
use ctl_numerics::moments::Routes;

use super::{Chain, Detector, Plant, Point, Role, Signal, Task};
use crate::{Result, capacity};

/// A declared mode, or the delay, that is observed.
pub struct Clue<'a> {
    pub signal: &'a Signal,
    pub chain: &'a Chain,
    pub is_late: bool,
    /// What its next value adds to the index of the observed modes, in which the first declared varies slowest.
    pub stride: usize,
}

/// The groups of modes that outputs tell apart.
#[derive(Clone)]
pub struct Clusters {
    /// Where those outputs are among the stacked measurements.
    pub entries: Vec<usize>,
    /// For each cluster, the least and the greatest reading of each that counts as its value.
    pub ranges: Vec<Vec<[f64; 2]>>,
}

impl Clusters {
    pub fn find(&self, measured: impl Fn(usize) -> f64) -> Option<usize> {
        let fits = |([low, high], &entry): (&[f64; 2], &usize)| (*low..=*high).contains(&measured(entry));
        self.ranges.iter().position(|ranges| ranges.iter().zip(&self.entries).all(fits))
    }
}

/// The Markov chain that a loop moves with: the modes and the delay, with the last values of those that are observed late.
pub struct Situations {
    /// The operating point in each mode, at each value of the delay.
    pub points: Vec<Point>,
    pub routes: Routes,
    /// For each situation, the places in `points` of its mode, and of one that may have come before.
    pub pairs: Vec<[usize; 2]>,
}

impl Situations {
    /// The situation at the start, in the mode at this place. Before the start, that had its first value.
    pub fn first(&self, mode: usize) -> Option<usize> {
        let route = self.routes.origins.iter().find(|origin| origin.0 == mode)?.1;
        (0..self.pairs.len())
            .find(|&own| self.routes.arrivals[route][(mode, own)] > 0.0 && self.pairs[own][0] == mode)
    }
}

impl Plant {
    pub fn detectors(&self) -> impl Iterator<Item = (&Signal, &Detector)> {
        self.factors.iter().filter_map(|signal| Some((signal, signal.role.chain()?.detector.as_ref()?)))
    }

    /// The value of a declared mode, from 0, in this one of the plant's.
    fn value_in(&self, signal: &Signal, mode: usize) -> usize {
        mode / self.stride(signal) % signal.role.chain().map_or(1, Chain::count)
    }

    /// The value of a declared mode or of the delay at a point, from 0.
    pub fn value_at(&self, signal: &Signal, point: &Point) -> usize {
        match self.mode().filter(|_| matches!(signal.role, Role::Mode(_))) {
            Some((mode, _)) => self.value_in(signal, point[mode.slots.start] as usize - 1),
            None => point[signal.slots.start] as usize - 1,
        }
    }

    /// The probability that the detectors read what they do in this mode of the plant.
    pub fn detection(&self, mode: usize) -> f64 {
        let chance = |(signal, detector): (&Signal, &Detector)| {
            let source = self.signal(&detector.source).expect("it was checked");
            detector.chances[(self.value_in(source, mode), self.value_in(signal, mode))]
        };
        self.detectors().map(chance).product()
    }

    /// The transition probabilities of the detectors' draw at a sample, in continuous time.
    pub fn redraw(&self) -> Matrix {
        let rest = |mode: usize| {
            mode - self
                .detectors()
                .map(|(signal, _)| self.value_in(signal, mode) * self.stride(signal))
                .sum::<usize>()
        };
        let modes = self.mode_count();
        let (rests, chances): (Vec<usize>, Vec<f64>) =
            (0..modes).map(|mode| (rest(mode), self.detection(mode))).unzip();
        Matrix::from_fn(modes, modes, |i, j| if rests[i] == rests[j] { chances[j] } else { 0.0 })
    }
}

impl<'a> Task<'a> {
    /// In the order of declaration.
    pub fn clues(&self) -> Vec<Clue<'a>> {
        let clue = |(signal, chain): (&'a Signal, &'a Chain)| {
            let observed = self
                .controller
                .aims
                .observed
                .iter()
                .find(|own| own.port.name.text == signal.port.name.text)?;
            Some(Clue { signal, chain, is_late: observed.is_late, stride: 1 })
        };
        let mut clues: Vec<Clue> = self.plant.declared_chains().filter_map(clue).collect();
        let mut stride = 1;
        for clue in clues.iter_mut().rev().filter(|clue| clue.is_mode()) {
            clue.stride = stride;
            stride *= clue.chain.count();
        }
        clues
    }

    /// The index of the observed modes, and that of the delay, at a point that has followed another.
    pub fn told(&self, now: &Point, before: &Point) -> [usize; 2] {
        let mut indices = [0; 2];
        for clue in self.clues() {
            let point = if clue.is_late { before } else { now };
            indices[usize::from(!clue.is_mode())] += clue.stride * self.plant.value_at(clue.signal, point);
        }
        indices
    }

    /// If an observed output depends on a hidden mode alone.
    pub fn clusters(&self) -> Option<Clusters> {
        let (mode, _) = self.plant.mode().filter(|(mode, _)| self.observed_at(mode).is_none())?;
        let precision = self.controller.precision;
        let points = self.modes();
        let mut entries = Vec::new();
        let mut by_mode = vec![Vec::new(); points.len()];
        for (entry, term) in self.measured_terms().into_iter().enumerate() {
            let tape = self.tape(&[term]);
            if tape.slots_read() != [mode.slots.start] {
                continue;
            }
            let values: Vec<f64> = points.iter().map(|point| tape.at(point)[0]).collect();
            // Values that differ by hardly more than their rounding are one.
            let rounding = precision.pick(1e-12, 1e-5) * Matrix::column(&values).largest();
            let gaps = values.iter().flat_map(|one| values.iter().map(move |other| one - other));
            let Some(gap) = gaps.filter(|&gap| gap > rounding).reduce(f64::min) else { continue };
            entries.push(entry);
            for (ranges, value) in by_mode.iter_mut().zip(&values) {
                let first = values.iter().find(|other| (*other - value).abs() <= rounding).unwrap_or(value);
                ranges.push([-0.25, 0.25].map(|share| precision.round(first + share * gap)));
            }
        }
        let mut ranges = Vec::new();
        by_mode.into_iter().for_each(|own| ranges.extend((!ranges.contains(&own)).then_some(own)));
        (!entries.is_empty()).then_some(Clusters { entries, ranges })
    }

    /// The second moment of the first state in each situation, if `initial` fixes the start.
    pub fn first_moments(&self, situations: &Situations) -> Option<Vec<Matrix>> {
        let (mean, covariance) = self.initial_state()?;
        let of_mode = Matrix::column(&self.initial_chances(self.plant.mode())?);
        let of_both = of_mode.kron(&Matrix::column(&self.initial_chances(self.plant.delay())?));
        let mut chances = vec![0.0; situations.pairs.len()];
        for (mode, &chance) in of_both.as_slice().iter().enumerate().filter(|(_, chance)| **chance > 0.0) {
            chances[situations.first(mode)?] += chance;
        }
        let moment = covariance + &mean * mean.t();
        Some(chances.into_iter().map(|chance| &moment * chance).collect())
    }

    pub fn situations(&self) -> Result<Situations> {
        let points = self.modes_and_delays();
        let late: Vec<Clue> = self.clues().into_iter().filter(|clue| clue.is_late).collect();
        let kept: Vec<Vec<usize>> = points
            .iter()
            .map(|point| late.iter().map(|clue| self.plant.value_at(clue.signal, point)).collect())
            .collect();
        // A route stands for the modes that leave the same values to be told.
        let firsts: Vec<usize> = (0..points.len()).filter(|&i| !kept[..i].contains(&kept[i])).collect();
        let route =
            |mode: usize| firsts.iter().position(|&first| kept[first] == kept[mode]).expect("it has a first");
        let routes: Vec<usize> = (0..points.len()).map(route).collect();

        let delays = points.len() / self.plant.mode_count();
        let is_discrete = self.plant.period.is_some();
        let transitions = self.joint_transitions();
        let mut pairs = Vec::new();
        for mode in (0..points.len()).filter(|mode| self.plant.detection(mode / delays) > 0.0) {
            let mut follows = vec![!is_discrete; firsts.len()];
            (0..points.len())
                .for_each(|from| follows[routes[from]] |= from == mode || transitions[(from, mode)] > 0.0);
            pairs
                .extend((0..firsts.len()).filter(|&route| follows[route]).map(|route| [mode, firsts[route]]));
        }
        capacity::SITUATIONS.admit(pairs.len(), self.span())?;

        let redraw = if is_discrete { Matrix::identity(points.len()) } else { self.plant.redraw() };
        let arrival = |&first: &usize| {
            Matrix::from_fn(points.len(), pairs.len(), |i, next| {
                f64::from(pairs[next][1] == first) * redraw[(i, pairs[next][0])]
            })
        };
        let origins = pairs.iter().map(|&[mode, _]| (mode, routes[mode])).collect();
        Ok(Situations {
            routes: Routes { origins, arrivals: firsts.iter().map(arrival).collect() },
            points,
            pairs,
        })
    }
}

impl Clue<'_> {
    pub fn is_mode(&self) -> bool {
        matches!(self.signal.role, Role::Mode(_))
    }
}
