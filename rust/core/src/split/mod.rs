//! Multilevel splitting and RESTART, under the network's own law.
//!
//! A [`Potential`] falls towards the level. A particle that brings it down to the next threshold
//! enters the next stage and is split; a hit counts one over the product of the factors up to
//! its stage. In multilevel splitting a particle keeps its highest stage and lives until the run
//! would end. In RESTART its stage follows the potential both ways, it splits at every rise, and
//! a copy dies on falling out of the stage in which it was made.
//!
//! The tree of one run is walked depth first. The splits that wait have rising stages, so
//! memory is one state per stage, however many copies there are.

mod gauge;
mod motion;

use std::sync::Arc;

use serde::Deserialize;

use crate::chain::{Chain, Goal, Until};
use crate::control::Control;
use crate::error::{Result, require};
use crate::measure::Potential;
use crate::random::Stream;
use crate::tally::Tally;
use gauge::{Gauge, Memo, Planes};
use motion::{Jumps, Motion, OUTSIDE, Uniformised};

const STEPS_PER_CHECK: u64 = 1 << 14;

#[derive(Debug, Clone, Deserialize)]
pub struct Stages {
    /// The potential at or below which each stage after the first begins; falling.
    pub thresholds: Vec<f64>,
    /// The particles that a run starts with, then the factor on entering each later stage.
    pub factors: Vec<u32>,
    pub restart: bool,
    /// A run whose particles have made this many steps is cut, with the hits that it has.
    pub max_steps: u64,
}

/// Makes the runs of one question, from any number of threads.
pub struct Splitter {
    chain: Arc<Chain>,
    goal: Goal,
    start: Vec<i32>,
    stages: Stages,
    memo: Memo,
    uniformised: Option<Uniformised>,
    /// Stage k holds the potentials from `edges[k]` down to, and without, `edges[k + 1]`.
    edges: Vec<f64>,
    log_weights: Vec<f64>,
    /// Per slot, 1 or 0: whether its jobs count towards the level, and keep the run from ending.
    counts: Vec<[i32; 2]>,
}

/// Copies that have yet to leave from one state. The last one goes on as their parent.
struct Split {
    stage: usize,
    copies: u32,
    parent_floor: usize,
}

impl Splitter {
    pub fn new(
        chain: Arc<Chain>,
        goal: Goal,
        start: Vec<i32>,
        potential: Potential,
        stages: Stages,
    ) -> Result<Self> {
        goal.validate(&chain)?;
        chain.validate_start(&start)?;
        potential.validate(chain.len())?;
        require(
            stages.factors.len() == stages.thresholds.len() + 1
                && !stages.factors.contains(&0)
                && stages.thresholds.is_sorted_by(|a, b| a >= b),
            "splitting needs falling thresholds, and a positive factor for each stage",
        )?;
        let log_weights = stages.factors.iter().scan(0.0, |log_weight, &factor| {
            *log_weight -= f64::from(factor).ln();
            Some(*log_weight)
        });
        let counts = (0..=chain.width()).map(|slot| {
            let is_target = goal.targets.contains(&slot);
            let is_node = slot < chain.len() && goal.until == Until::NetworkEmpty;
            [is_target, is_target || is_node].map(i32::from)
        });
        Ok(Self {
            memo: Memo::new(potential, &goal, &start),
            uniformised: Uniformised::new(&chain),
            edges: [
                &[f64::INFINITY],
                &stages.thresholds[..],
                &[f64::NEG_INFINITY],
            ]
            .concat(),
            log_weights: log_weights.collect(),
            counts: counts.collect(),
            chain,
            goal,
            start,
            stages,
        })
    }

    /// Makes `runs` runs, each a whole tree; a pure function of the stream.
    pub fn chunk(&self, stream: Stream, runs: u64, control: &Control) -> Result<Tally> {
        match self.memo.potential().planes() {
            Some(planes) => {
                let gauge = Planes::new(planes, self.counts.len());
                self.gauged(gauge, stream, runs, control)
            }
            None => self.gauged(&self.memo, stream, runs, control),
        }
    }

    fn gauged(
        &self,
        gauge: impl Gauge,
        stream: Stream,
        runs: u64,
        control: &Control,
    ) -> Result<Tally> {
        let jumps = Jumps {
            chain: &self.chain,
            moves: Vec::new(),
        };
        match &self.uniformised {
            Some(motion) => Forest::new(self, motion, gauge, stream).grow(runs, control),
            None => Forest::new(self, jumps, gauge, stream).grow(runs, control),
        }
    }
}

/// Why a particle stopped walking.
enum Halt {
    Hit,
    Miss,
    /// It left its stage, or its share of steps is used up; with the potential.
    Paused(f64),
}

/// The trees of one chunk.
struct Forest<'a, M, G> {
    splitter: &'a Splitter,
    motion: M,
    gauge: G,
    stream: Stream,
    state: Vec<i32>,
    splits: Vec<Split>,
    /// The state of each waiting split.
    saved: Vec<i32>,
    steps: u64,
    next_check: u64,
}

impl<'a, M: Motion, G: Gauge> Forest<'a, M, G> {
    fn new(splitter: &'a Splitter, motion: M, gauge: G, stream: Stream) -> Self {
        Self {
            splitter,
            motion,
            gauge,
            stream,
            state: vec![0; splitter.counts.len()],
            splits: Vec::new(),
            saved: Vec::new(),
            steps: 0,
            next_check: 0,
        }
    }

    fn grow(mut self, runs: u64, control: &Control) -> Result<Tally> {
        let mut tally = Tally::default();
        for _ in 0..runs {
            let last_step = self.steps.saturating_add(self.splitter.stages.max_steps);
            let mut log_value = f64::NEG_INFINITY;
            let Splitter { chain, start, .. } = self.splitter;
            chain.draw_start(start, &mut self.stream, &mut self.state);
            self.state[chain.width()] = OUTSIDE;
            self.split(0, 0);
            while let Some((stage, floor)) = self.next_copy() {
                if let Some(log_weight) = self.live(stage, floor, last_step, control)? {
                    let (high, low) = (log_value.max(log_weight), log_value.min(log_weight));
                    log_value = high + (low - high).exp().ln_1p();
                }
                if self.steps >= last_step {
                    self.splits.clear();
                    self.saved.clear();
                    tally.cut += 1;
                }
            }
            tally.record(log_value);
        }
        tally.transitions = self.steps;
        tally.finish()
    }

    /// Sets aside the copies of the present state on entering `stage`.
    #[inline]
    fn split(&mut self, stage: usize, parent_floor: usize) {
        self.saved.extend(self.state.iter().copied());
        self.splits.push(Split {
            stage,
            copies: self.splitter.stages.factors[stage],
            parent_floor,
        });
    }

    /// Restores a waiting copy. Returns its stage, and the lowest stage that it survives in.
    #[inline]
    fn next_copy(&mut self) -> Option<(usize, usize)> {
        let split = self.splits.last_mut()?;
        let at = self.saved.len() - self.state.len();
        self.state.copy_from_slice(&self.saved[at..]);
        split.copies -= 1;
        if split.copies > 0 {
            return Some((split.stage, split.stage));
        }
        self.saved.truncate(at);
        (self.splits.pop()).map(|split| (split.stage, split.parent_floor))
    }

    /// Follows one particle until it ends or splits. Returns the logarithm of a hit's weight.
    #[inline]
    fn live(
        &mut self,
        mut stage: usize,
        floor: usize,
        last_step: u64,
        control: &Control,
    ) -> Result<Option<f64>> {
        let Splitter { edges, stages, .. } = self.splitter;
        let mut potential = self.gauge.reset(&self.state);
        while self.steps < last_step {
            if potential <= edges[stage + 1] {
                self.split(stage + 1, floor);
                break;
            }
            while stages.restart && potential > edges[stage] {
                if stage == floor {
                    return Ok(None);
                }
                stage -= 1;
            }
            if self.steps >= self.next_check {
                control.check()?;
                self.next_check = self.steps + STEPS_PER_CHECK;
            }
            let ceiling = edges[if stages.restart { stage } else { 0 }];
            match self.walk(edges[stage + 1], ceiling) {
                Halt::Hit => return Ok(Some(self.splitter.log_weights[stage])),
                Halt::Miss => break,
                Halt::Paused(value) => potential = value,
            }
        }
        Ok(None)
    }

    /// Steps while the potential is above `low` and at most `high`, until the next check.
    #[inline]
    fn walk(&mut self, low: f64, high: f64) -> Halt {
        let (counts, level) = (&self.splitter.counts[..], self.splitter.goal.level);
        let state = &mut self.state[..];
        let (mut sum, mut busy) = (0, 0);
        for (length, count) in state.iter().zip(counts) {
            sum += length * count[0];
            busy += length * count[1];
        }
        let (mut stream, mut left) = (self.stream.clone(), self.next_check - self.steps);
        let halt = loop {
            let (from, to) = self.motion.step(state, &mut stream);
            let (was_busy, potential) = (busy, self.gauge.follow(state, from, to));
            sum += counts[to][0] - counts[from][0];
            busy += counts[to][1] - counts[from][1];
            left -= 1;
            if sum >= level {
                break Halt::Hit;
            } else if busy == 0 && was_busy > 0 {
                break Halt::Miss;
            } else if (potential <= low) | (potential > high) | (left == 0) {
                break Halt::Paused(potential);
            }
        };
        (self.stream, self.steps) = (stream, self.next_check - left);
        halt
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::chain::Node;

    /// An M/M/1 queue of load 1/3 and level 12, with stages that fit no whole number of jobs.
    fn queue(servers: i32, restart: bool, max_steps: u64) -> Splitter {
        let mut node = Node::markovian(1.0, 3.0 / f64::from(servers));
        node.servers = servers;
        let goal = Goal {
            targets: vec![0],
            level: 12,
            until: Until::NetworkEmpty,
        };
        let stages = Stages {
            thresholds: (1..17).map(|k| 12.0 - 0.65 * f64::from(k)).collect(),
            factors: vec![2; 17],
            restart,
            max_steps,
        };
        let chain = Arc::new(Chain::new(vec![node]).unwrap());
        let potential = Potential::of_planes(&[&[12.0, -1.0]]);
        Splitter::new(chain, goal, vec![0], potential, stages).unwrap()
    }

    #[test]
    fn both_rules_and_both_motions_find_the_gamblers_ruin() {
        for (servers, restart) in [(1, false), (1, true), (2, false), (2, true)] {
            let odds = |jobs: i32| 3.0 * f64::from(jobs.min(servers)) / f64::from(servers);
            let truth = 1.0
                / (0..12)
                    .map(|k| (1..=k).map(odds).product::<f64>())
                    .sum::<f64>();
            let splitter = queue(servers, restart, u64::MAX);
            let tally = (splitter.chunk(Stream::new(1, 0), 100_000, &Control::default())).unwrap();
            let miss = tally.log_mean().exp() / truth - 1.0;
            assert!(miss.abs() < 4.5 * tally.relative_error() && tally.relative_error() < 0.03);
        }
    }

    #[test]
    fn a_long_run_is_cut_and_a_cancelled_one_stops() {
        let (splitter, control) = (queue(1, false, 20), Control::default());
        assert!(
            splitter
                .chunk(Stream::new(1, 0), 100, &control)
                .unwrap()
                .cut
                > 0
        );
        control.cancel();
        assert!(splitter.chunk(Stream::new(1, 0), 100, &control).is_err());
    }
}
