//! Stratified simulation: particles in every regime, however rare or slow it is.
//!
//! A [`Partition`] cuts the states into *cells*. Each cell holds weighted particles, and a
//! step follows every move of every particle, so a move of rate 1e-17 is taken as surely as
//! any other; the children are then thinned, cell by cell and without bias (weighted ensemble;
//! Huber and Kim, 1996). The flows between cells make a small Markov chain. Solving it gives
//! each cell its weight at once, where a trajectory would need ages to visit them in the right
//! proportions (Dinner and others, 2018). It also tells which cells the answer depends on, and
//! the next round puts its particles there.
//!
//! The answer is exact once the particles of each cell have that cell's true law. What a cell
//! does not resolve must therefore be quick to relax. A run may begin with those coordinates
//! *dispersed*, so that a slow one shows as a difference between runs.

mod cells;
mod coarse;
mod dissection;
mod ensemble;
mod partition;
mod run;
mod sieve;
#[cfg(test)]
mod tests;
mod transient;

use std::sync::Arc;

pub use partition::Axis;
use partition::Partition;
pub use run::Report;
use run::Run;
use serde::Deserialize;

use crate::chain::Chain;
use crate::control::Control;
use crate::error::{Error, Result, require};
use crate::meter::Measure;
use crate::random::Stream;
use crate::starts::StartLaw;
use crate::tally::Tally;

/// Enough for every pair of rare phases among some forty.
const START_LEAVES: usize = 2_048;

/// What a run estimates.
#[derive(Debug, Clone, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Question {
    /// The long-run ratio of the `rewards`, added up, to the `base`.
    LongRun {
        rewards: Vec<Measure>,
        base: Measure,
    },
    Passage(Passage),
}

/// The first passage to `level` jobs at `targets`.
#[derive(Debug, Clone, Deserialize)]
pub struct Passage {
    pub targets: Vec<usize>,
    pub level: i32,
    /// The nodes whose emptiness a stationary start leaves, and which ends a `Chance`.
    pub watched: Vec<usize>,
    pub start: Start,
    pub answer: Answer,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Start {
    Given,
    /// A typical step that ends the emptiness of the watched nodes.
    Stationary,
    /// A typical moment.
    SteadyState,
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Answer {
    /// That it comes before the watched nodes empty.
    Chance,
    /// The chance that it comes within this time.
    Within(f64),
    MeanTime,
}

#[derive(Debug, Clone, Deserialize)]
pub struct Effort {
    /// The steps of each round; a solve follows each. Cells of one state each need none.
    pub rounds: Vec<usize>,
    /// The particles that are shared out among the cells that matter.
    pub particles: usize,
    /// The particles' steps that may go into following them from the start to the level.
    pub transient_steps: f64,
    pub most_cells: usize,
    /// The multiply-adds of one solve.
    pub most_work: f64,
}

#[derive(Debug, Clone, Deserialize)]
pub struct StrataPlan {
    pub axes: Vec<Axis>,
    /// Of the start, or of any state that the long run comes back to.
    pub lengths: Vec<i32>,
    pub question: Question,
    pub effort: Effort,
}

pub struct Strata {
    chain: Arc<Chain>,
    partition: Partition,
    starts: StartLaw,
    question: Question,
    effort: Effort,
}

impl Strata {
    pub fn new(chain: Arc<Chain>, plan: StrataPlan) -> Result<Self> {
        match &plan.question {
            Question::LongRun { rewards, base } => {
                (rewards.iter().chain([base])).try_for_each(|each| each.validate(&chain))?;
            }
            Question::Passage(passage) => require(
                (passage.targets.iter().chain(&passage.watched)).all(|&at| at < chain.len()),
                "a passage names a node that does not exist",
            )?,
        }
        Ok(Self {
            partition: Partition::new(&chain, plan.axes)?,
            starts: StartLaw::new(chain.clone(), &plan.lengths, START_LEAVES)?,
            chain,
            question: plan.question,
            effort: plan.effort,
        })
    }

    /// One independent estimate. Fails with `TooLarge` past the effort's limits, and with
    /// `Numerical` where the value is 0 or beyond the range of doubles.
    pub fn run(&self, mut stream: Stream, disperse: bool, control: &Control) -> Result<Report> {
        Run::new(self, &mut stream, disperse, control).answer()
    }

    /// Half of the runs are dispersed. One that fails counts as cut.
    pub fn chunk(&self, mut stream: Stream, runs: u64, control: &Control) -> Result<Tally> {
        let mut tally = Tally::default();
        for _ in 0..runs {
            let disperse = stream.uniform() < 0.5;
            match self.run(stream.fork(), disperse, control) {
                Ok(report) => {
                    tally.record(report.log_value);
                    tally.transitions += report.steps;
                }
                Err(Error::TooLarge(_) | Error::Numerical(_)) => {
                    tally.miss();
                    tally.cut += 1;
                }
                Err(other) => return Err(other),
            }
        }
        tally.finish()
    }
}
