//! Classes of sources that share a law and are always tilted alike, and their tilts.
//!
//! A tilt weighs what a source sends by exp(a · jobs + θ · size). With z the mean of that over
//! one arrival, arrival rates are multiplied by z, and the odds of sizes and batches by their own
//! factor. With a function h of the phase, the rate from phase i to j is also multiplied by
//! h(j) / h(i). The likelihood ratio of any stretch of path is then
//!
//!   exp(a · jobs + θ · size + Σ net entries(i) · ln h(i) − Σ time(i) · (rate′(i) − rate(i))),
//!
//! where rate(i) is the total rate of events in phase i.

use serde::Deserialize;

use crate::alias::Alias;
use crate::error::{Error, Result, require};
use crate::events::{Discrete, Law, Net, Process};

/// The features of every class begin with its jobs, and their size or work. Then come the time
/// in, and the net entries into, each phase but the first; or the count and the sum of the gaps.
pub const JOBS: usize = 0;
pub const SIZE: usize = 1;
pub const OWN: usize = 2;

#[derive(Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Origin {
    /// Flows, each with its count of copies. Poisson flows have their rate in place of that,
    /// and the process has the rate 1.
    Arrivals(Process, Vec<(u32, f64)>),
    /// The service times of a node, with their law under each tilt.
    Service(usize, Vec<Law>),
}

#[derive(Debug, Deserialize)]
pub struct ClassSpec {
    origin: Origin,
    /// Each is a and θ, followed by ln h of each phase but the first; or by η and ln E exp(−η ·
    /// gap) for gaps that are weighed by exp(−η · gap); or by a factor on service times. The
    /// first is plain.
    tilts: Vec<Vec<f64>>,
}

/// The phases of one copy of a source.
#[derive(Debug)]
pub struct Phases {
    pub silent: Vec<Vec<f64>>,
    pub arriving: Vec<Vec<f64>>,
    pub stationary: Vec<f64>,
}

#[derive(Debug)]
pub enum Kind {
    Poisson {
        rate: f64,
        flows: Alias<u32>,
    },
    Markov(Phases),
    /// Off and on, with data building up at `peak` while on.
    Paced {
        phases: Phases,
        peak: f64,
    },
    Periodic {
        period: f64,
    },
    Renewal {
        mean: f64,
        gaps: Law,
    },
    Service {
        node: usize,
    },
}

impl Kind {
    pub fn of(process: Process, members: &[(u32, f64)]) -> Option<Self> {
        Some(match process {
            Process::Poisson { rate } => {
                let rates: Vec<_> = members.iter().map(|&(flow, own)| (own, flow)).collect();
                Self::Poisson {
                    rate: rate * members.iter().map(|member| member.1).sum::<f64>(),
                    flows: Alias::new(&rates),
                }
            }
            Process::Markov {
                silent,
                arriving,
                stationary,
            } => Self::Markov(Phases {
                silent,
                arriving,
                stationary,
            }),
            Process::OnOff {
                peak,
                mean_on,
                mean_off,
            } => {
                let cycle = mean_on + mean_off;
                let phases = Phases {
                    silent: vec![vec![0.0, 1.0 / mean_off], vec![1.0 / mean_on, 0.0]],
                    arriving: vec![vec![0.0; 2]; 2],
                    stationary: vec![mean_off / cycle, mean_on / cycle],
                };
                Self::Paced { phases, peak }
            }
            Process::Renewal {
                rate,
                gaps: Law::Deterministic,
            } => Self::Periodic { period: 1.0 / rate },
            Process::Renewal { rate, gaps } => Self::Renewal {
                mean: 1.0 / rate,
                gaps,
            },
            Process::Trace { .. } => return None,
        })
    }

    pub fn phases(&self) -> Option<&Phases> {
        match self {
            Self::Markov(phases) | Self::Paced { phases, .. } => Some(phases),
            _ => None,
        }
    }

    fn width(&self) -> usize {
        match self.phases() {
            Some(phases) => OWN + 2 * (phases.stationary.len() - 1),
            None if matches!(self, Self::Renewal { .. }) => OWN + 2,
            None => OWN,
        }
    }
}

/// One law of a class.
#[derive(Debug)]
pub struct Tilt {
    pub sizes: Discrete,
    pub batch: Discrete,
    /// z, the factor on arrival rates.
    pub gain: f64,
    pub h: Vec<f64>,
    /// For each phase, the rate at which one copy leaves it.
    pub leaving: Vec<f64>,
    /// η for gaps, or the factor on service times.
    pub extra: f64,
    /// The coefficients of the log ratio: of the time, and of the class's features.
    pub per_time: f64,
    pub weights: Vec<f64>,
}

#[derive(Debug)]
pub struct Class {
    pub kind: Kind,
    /// The flow of each copy.
    pub copies: Vec<u32>,
    pub tilts: Vec<Tilt>,
    /// Of service times, under each tilt.
    pub laws: Vec<Law>,
    /// Where its features begin, and how many it has.
    pub offset: usize,
    pub width: usize,
}

impl Class {
    pub fn new(net: &Net, spec: ClassSpec, offset: usize) -> Result<Self> {
        let (kind, members, laws) = match spec.origin {
            Origin::Arrivals(process, members) => {
                let is_known = |&(flow, count): &_| (flow as usize) < net.flows.len() && count > 0.;
                let is_whole = !members.is_empty() && members.iter().all(is_known);
                let kind = is_whole.then(|| Kind::of(process, &members)).flatten();
                (kind, members, Vec::new())
            }
            Origin::Service(node, laws) => {
                let is_whole = node < net.nodes.len() && laws.len() == spec.tilts.len();
                (is_whole.then_some(Kind::Service { node }), Vec::new(), laws)
            }
        };
        let kind = kind.ok_or(Error::Invalid(
            "a class needs known flows or a server".into(),
        ))?;
        let mut class = Self::plain(kind, &members, offset);
        class.laws = laws;
        let flow = &net.flows[members.first().map_or(0, |member| member.0 as usize)];
        for tilt in &spec.tilts {
            let tilt = class.tilt(&flow.sizes, &flow.batch, tilt)?;
            class.tilts.push(tilt);
        }
        require(!class.tilts.is_empty(), "a class needs its plain law")?;
        Ok(class)
    }

    /// A class with no tilt yet.
    pub fn plain(kind: Kind, members: &[(u32, f64)], offset: usize) -> Self {
        let each = |&(flow, count): &(u32, f64)| std::iter::repeat_n(flow, count as usize);
        let copies = match kind {
            Kind::Poisson { .. } => Vec::new(),
            _ => members.iter().flat_map(each).collect(),
        };
        Self {
            width: kind.width(),
            kind,
            copies,
            tilts: Vec::new(),
            laws: Vec::new(),
            offset,
        }
    }

    /// The log ratio of a tilt over a stretch of path with these features.
    #[inline]
    pub fn log_ratio(&self, tilt: u32, features: &[f64]) -> f64 {
        let tilt = &self.tilts[tilt as usize];
        let terms = tilt.weights.iter().zip(&features[self.offset..]);
        terms.fold(tilt.per_time * features[0], |sum, (w, x)| sum + w * x)
    }

    pub fn tilt(&self, sizes: &Discrete, batch: &Discrete, given: &[f64]) -> Result<Tilt> {
        let given = |at: usize| given.get(at).copied().unwrap_or(0.0);
        // What a paced source sends is fixed by its time on, and a service has its own law.
        let has_marks = !matches!(self.kind, Kind::Paced { .. } | Kind::Service { .. });
        let (per_job, per_size) = if has_marks {
            (given(JOBS), given(SIZE))
        } else {
            (0.0, 0.0)
        };
        let (sizes, log_size) = tilted(sizes, per_size)?;
        let (batch, log_gain) = tilted(batch, per_job + log_size)?;
        let mut tilt = Tilt {
            sizes,
            batch,
            gain: log_gain.exp(),
            h: Vec::new(),
            leaving: Vec::new(),
            extra: given(OWN),
            per_time: 0.0,
            weights: vec![per_job, per_size],
        };
        match &self.kind {
            Kind::Poisson { rate, .. } => tilt.per_time = -rate * log_gain.exp_m1(),
            Kind::Markov(phases) | Kind::Paced { phases, .. } => {
                let log_h: Vec<_> = (1..phases.stationary.len())
                    .map(|phase| given(OWN + phase - 1))
                    .collect();
                self.transform(phases, &log_h, &mut tilt);
            }
            // The factor z of each arrival is part of the law of the phases, drawn at the start.
            Kind::Periodic { .. } => {}
            Kind::Renewal { .. } => {
                // Each arrival draws its marks and the next gap.
                (tilt.weights).extend([-given(OWN + 1) - log_gain, -tilt.extra]);
                require(tilt.extra >= 0.0, "gaps can only be shortened")?;
            }
            Kind::Service { .. } => tilt.weights = vec![given(JOBS), given(SIZE)],
        }
        let numbers = [tilt.gain, tilt.per_time];
        require(
            (numbers.iter().chain(&tilt.weights).chain(&tilt.leaving)).all(|x| x.is_finite()),
            "a tilt is too strong for a double",
        )?;
        Ok(tilt)
    }

    fn transform(&self, phases: &Phases, log_h: &[f64], tilt: &mut Tilt) {
        tilt.h = [0.0].iter().chain(log_h).map(|x| x.exp()).collect();
        let mut excess = Vec::new();
        for from in 0..tilt.h.len() {
            let leaving: f64 = phases.moves(from, tilt).sum();
            let plain: f64 = phases.silent[from]
                .iter()
                .chain(&phases.arriving[from])
                .sum();
            excess.push(leaving + tilt.gain * phases.arriving[from][from] - plain);
            tilt.leaving.push(leaving);
        }
        tilt.per_time = -excess[0] * self.copies.len() as f64;
        (tilt.weights).extend(excess[1..].iter().map(|rate| excess[0] - rate));
        tilt.weights.extend(log_h);
    }
}

impl Phases {
    /// The tilted rates from a phase to each phase, without an arrival and with one in turn.
    #[inline]
    pub fn moves<'a>(&'a self, from: usize, tilt: &'a Tilt) -> impl Iterator<Item = f64> + 'a {
        (0..tilt.h.len()).flat_map(move |to| {
            let odds = f64::from(u8::from(to != from)) * tilt.h[to] / tilt.h[from];
            let arriving = self.arriving[from][to] * tilt.gain;
            [self.silent[from][to] * odds, arriving * odds]
        })
    }
}

/// The law with odds exp(θ · value), and ln E exp(θ · value).
fn tilted(law: &Discrete, theta: f64) -> Result<(Discrete, f64)> {
    if theta == 0.0 {
        return Ok((law.clone(), 0.0));
    }
    let top = (theta * law.greatest()).max(theta * law.least());
    let odds = |(value, share): (&f64, &f64)| share * (theta * value - top).exp();
    let odds: Vec<f64> = law
        .values
        .iter()
        .zip(&law.probabilities)
        .map(odds)
        .collect();
    let total: f64 = odds.iter().sum();
    let shares = odds.iter().map(|odds| odds / total).collect();
    Ok(((law.values.clone(), shares).try_into()?, top + total.ln()))
}
