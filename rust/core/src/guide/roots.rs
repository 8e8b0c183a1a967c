//! Independent trees from one start: the chance to reach the goal before the recurrence set.

use std::sync::Arc;

use serde::Serialize;

use super::Guide;
use super::training::Origin;
use super::tree::{Observer, Particle, follow};
use super::walk::{Site, Walk};
use crate::budget::Budget;
use crate::control::Control;
use crate::error::Result;
use crate::random::Stream;
use crate::starts::{StartLaw, Starts};
use crate::tally::Tally;

/// Enough to keep every weight of a start below 10, at a cost in variance of a ninth at most.
const PLAIN_STARTS: f64 = 0.1;
const START_LEAVES: usize = 2_048;

pub struct Roots {
    guide: Arc<Guide>,
    starts: Starts,
    max_steps: u64,
}

impl Roots {
    /// A tree that needs more than `max_steps` is cut, and counts with what it has.
    pub fn new(guide: Arc<Guide>, lengths: Vec<i32>, max_steps: u64) -> Result<Self> {
        let starts = {
            let law = StartLaw::new(guide.chain.clone(), &lengths, START_LEAVES)?;
            let mut walk = Walk::new(&guide);
            law.tilted(PLAIN_STARTS, |state| walk.enter(state).lookahead())
        };
        Ok(Self {
            guide,
            starts,
            max_steps,
        })
    }

    pub fn chunk(&self, mut stream: Stream, runs: u64, control: &Control) -> Result<Tally> {
        let (mut walk, mut tally) = (Walk::new(&self.guide), Tally::default());
        let mut start = vec![0; self.guide.chain.width()];
        for run in 0..runs {
            if run.is_multiple_of(64) {
                control.check()?;
            }
            let log_weight = self.starts.draw(&mut stream, &mut start);
            let (site, mut scores) = (walk.enter(&start), 0.0);
            let mut budget = Budget::new(self.max_steps, control);
            follow(
                &mut walk,
                site,
                f64::INFINITY,
                &mut stream,
                &mut budget,
                &mut scores,
            )?;
            tally.record(log_weight + site.value + f64::ln(scores));
            tally.transitions += budget.steps;
            tally.cut += u64::from(budget.is_spent());
        }
        tally.finish()
    }
}

/// Given that the goal is reached: the mean queue lengths when the target sum first
/// reaches each of some levels.
#[derive(Debug, Serialize)]
pub struct TypicalPath {
    /// Per level and node: the weighted sum of the lengths.
    sums: Vec<Vec<f64>>,
    /// Per level: the sum of the weights.
    weights: Vec<f64>,
    #[serde(skip)]
    levels: Vec<i32>,
    /// The current tree's passages: the index of the level, the passage before, and
    /// the lengths. A particle's mark is its latest one, counted from 1.
    #[serde(skip)]
    passages: Vec<(usize, u32, Vec<i32>)>,
    #[serde(skip)]
    root_weight: f64,
}

impl TypicalPath {
    /// Follows trees from `origins` until the budget is spent. `levels` must rise.
    pub fn trace(
        guide: &Guide,
        origins: &[Origin],
        levels: Vec<i32>,
        horizon: f64,
        mut stream: Stream,
        budget: &mut Budget,
    ) -> Result<Self> {
        let mut path = Self {
            sums: vec![vec![0.0; guide.chain.len()]; levels.len()],
            weights: vec![0.0; levels.len()],
            levels,
            passages: Vec::new(),
            root_weight: 0.0,
        };
        let mut walk = Walk::new(guide);
        let odds = Origin::odds(origins, &mut walk);
        let total: f64 = odds.iter().sum();
        while total > 0.0 && budget.spend()? {
            let site = walk.enter(&origins[stream.choose(odds.iter().copied(), total)].state);
            path.passages.clear();
            path.root_weight = (site.value - site.lookahead()).exp();
            follow(&mut walk, site, horizon, &mut stream, budget, &mut path)?;
        }
        Ok(path)
    }
}

impl Observer for TypicalPath {
    fn visit(&mut self, walk: &Walk, site: &Site, particle: &mut Particle) {
        let latest = particle.mark.checked_sub(1);
        let mut next = latest.map_or(0, |at| self.passages[at as usize].0 + 1);
        while self
            .levels
            .get(next)
            .is_some_and(|&level| site.sum >= level)
        {
            let lengths = walk.state(site)[..walk.guide.chain.len()].to_vec();
            self.passages.push((next, particle.mark, lengths));
            particle.mark = self.passages.len() as u32;
            next += 1;
        }
    }

    fn hit(
        &mut self,
        _: &[i32],
        particle: &Particle,
        _: &mut Stream,
        _: &mut Budget,
    ) -> Result<()> {
        let (weight, mut mark) = (self.root_weight * particle.score, particle.mark);
        while let Some(at) = mark.checked_sub(1) {
            let (level, before, lengths) = &self.passages[at as usize];
            self.weights[*level] += weight;
            for (sum, &length) in self.sums[*level].iter_mut().zip(lengths) {
                *sum += weight * f64::from(length);
            }
            mark = *before;
        }
        Ok(())
    }
}
