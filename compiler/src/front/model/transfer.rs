//! Transfer functions: their algebra, and their realisation as states.

use ctl_numerics::{Matrix, Time};

/// A sum of branches, each with a dead time of its own. It is in s or in z, by the plant that uses it.
#[derive(Clone, Debug)]
pub struct Transfer {
    pub branches: Vec<Branch>,
}

#[derive(Clone, Debug)]
pub struct Branch {
    pub ratio: Ratio,
    pub dead_time: f64,
    /// A further factor, which is in s whatever the plant's time.
    pub pid: Option<Ratio>,
}

impl Branch {
    /// Both factors, for a plant in continuous time.
    pub fn in_s(&self) -> Ratio {
        self.pid.as_ref().map_or_else(|| self.ratio.clone(), |pid| pid.times(&self.ratio))
    }
}

/// Two polynomials of one length, highest power first. The denominator's first coefficient is 1.
#[derive(Clone, Debug, PartialEq)]
pub struct Ratio {
    numerator: Vec<f64>,
    denominator: Vec<f64>,
}

impl Transfer {
    pub fn gain(gain: f64) -> Self {
        Self::from(Branch { ratio: Ratio::reduced(vec![gain], vec![1.0]), dead_time: 0.0, pid: None })
    }

    pub fn plus(&self, other: &Transfer) -> Self {
        Self::sum(self.branches.iter().chain(&other.branches).cloned())
    }

    pub fn times(&self, other: &Transfer) -> Self {
        let pairs = self.branches.iter().flat_map(|a| other.branches.iter().map(move |b| (a, b)));
        Self::sum(pairs.map(|(a, b)| Branch {
            ratio: a.ratio.times(&b.ratio),
            dead_time: a.dead_time + b.dead_time,
            pid: a.pid.iter().chain(&b.pid).cloned().reduce(|one, other| one.times(&other)),
        }))
    }

    fn sum(parts: impl Iterator<Item = Branch>) -> Self {
        let mut branches: Vec<Branch> = Vec::new();
        for part in parts {
            match branches
                .iter_mut()
                .find(|branch| branch.dead_time == part.dead_time && branch.pid == part.pid)
            {
                Some(branch) => branch.ratio = branch.ratio.plus(&part.ratio),
                None => branches.push(part),
            }
        }
        Self { branches }
    }

    /// The coefficients of its denominators.
    pub fn size(&self) -> usize {
        self.branches
            .iter()
            .map(|branch| branch.ratio.denominator.len() + branch.pid.as_ref().map_or(0, Ratio::order))
            .sum()
    }

    pub fn is_finite(&self) -> bool {
        self.branches.iter().all(|Branch { ratio, dead_time, pid }| {
            let coefficients =
                pid.iter().chain([ratio]).flat_map(|own| own.numerator.iter().chain(&own.denominator));
            coefficients.chain([dead_time]).all(|value| value.is_finite())
        })
    }
}

impl From<Branch> for Transfer {
    fn from(branch: Branch) -> Self {
        Self { branches: vec![branch] }
    }
}

impl Ratio {
    /// `None` if it is improper, or the denominator is zero.
    pub fn new(numerator: &[f64], denominator: &[f64]) -> Option<Self> {
        let denominator = &denominator[denominator.iter().position(|&value| value != 0.0)?..];
        let numerator = numerator.iter().copied().skip_while(|&value| value == 0.0);
        let padding = denominator.len().checked_sub(numerator.clone().count())?;
        let numerator = std::iter::repeat_n(0.0, padding).chain(numerator);
        Some(Self::reduced(
            numerator.map(|value| value / denominator[0]).collect(),
            denominator.iter().map(|value| value / denominator[0]).collect(),
        ))
    }

    /// Without the common roots at zero: no input would reach such an integrator, so nothing could stabilise it.
    fn reduced(mut numerator: Vec<f64>, mut denominator: Vec<f64>) -> Self {
        if numerator.iter().all(|&value| value == 0.0) {
            return Self { numerator: vec![0.0], denominator: vec![1.0] };
        }
        while numerator.last() == Some(&0.0) && denominator.last() == Some(&0.0) {
            numerator.pop();
            denominator.pop();
        }
        Self { numerator, denominator }
    }

    fn times(&self, other: &Ratio) -> Self {
        Self::reduced(
            product(&self.numerator, &other.numerator),
            product(&self.denominator, &other.denominator),
        )
    }

    fn plus(&self, other: &Ratio) -> Self {
        let sum = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a + b).collect();
        if self.denominator == other.denominator {
            return Self::reduced(sum(&self.numerator, &other.numerator), self.denominator.clone());
        }
        Self::reduced(
            sum(&product(&self.numerator, &other.denominator), &product(&other.numerator, &self.denominator)),
            product(&self.denominator, &other.denominator),
        )
    }

    pub fn order(&self) -> usize {
        self.denominator.len() - 1
    }

    /// D, of the output x₁ + Du.
    pub fn feedthrough(&self) -> f64 {
        self.numerator[0]
    }

    /// [A, B] of the observable companion form, balanced so that every state is in the output's units.
    pub fn realisation(&self, time: Time) -> Matrix {
        let order = self.order();
        let scales = self.scales(time);
        Matrix::from_fn(order, order + 1, |i, j| {
            let coefficient = self.denominator[i + 1];
            let entry = match j {
                0 => -coefficient,
                _ if j == order => self.numerator[i + 1] - self.feedthrough() * coefficient,
                _ if j == i + 1 => scales[j],
                _ => 0.0,
            };
            entry / scales[i]
        })
    }

    /// For state k, the product of the k largest poles' sizes, as a power of two. Those sizes are about the slopes of the
    /// upper hull of log |coefficient| (the Newton polygon), so a coefficient that is small by cancellation, as under light
    /// damping, does not count.
    fn scales(&self, time: Time) -> Vec<f64> {
        let heights: Vec<f64> = self.denominator.iter().map(|value| value.abs().log2()).collect();
        let mut hull = vec![0.0];
        let mut slope = 0.0;
        for k in 1..self.order() {
            let rises =
                (k..heights.len()).map(|later| (heights[later] - hull[k - 1]) / (later + 1 - k) as f64);
            let steepest = rises.fold(f64::NEG_INFINITY, f64::max);
            slope = match time {
                // The states of a shift augmented state are alike already.
                Time::Discrete => steepest.max(0.0),
                // An integrator has no pace of its own, and takes that of the slowest pole.
                Time::Continuous if steepest.is_infinite() => slope,
                Time::Continuous => steepest,
            };
            hull.push(hull[k - 1] + slope);
        }
        hull.into_iter().map(|height: f64| height.round().exp2()).collect()
    }
}

fn product(a: &[f64], b: &[f64]) -> Vec<f64> {
    let mut product = vec![0.0; a.len() + b.len() - 1];
    for (i, a) in a.iter().enumerate() {
        product[i..].iter_mut().zip(b).for_each(|(sum, b)| *sum += a * b);
    }
    product
}
