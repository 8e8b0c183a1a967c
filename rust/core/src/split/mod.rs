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

mod forest;
mod gauge;
mod lattice;
mod motion;

use std::sync::Arc;

use serde::Deserialize;

use crate::chain::{Chain, Goal, Until};
use crate::control::Control;
use crate::error::{Result, require};
use crate::measure::Potential;
use crate::random::Stream;
use crate::tally::Tally;
use forest::Forest;
use gauge::{Gauge, Planes};
use lattice::Lattice;
use motion::{Jumps, Uniformised};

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
    potential: Potential,
    lattice: Option<Lattice>,
    uniformised: Option<Uniformised>,
    /// Stage k holds the potentials from `edges[k]` down to, and without, `edges[k + 1]`.
    edges: Vec<f64>,
    log_weights: Vec<f64>,
    /// Per slot, 1 or 0: whether its jobs count towards the level, and keep the run from ending.
    counts: Vec<[i32; 2]>,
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
        let uniformised = Uniformised::new(&chain);
        let tabled = |motion| Lattice::new(motion, &goal, &start, stages.factors.len());
        Ok(Self {
            lattice: uniformised.as_ref().and_then(tabled),
            uniformised,
            potential,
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
        match self.potential.planes() {
            Some(planes) => {
                let gauge = Planes::new(planes, self.counts.len());
                self.gauged(gauge, stream, runs, control)
            }
            None => self.gauged(&self.potential, stream, runs, control),
        }
    }

    /// The stage of a state with this potential, found from the stage `near`.
    #[inline]
    fn stage_of(&self, potential: f64, mut near: usize) -> usize {
        while potential <= self.edges[near + 1] {
            near += 1;
        }
        while potential > self.edges[near] {
            near -= 1;
        }
        near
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::chain::tests::{Node, network};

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
        let chain = Arc::new(network(vec![node]));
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
    fn the_lattice_changes_no_digit_whether_empty_filled_or_absent() {
        for restart in [false, true] {
            let first = Node::markovian(0.9, 1.0).routing(1, 1.0);
            let chain = network(vec![first, Node::markovian(0.0, 1.5)]);
            let goal = Goal {
                targets: vec![1],
                level: 11,
                until: Until::NetworkEmpty,
            };
            let stages = Stages {
                thresholds: vec![8.3, 6.1, 4.2, 2.1],
                factors: vec![2; 5],
                restart,
                max_steps: 20_000,
            };
            let potential = Potential::of_planes(&[&[11.0, 0.0, -1.0], &[12.0, -0.125, -1.0]]);
            let mut splitter =
                Splitter::new(Arc::new(chain), goal, vec![4, 0], potential, stages).unwrap();
            let chunk = |of: &Splitter| of.chunk(Stream::new(1, 0), 2_000, &Control::default());
            let (empty, filled) = (chunk(&splitter).unwrap(), chunk(&splitter).unwrap());
            assert!(splitter.lattice.take().is_some() && empty.hits > 0);
            assert_eq!(empty, filled);
            assert_eq!(empty, chunk(&splitter).unwrap());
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
