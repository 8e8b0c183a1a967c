//! What is added up along a trajectory.
//!
//! Holding times and losses enter by their means given the state, which removes their noise.

use serde::Deserialize;

use crate::chain::{Chain, Event, Move, Transition};
use crate::error::{Result, require};
use crate::random::Stream;
use crate::simulator::Simulator;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Quantity {
    /// The time with at least `level` jobs at the nodes; all of it for level 0.
    TimeAbove,
    /// The integral over time of the jobs at the nodes.
    JobTime,
    /// Steps of the nodes' sum up to `level`.
    Crossings,
    /// Those crossings that are the first since the `watched` nodes were empty.
    FirstCrossings,
    /// Steps that end the `watched` nodes' emptiness.
    Awakenings,
    Losses,
    /// Jobs that try to enter the nodes.
    Attempts,
    /// Outside arrivals that are not lost.
    Admissions,
}

#[derive(Debug, Clone, Deserialize)]
pub struct Measure {
    pub quantity: Quantity,
    pub nodes: Vec<usize>,
    pub level: i32,
    pub watched: Vec<usize>,
}

impl Measure {
    pub fn validate(&self, chain: &Chain) -> Result<()> {
        require(
            (self.nodes.iter().chain(&self.watched)).all(|&node| node < chain.len()),
            "a measure names a node that does not exist",
        )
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
    nodes: Gauge,
    watched: Gauge,
    /// The watched nodes have been empty since the last crossing.
    armed: bool,
    moves: Vec<Move>,
    pub total: f64,
}

impl<'a> Meter<'a> {
    pub fn new(chain: &Chain, measure: &'a Measure) -> Self {
        Self {
            measure,
            nodes: Gauge::new(chain, &measure.nodes),
            watched: Gauge::new(chain, &measure.watched),
            armed: false,
            moves: Vec::new(),
            total: 0.0,
        }
    }

    /// Begins at `state` with nothing counted.
    pub fn reset(&mut self, state: &[i32]) {
        self.nodes.reset(state);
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
        let rate = match self.measure.quantity {
            Quantity::TimeAbove => f64::from(self.nodes.jobs >= self.measure.level),
            Quantity::JobTime => f64::from(self.nodes.jobs),
            Quantity::Losses => self.loss_rate(simulator),
            _ => return,
        };
        self.total += rate / simulator.rate();
    }

    fn loss_rate(&mut self, simulator: &Simulator) -> f64 {
        let (chain, state) = (simulator.chain(), simulator.state());
        let is_full = |&node: &usize| chain.coordinates()[node].bound == state[node];
        if !self.measure.nodes.iter().any(is_full) {
            return 0.0;
        }
        chain.moves(state, &mut self.moves);
        let is_lost = |step: &Transition| step.lost && self.enters(step);
        let lost = (self.moves.iter()).filter(|each| is_lost(chain.transition(each.id)));
        lost.map(|step| step.rate).sum()
    }

    #[inline]
    fn enters(&self, step: &Transition) -> bool {
        match step.event {
            Event::Arrival { to } | Event::Transfer { to, .. } => self.nodes.counts[to] == 1,
            _ => false,
        }
    }

    #[inline]
    fn count(&mut self, step: &Transition) {
        let level = self.measure.level;
        let crosses = (self.nodes.follow(step) < level) & (self.nodes.jobs >= level);
        let happened = match self.measure.quantity {
            Quantity::Crossings => crosses,
            Quantity::FirstCrossings => {
                self.armed |= self.watched.follow(step) == 0;
                crosses && std::mem::take(&mut self.armed)
            }
            Quantity::Awakenings => (self.watched.follow(step) == 0) & (self.watched.jobs > 0),
            Quantity::Attempts => self.enters(step),
            Quantity::Admissions => matches!(step.event, Event::Arrival { .. }) && !step.lost,
            _ => return,
        };
        self.total += f64::from(happened);
    }
}

/// Makes one plain step under the eyes of `meters`.
#[inline]
pub fn metered_step(simulator: &mut Simulator, meters: &mut [Meter], stream: &mut Stream) {
    meters.iter_mut().for_each(|meter| meter.stay(simulator));
    let step = simulator.step(stream);
    meters.iter_mut().for_each(|meter| meter.count(step));
}
