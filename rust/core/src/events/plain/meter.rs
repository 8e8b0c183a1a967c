//! What is added up along a trajectory: the numerator and the denominator of a long-run ratio,
//! and the numerator at every level of a grid.

use serde::Deserialize;

use crate::events::moves::SLACK;
use crate::events::{Cause, Hooks, Net, Packet};
use crate::random::Stream;

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Quantity {
    /// The time in which the nodes together hold at least the threshold, over all time.
    Tail { by_size: bool },
    /// The time in which the node is paused, over all time.
    Paused,
    /// Losses at the nodes, over the attempts to enter them or over all arrivals from outside.
    NodeLoss {
        full: bool,
        abandoned: bool,
        per_job: bool,
    },
    /// The flows' packets that are lost, over those that are lost or delivered.
    FlowLoss { full: bool, abandoned: bool },
    /// The jobs whose time at the node is above the threshold, over all that it serves.
    NodeDelay { wait_only: bool },
    /// The same from birth to the way out, for the flows.
    FlowDelay { wait_only: bool },
    /// The time that admitted jobs spend in the network, over their count.
    Sojourn,
    /// Steps of the nodes' jobs from below the threshold to it, over all time.
    Crossings,
    /// Busy cycles, of the nodes or of the whole network, that reach the threshold, over all.
    Cycles { of_network: bool },
}

/// The levels `origin`, `origin` + `step`, …
#[derive(Debug, Clone, Copy, Deserialize)]
pub struct Grid {
    pub origin: f64,
    pub step: f64,
    pub count: usize,
}

#[derive(Debug, Clone, Deserialize)]
pub struct Measure {
    pub quantity: Quantity,
    pub nodes: Vec<usize>,
    pub flows: Vec<usize>,
    pub threshold: f64,
    pub grid: Grid,
}

/// What one stretch of a trajectory adds.
#[derive(Debug, Clone, Default)]
pub struct Score {
    pub numerator: f64,
    pub denominator: f64,
    /// Entry k is what reached exactly k levels of the grid.
    pub histogram: Vec<f64>,
    /// For a delay: the jobs that would have counted, had they not been lost.
    pub lost: f64,
}

pub struct Meter<'a> {
    pub stream: Stream,
    pub score: Score,
    /// The least and the greatest value that was compared with the threshold.
    pub range: (f64, f64),
    /// What the nodes hold together, or 1 while the node is paused.
    pub sum: f64,
    /// `is_done` is true once this many more steps are made.
    pub countdown: i64,
    pub quantity: Quantity,
    pub threshold: f64,
    net: &'a Net,
    grid: Grid,
    per_step: f64,
    is_observed: Vec<bool>,
    /// 1 for the flows that count, else 0.
    weights: Vec<f64>,
    /// What each node adds to `sum`; empty where no sum is needed.
    pub held: Vec<f64>,
    /// Since when `sum` has had its value.
    pub since: f64,
}

impl<'a> Meter<'a> {
    pub fn new(net: &'a Net, measure: &Measure, stream: Stream) -> Self {
        let mut is_observed = vec![false; net.nodes.len()];
        (measure.nodes.iter()).for_each(|&node| is_observed[node] = true);
        let mut weights = vec![0.0; net.flows.len()];
        measure.flows.iter().for_each(|&flow| weights[flow] = 1.0);
        let sums = matches!(
            measure.quantity,
            Quantity::Tail { .. } | Quantity::Crossings | Quantity::Cycles { .. }
        );
        Self {
            stream,
            score: Score {
                histogram: vec![0.0; measure.grid.count + 1],
                ..Score::default()
            },
            range: (f64::INFINITY, 0.0),
            sum: 0.0,
            countdown: 0,
            quantity: measure.quantity,
            threshold: measure.threshold,
            net,
            grid: measure.grid,
            per_step: 1.0 / measure.grid.step,
            is_observed,
            weights,
            held: vec![0.0; if sums { net.nodes.len() } else { 0 }],
            since: 0.0,
        }
    }

    /// For an empty network at time 0.
    pub fn reset(&mut self) {
        (self.sum, self.since) = (0.0, 0.0);
        self.held.fill(0.0);
    }

    /// Starts a new score.
    pub fn open(&mut self, now: f64) {
        self.since = now;
        let score = &mut self.score;
        (score.numerator, score.denominator, score.lost) = (0.0, 0.0, 0.0);
        score.histogram.fill(0.0);
    }

    /// Completes a score that has lasted for `span`.
    pub fn close(&mut self, now: f64, span: f64) {
        self.pass_time(now);
        if self.is_over_time() {
            self.score.denominator = span;
        }
    }

    pub fn is_over_time(&self) -> bool {
        matches!(
            self.quantity,
            Quantity::Tail { .. } | Quantity::Paused | Quantity::Crossings
        )
    }

    pub fn shift(&mut self, by: f64) {
        self.since -= by;
    }

    #[inline(always)]
    pub fn pass_time(&mut self, now: f64) {
        let time = now - std::mem::replace(&mut self.since, now);
        // A value that lasts for an instant only, give or take rounding, was never there.
        if matches!(self.quantity, Quantity::Tail { .. } | Quantity::Paused) {
            let lasts = f64::from(u8::from(time > self.net.tie(now)));
            self.compare(self.sum * (1.0 + SLACK), time * lasts);
        }
    }

    #[inline(always)]
    fn compare(&mut self, value: f64, weight: f64) {
        self.score.numerator += weight * f64::from(u8::from(value >= self.threshold));
        let levels = ((value - self.grid.origin) * self.per_step + 1.0) as u32;
        self.score.histogram[(levels as usize).min(self.grid.count)] += weight;
        if !(self.range.0..=self.range.1).contains(&value) {
            self.range = (self.range.0.min(value), self.range.1.max(value));
        }
    }

    /// A time that equals the threshold but for rounding does not exceed it.
    #[inline(always)]
    fn time_job(&mut self, now: f64, time: f64) {
        self.score.denominator += 1.0;
        self.compare(time - self.net.tie(now), 1.0);
    }

    #[inline(always)]
    fn weight(&self, packet: &Packet) -> f64 {
        *self.weights.get(packet.flow as usize).unwrap_or(&0.0)
    }
}

impl Hooks for Meter<'_> {
    #[inline(always)]
    fn stream(&mut self) -> &mut Stream {
        &mut self.stream
    }

    #[inline(always)]
    fn offered(&mut self, _now: f64, node: usize, packet: &Packet) {
        self.offered_in_bulk(node, 1, u32::from(packet.hop == 0));
    }

    #[inline(always)]
    fn offered_in_bulk(&mut self, node: usize, all: u32, outside: u32) {
        if let Quantity::NodeLoss { per_job, .. } = self.quantity {
            let here = all * u32::from(self.is_observed[node]);
            self.score.denominator += f64::from(if per_job { outside } else { here });
        }
    }

    #[inline(never)]
    fn lost(&mut self, now: f64, node: usize, packet: &Packet, cause: Cause) {
        let counts = |full, abandoned| {
            f64::from(if cause == Cause::Full {
                full
            } else {
                abandoned
            })
        };
        let (here, weight) = (f64::from(self.is_observed[node]), self.weight(packet));
        let score = &mut self.score;
        match self.quantity {
            Quantity::NodeLoss {
                full, abandoned, ..
            } => {
                score.numerator += here * counts(full, abandoned);
            }
            Quantity::FlowLoss { full, abandoned } => {
                score.numerator += weight * counts(full, abandoned);
                score.denominator += weight;
            }
            Quantity::Sojourn if packet.hop > 0 || cause == Cause::Abandoned => {
                score.numerator += now - packet.born;
                score.denominator += 1.0;
            }
            Quantity::NodeDelay { .. } => score.lost += here,
            Quantity::FlowDelay { .. } => score.lost += weight,
            _ => {}
        }
    }

    #[inline(always)]
    fn started(&mut self, now: f64, node: usize, packet: &Packet) {
        if self.quantity == (Quantity::NodeDelay { wait_only: true }) && self.is_observed[node] {
            self.time_job(now, now - packet.arrived);
        }
    }

    #[inline(always)]
    fn departed(&mut self, now: f64, node: usize, packet: &Packet) {
        if self.quantity == (Quantity::NodeDelay { wait_only: false }) && self.is_observed[node] {
            self.time_job(now, now - packet.arrived);
        }
    }

    #[inline(always)]
    fn delivered(&mut self, time: f64, packet: &Packet) {
        match self.quantity {
            Quantity::FlowLoss { .. } => self.score.denominator += self.weight(packet),
            Quantity::FlowDelay { wait_only } if self.weight(packet) > 0.0 => {
                self.time_job(
                    time,
                    if wait_only {
                        packet.waited
                    } else {
                        time - packet.born
                    },
                );
            }
            Quantity::Sojourn => {
                self.score.numerator += time - packet.born;
                self.score.denominator += 1.0;
            }
            _ => {}
        }
    }

    #[inline(always)]
    fn changed(&mut self, now: f64, node: usize, jobs: u32, backlog: f64) {
        if !self.held.is_empty() && self.is_observed[node] {
            self.pass_time(now);
            let by_size = self.quantity == Quantity::Tail { by_size: true };
            let held = if by_size { backlog } else { f64::from(jobs) };
            self.sum = (self.sum - std::mem::replace(&mut self.held[node], held)) + held;
        }
    }

    fn paused(&mut self, now: f64, node: usize, is_paused: bool) {
        if self.quantity == Quantity::Paused && self.is_observed[node] {
            self.pass_time(now);
            self.sum = f64::from(is_paused);
        }
    }

    #[inline(always)]
    fn is_done(&mut self, _now: f64) -> bool {
        self.countdown -= 1;
        self.countdown <= 0
    }
}
