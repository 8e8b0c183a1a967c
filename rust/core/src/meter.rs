//! What is added up along a trajectory.
//!
//! Holding times and rare counts enter by their means given the state, which removes their noise.

use serde::Deserialize;

use crate::chain::{Chain, Counter, Move, Transition};
use crate::error::{Result, require};
use crate::random::Stream;
use crate::simulator::Simulator;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Quantity {
    /// The time with the coordinates' sum at `level` or above; all of it for level 0.
    TimeAbove,
    /// The integral of that sum over time.
    JobTime,
    /// Steps of the sum from below `level` to it or beyond.
    Crossings,
    /// Those crossings that are the first since the `watched` nodes were empty.
    FirstCrossings,
    /// Steps that end the `watched` nodes' emptiness.
    Awakenings,
    /// What the transitions add to the `counter`.
    Count,
    /// The same by its mean, for a counter that stands still while the sum is below `level`.
    MeanCount,
}

#[derive(Debug, Clone, Deserialize)]
pub struct Measure {
    pub quantity: Quantity,
    pub coordinates: Vec<usize>,
    pub level: i32,
    pub watched: Vec<usize>,
    pub counter: Counter,
    /// No time counts while one of these coordinates has reached its threshold.
    pub unless: Vec<(usize, i32)>,
}

/// What a step adds to the sum of some coordinates, latches aside.
pub fn rise(coordinates: &[usize], step: &Transition) -> i32 {
    let edits = step.edits().iter();
    let own = edits.filter(|edit| coordinates.contains(&(edit.0 as usize)));
    own.map(|edit| edit.1).sum()
}

impl Measure {
    pub fn time_above(coordinates: &[usize], level: i32) -> Self {
        Self {
            quantity: Quantity::TimeAbove,
            coordinates: coordinates.to_vec(),
            level,
            watched: Vec::new(),
            counter: Counter::default(),
            unless: Vec::new(),
        }
    }

    pub fn validate(&self, chain: &Chain) -> Result<()> {
        let summed = self.coordinates.iter().chain(&self.watched);
        require(
            (summed.chain(self.unless.iter().map(|(at, _)| at))).all(|&at| at < chain.width()),
            "a measure names a coordinate that does not exist",
        )?;
        self.counter.validate(chain)
    }

    /// The mean rate at which it grows in `state`, whose moves are given. First crossings
    /// and awakenings, which only a [`Meter`] follows, have none.
    pub fn rate(&self, chain: &Chain, state: &[i32], moves: &[Move]) -> f64 {
        let sum: i32 = self.coordinates.iter().map(|&at| state[at]).sum();
        match self.quantity {
            Quantity::Crossings if sum < self.level => {
                let after = |each: &Move| sum + rise(&self.coordinates, chain.transition(each.id));
                let crossing = moves.iter().filter(|each| after(each) >= self.level);
                crossing.map(|each| each.rate).sum()
            }
            Quantity::Count => self.counter.rate(chain, state),
            _ => self.rate_of_stay(chain, state, sum),
        }
    }

    /// The part of the rate that a meter counts by the stay, and not by the step.
    #[inline]
    fn rate_of_stay(&self, chain: &Chain, state: &[i32], sum: i32) -> f64 {
        match self.quantity {
            Quantity::TimeAbove if sum >= self.level => {
                f64::from(self.unless.iter().all(|&(at, least)| state[at] < least))
            }
            Quantity::JobTime => f64::from(sum),
            Quantity::MeanCount if sum >= self.level => self.counter.rate(chain, state),
            _ => 0.0,
        }
    }
}

/// The number of jobs at some nodes, kept up move by move.
pub struct Gauge {
    /// 1 for the coordinates that count.
    counts: Vec<i32>,
    pub jobs: i32,
}

impl Gauge {
    pub fn new(chain: &Chain, nodes: &[usize]) -> Self {
        let mut counts = vec![0; chain.width()];
        nodes.iter().for_each(|&node| counts[node] = 1);
        Self { counts, jobs: 0 }
    }

    pub fn reset(&mut self, state: &[i32]) {
        self.jobs = self.counts.iter().zip(state).map(|(a, b)| a * b).sum();
    }

    /// Takes in a move, and returns the count before it.
    #[inline]
    pub fn follow(&mut self, step: &Transition) -> i32 {
        let before = self.jobs;
        for &(at, change) in step.edits() {
            self.jobs += self.counts[at as usize] * change;
        }
        before
    }
}

pub struct Meter<'a> {
    measure: &'a Measure,
    sum: Gauge,
    watched: Gauge,
    /// The watched nodes have been empty since the last crossing.
    armed: bool,
    /// What each transition adds to a `Count`.
    weights: Vec<f64>,
    pub total: f64,
}

impl<'a> Meter<'a> {
    pub fn new(chain: &Chain, measure: &'a Measure) -> Self {
        Self {
            measure,
            sum: Gauge::new(chain, &measure.coordinates),
            watched: Gauge::new(chain, &measure.watched),
            armed: false,
            weights: match measure.quantity {
                Quantity::Count => measure.counter.weights(chain),
                _ => Vec::new(),
            },
            total: 0.0,
        }
    }

    /// Begins at `state` with nothing counted.
    pub fn reset(&mut self, state: &[i32]) {
        self.sum.reset(state);
        self.watched.reset(state);
        self.armed = self.watched.jobs == 0;
        self.total = 0.0;
    }

    /// Begins at `state`, which a first crossing has just reached.
    pub fn reset_after_crossing(&mut self, state: &[i32]) {
        self.reset(state);
        let counts_it = [Quantity::Crossings, Quantity::FirstCrossings];
        self.total = f64::from(counts_it.contains(&self.measure.quantity));
    }

    /// Counts the stay in the simulator's state.
    #[inline]
    fn stay(&mut self, simulator: &Simulator) {
        let (chain, state) = (simulator.chain(), simulator.state());
        // A gauge does not follow latches, and a latch is only ever measured by itself.
        if let [only] = self.measure.coordinates[..] {
            self.sum.jobs = state[only];
        }
        let rate = self.measure.rate_of_stay(chain, state, self.sum.jobs);
        if rate > 0.0 {
            self.total += rate / simulator.rate();
        }
    }

    #[inline]
    fn count(&mut self, step: &Transition) {
        let level = self.measure.level;
        let crosses = (self.sum.follow(step) < level) & (self.sum.jobs >= level);
        self.total += match self.measure.quantity {
            Quantity::Crossings => f64::from(crosses),
            Quantity::FirstCrossings => {
                self.armed |= self.watched.follow(step) == 0;
                f64::from(crosses && std::mem::take(&mut self.armed))
            }
            Quantity::Awakenings => {
                f64::from((self.watched.follow(step) == 0) & (self.watched.jobs > 0))
            }
            Quantity::Count => self.weights[step.id as usize],
            _ => return,
        };
    }
}

/// Makes one plain step under the eyes of `meters`.
#[inline]
pub fn metered_step(simulator: &mut Simulator, meters: &mut [Meter], stream: &mut Stream) {
    meters.iter_mut().for_each(|meter| meter.stay(simulator));
    let step = simulator.step(stream);
    meters.iter_mut().for_each(|meter| meter.count(step));
}
