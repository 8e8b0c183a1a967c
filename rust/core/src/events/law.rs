//! The laws of sizes, batches, service times and gaps.

use serde::Deserialize;

use super::draws::{exponential, gamma, normal};
use crate::alias::Alias;
use crate::error::{Error, Result, require};
use crate::random::Stream;

/// Indices drawn in proportion to `weights`; those of weight 0 never.
pub(super) fn choice(weights: impl IntoIterator<Item = f64>) -> Result<Alias<usize>> {
    let items: Vec<_> = (weights.into_iter().zip(0..))
        .filter(|&(weight, _)| weight > 0.0)
        .collect();
    require(!items.is_empty(), "a law has no positive weight")?;
    Ok(Alias::new(&items))
}

/// Finitely many values, given as a pair of lists: the values and their probabilities.
#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "(Vec<f64>, Vec<f64>)")]
pub struct Discrete {
    pub values: Vec<f64>,
    pub probabilities: Vec<f64>,
    table: Alias<f64>,
}

impl TryFrom<(Vec<f64>, Vec<f64>)> for Discrete {
    type Error = Error;

    fn try_from((values, probabilities): (Vec<f64>, Vec<f64>)) -> Result<Self> {
        Self::new(values, probabilities)
    }
}

impl Discrete {
    pub fn new(values: Vec<f64>, probabilities: Vec<f64>) -> Result<Self> {
        require(
            values.len() == probabilities.len(),
            "a law needs one probability for each value",
        )?;
        let table = choice(probabilities.iter().copied())?.map(|at| values[at]);
        Ok(Self {
            values,
            probabilities,
            table,
        })
    }

    #[inline(always)]
    pub fn sample(&self, stream: &mut Stream) -> f64 {
        match self.values[..] {
            [only] => only,
            _ => *self.table.draw(stream),
        }
    }

    /// A value drawn in proportion to probability × value: the one under way at a given moment.
    pub fn length_biased(&self, stream: &mut Stream) -> f64 {
        self.values[stream.choose(self.masses(), self.mean())]
    }

    pub fn mean(&self) -> f64 {
        self.masses().sum()
    }

    pub fn least(&self) -> f64 {
        self.values.iter().copied().fold(f64::INFINITY, f64::min)
    }

    pub fn greatest(&self) -> f64 {
        self.values.iter().copied().fold(0.0, f64::max)
    }

    fn masses(&self) -> impl Iterator<Item = f64> {
        (self.values.iter().zip(&self.probabilities)).map(|(value, share)| value * share)
    }
}

/// The time until a Markov chain leaves its phases.
#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "PhasesSpec")]
pub struct Phases {
    /// The law of the first phase.
    pub initial: Vec<f64>,
    /// For each phase, its rates to every phase and then to the end.
    pub rates: Vec<Vec<f64>>,
    /// The share of the time that is spent in each phase.
    occupation: Vec<f64>,
    first: Alias<usize>,
    /// For each phase, the mean stay and what follows it.
    steps: Vec<(f64, Alias<usize>)>,
}

#[derive(Deserialize)]
struct PhasesSpec {
    initial: Vec<f64>,
    rates: Vec<Vec<f64>>,
    occupation: Vec<f64>,
}

impl TryFrom<PhasesSpec> for Phases {
    type Error = Error;

    fn try_from(spec: PhasesSpec) -> Result<Self> {
        let step = |row: &Vec<f64>| Ok((1.0 / row.iter().sum::<f64>(), choice(row.clone())?));
        Ok(Self {
            first: choice(spec.initial.iter().copied())?,
            steps: spec.rates.iter().map(step).collect::<Result<_>>()?,
            initial: spec.initial,
            rates: spec.rates,
            occupation: spec.occupation,
        })
    }
}

impl Phases {
    fn time_from(&self, mut phase: usize, stream: &mut Stream) -> f64 {
        let mut time = 0.0;
        while let Some((stay, next)) = self.steps.get(phase) {
            time += stay * exponential(stream);
            phase = *next.draw(stream);
        }
        time
    }
}

/// The shape of a time. Its mean is 1.
#[derive(Debug, Clone, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Law {
    Exponential,
    Deterministic,
    Gamma { shape: f64 },
    Lognormal { sigma: f64 },
    Weibull { shape: f64, scale: f64 },
    Empirical { table: Discrete },
    PhaseType(Phases),
}

impl Law {
    #[inline(always)]
    pub fn sample(&self, stream: &mut Stream) -> f64 {
        match self {
            Self::Exponential => exponential(stream),
            Self::Deterministic => 1.0,
            _ => self.sample_slowly(stream),
        }
    }

    fn sample_slowly(&self, stream: &mut Stream) -> f64 {
        match self {
            Self::Exponential | Self::Deterministic => self.sample(stream),
            Self::Gamma { shape } => gamma(*shape, stream) / shape,
            Self::Lognormal { sigma } => (sigma * (normal(stream) - sigma / 2.0)).exp(),
            Self::Weibull { shape, scale } => scale * exponential(stream).powf(1.0 / shape),
            Self::Empirical { table } => table.sample(stream),
            Self::PhaseType(phases) => phases.time_from(*phases.first.draw(stream), stream),
        }
    }

    /// What is left, at a given moment, of the time that is under way in an endless row of them:
    /// a uniform share of a length-biased draw.
    pub fn residual(&self, stream: &mut Stream) -> f64 {
        let whole = match self {
            Self::Exponential => return exponential(stream),
            Self::PhaseType(phases) => {
                let phase = stream.choose(phases.occupation.iter().copied(), 1.0);
                return phases.time_from(phase, stream);
            }
            Self::Deterministic => 1.0,
            Self::Gamma { shape } => gamma(shape + 1.0, stream) / shape,
            Self::Lognormal { sigma } => (sigma * (normal(stream) + sigma / 2.0)).exp(),
            Self::Weibull { shape, scale } => {
                scale * gamma(1.0 + 1.0 / shape, stream).powf(1.0 / shape)
            }
            Self::Empirical { table } => table.length_biased(stream),
        };
        whole * stream.uniform()
    }
}
