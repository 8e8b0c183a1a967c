//! The probability of overflow by a given time, by uniformisation (Jensen, 1953).
//!
//! The chain moves at the ticks of a Poisson clock, so the answer is the sum over n of
//! P(overflow at tick n) · P(n ticks by the horizon). No term is negative. A long
//! horizon is not stepped through: once the surviving law has stopped changing
//! shape, the walk is killed at a constant rate, and the rest is an exponential.
//! Where that takes too long, a small chain is [squared](squaring).

use serde::Deserialize;

use super::logarithm::{LogSum, log_sum};
use super::passage::{Passage, Released};
use super::region::Region;
use super::squaring;
use super::start::Start;
use super::system::{End, System};
use crate::chain::{Chain, Fate, Goal};
use crate::control::Control;
use crate::error::{Error, Result, require};

/// The clock runs this much faster than any state, so that the ticks are not periodic.
const HEADROOM: f64 = 1.02;
/// What may be left out, relative to the answer; and the change in shape that counts as none.
const NEGLIGIBLE: f64 = 1e-9;
/// Probabilities are stored times e to this power, which doubles their range.
const LIFT: f64 = 690.0;
/// Below this logarithm an answer in doubles may have lost flow to underflow.
const FLOOR: f64 = -1_300.0;
/// What a term costs in logarithms, against one in doubles.
const LOG_COST: f64 = 8.0;

#[derive(Debug, Clone, Copy, Deserialize)]
pub struct Horizon {
    pub time: f64,
    /// How long the sources keep their phases. They start in balance, so until then
    /// a law can seem to have settled while each phase is killed at a rate of its own.
    pub memory: f64,
}

/// `most_work` bounds the multiply-adds.
pub fn within(
    chain: &Chain,
    goal: &Goal,
    start: &Start,
    horizon: Horizon,
    region: &Region,
    most_work: f64,
    control: &Control,
) -> Result<Passage> {
    goal.validate(chain)?;
    require(horizon.time > 0.0, "a horizon must be positive")?;
    let law = start.law(chain, goal, region, control)?;
    let fate = |_: &[i32], after: &[i32]| match goal.sum(after) >= goal.level {
        true => Fate::Hit,
        false => Fate::Going,
    };
    let walk = Released::new(chain, goal, law, region, control, fate)?;
    let system = &walk.system;
    let ticks = Ticks::new(system, false);
    let (rate, mean) = (ticks.rate, ticks.rate * horizon.time);
    let squaring_work = squaring::work(system, mean);
    // Stepping may end early, so it goes first, for as long as squaring would take.
    let mut totals = match ticks.sum(horizon, most_work.min(squaring_work), control) {
        Err(Error::TooLarge(_)) if squaring_work < most_work => {
            let squared = squaring::square(system, rate, mean, control)?;
            match mean > system.len() as f64 && squared.hit > squaring::FLOOR {
                true => Totals {
                    hit: squared.hit,
                    escape: squared.escape,
                    error: 10.0 * NEGLIGIBLE,
                    peaks: squared.peaks,
                },
                false => Ticks::new(system, false).sum(horizon, most_work, control)?,
            }
        }
        stepped => stepped?,
    };
    if totals.hit < FLOOR && system.exits.iter().any(|exit| exit.end == End::Hit) {
        totals = Ticks::new(system, true).sum(horizon, most_work / LOG_COST, control)?;
    }
    // Flow that has underflowed, or comes later, must not pass for a proof of 0.
    if totals.hit == f64::NEG_INFINITY && system.exits.iter().any(|exit| exit.end == End::Escape) {
        totals.escape = totals.escape.max(FLOOR);
    }
    Ok(walk.passage(totals.hit, totals.escape, totals.error, &totals.peaks))
}

struct Totals {
    hit: f64,
    escape: f64,
    error: f64,
    /// For each state, the logarithm of the most probability that it was seen to hold.
    peaks: Vec<f64>,
}

/// The law of the killed chain, from tick to tick.
struct Ticks<'a> {
    system: &'a System,
    rate: f64,
    in_logs: bool,
    weights: Vec<f64>,
    stays: Vec<f64>,
    values: Vec<f64>,
    next: Vec<f64>,
}

impl<'a> Ticks<'a> {
    fn new(system: &'a System, in_logs: bool) -> Self {
        let outflows = || (0..system.len()).map(|state| system.outflow.get(state));
        let rate = HEADROOM * outflows().fold(f64::MIN_POSITIVE, f64::max);
        let mut values = vec![f64::NEG_INFINITY; system.len()];
        for &(state, log) in &system.sources {
            values[state as usize] = log;
        }
        if !in_logs {
            values.iter_mut().for_each(|log| *log = (*log + LIFT).exp());
        }
        let entries = 0..system.pattern.from.len();
        Self {
            system,
            rate,
            in_logs,
            weights: entries.map(|at| system.weights.get(at) / rate).collect(),
            stays: outflows().map(|outflow| 1.0 - outflow / rate).collect(),
            next: values.clone(),
            values,
        }
    }

    fn log(&self, value: f64) -> f64 {
        if self.in_logs {
            value
        } else {
            value.ln() - LIFT
        }
    }

    /// Σ factor · value, in the form that the values have.
    #[inline(always)]
    fn combine(&self, terms: impl Iterator<Item = (f64, f64)>) -> f64 {
        if self.in_logs {
            log_sum(terms)
        } else {
            terms.map(|(factor, value)| factor * value).sum()
        }
    }

    /// The logarithm of the probability of ending so at the next tick.
    fn flow(&self, end: End) -> f64 {
        let exits = self.system.exits.iter().filter(|exit| exit.end == end);
        let terms = exits.map(|exit| (exit.weight / self.rate, self.values[exit.state as usize]));
        self.log(self.combine(terms))
    }

    fn tick(&mut self) {
        let mut next = std::mem::take(&mut self.next);
        let pattern = &self.system.pattern;
        for (state, value) in next.iter_mut().enumerate() {
            let entries = pattern.entries(state);
            let inflows = (self.weights[entries.clone()]
                .iter()
                .zip(&pattern.from[entries]))
            .map(|(&weight, &from)| (weight, self.values[from as usize]));
            *value = self.combine(inflows.chain([(self.stays[state], self.values[state])]));
        }
        self.next = std::mem::replace(&mut self.values, next);
    }

    fn sum(mut self, horizon: Horizon, most_work: f64, control: &Control) -> Result<Totals> {
        let size = self.system.len();
        let most_ticks = most_work / (self.weights.len() + size + 100) as f64;
        let mean = self.rate * horizon.time;
        let least_ticks = self.rate * horizon.memory;
        let mut clock = Clock::new(mean);
        let (mut hit, mut escape) = (LogSum::default(), LogSum::default());
        let mut peaks = vec![f64::NEG_INFINITY; size];
        let (mut shape, mut look_at, mut ticks) = (peaks.clone(), 1_u64, 0);
        let can_hit = self.system.exits.iter().any(|exit| exit.end == End::Hit);
        loop {
            control.check()?;
            ticks += 1;
            if (ticks as f64).max(mean.min(least_ticks)) > most_ticks {
                return Err(Error::TooLarge(format!(
                    "the horizon needs more than {most_ticks:.1e} steps over {size} states"
                )));
            }
            let reached = clock.at_least(ticks);
            let flows = [End::Hit, End::Escape].map(|end| self.flow(end));
            // Later ticks add no more than the chance that they come in time.
            let enough = if can_hit { hit.ln() } else { escape.ln() };
            let enough = if self.in_logs && can_hit {
                enough
            } else {
                enough.max(FLOOR)
            };
            let done = reached < enough + NEGLIGIBLE.ln();
            if ticks == look_at || done {
                look_at += look_at / 4 + 1;
                let alive = self.log(self.combine(self.values.iter().map(|&value| (1.0, value))));
                let mut steady = true;
                for ((&value, old), peak) in self.values.iter().zip(&mut shape).zip(&mut peaks) {
                    let log = self.log(value);
                    *peak = peak.max(log + reached);
                    let lost = !self.in_logs && log < FLOOR - 50.0;
                    steady &= lost || (log - alive - *old).abs() < NEGLIGIBLE;
                    *old = log - alive;
                }
                if done || alive < enough + NEGLIGIBLE.ln() {
                    break;
                }
                // The exponential needs the clock to be certain of having got this far.
                if steady && reached == 0.0 && ticks as f64 >= least_ticks {
                    let ends = flows.into_iter().chain([self.flow(End::Stranded)]);
                    let hazard = log_sum(ends.map(|flow| (1.0, flow))) - alive;
                    let further = further_ticks(hazard, mean, (ticks - 1) as f64);
                    hit.add(1.0, flows[0] + further);
                    escape.add(1.0, flows[1] + further);
                    break;
                }
            }
            hit.add(1.0, flows[0] + reached);
            escape.add(1.0, flows[1] + reached);
            self.tick();
        }
        Ok(Totals {
            hit: hit.ln(),
            escape: escape.ln(),
            error: 10.0 * NEGLIGIBLE + 8.0 * f64::EPSILON * ticks as f64,
            peaks,
        })
    }
}

/// The logarithm of the mean number of ticks after the first `past` that come by the
/// horizon and find the walk alive, when each kills it with probability h = exp(`hazard`):
/// (1 − E (1 − h)^(N − past)) / h, for N Poisson with this `mean`.
fn further_ticks(hazard: f64, mean: f64, past: f64) -> f64 {
    let h = hazard.exp();
    if h * mean < NEGLIGIBLE {
        return (mean - past).ln();
    }
    (-(-mean * h - past * (-h).ln_1p()).exp_m1()).ln() - hazard
}

/// The upper tail of the Poisson count of ticks, asked for in ascending order.
struct Clock {
    mean: f64,
    /// Fewer ticks than this have a chance below 1e-20.
    first: f64,
    /// Logarithms of P(N ≥ `first` + index).
    tails: Vec<f64>,
}

impl Clock {
    fn new(mean: f64) -> Self {
        Self {
            mean,
            first: (mean - 10.0 * mean.sqrt()).floor().max(0.0),
            tails: Vec::new(),
        }
    }

    fn at_least(&mut self, ticks: u64) -> f64 {
        if ticks as f64 <= self.first {
            return 0.0;
        }
        let index = (ticks as f64 - self.first) as usize;
        // The table's last entries lack the terms past its end, so they are not used.
        let spread = (25.0 * self.mean.sqrt()) as usize + 100;
        if index + spread >= self.tails.len() {
            let mut log = 0.0;
            let term = |step| {
                let current = log;
                log += (self.mean / (self.first + step as f64)).ln();
                current
            };
            self.tails = (1..=2 * (index + spread)).map(term).collect();
            let mut sum = LogSum::default();
            for tail in self.tails.iter_mut().rev() {
                sum.add(1.0, *tail);
                *tail = sum.ln();
            }
        }
        self.tails[index] - self.tails[0]
    }
}
