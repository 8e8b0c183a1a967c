//! Plain simulation: the network under its own law.

mod blocks;
pub(super) mod meter;
mod pilot;
pub(super) mod trajectory;

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use self::blocks::Blocks;
use self::meter::Meter;
pub use self::meter::{Grid, Measure, Quantity, Score};
pub use self::pilot::{Pilot, PilotPlan};
use self::trajectory::{ENDLESS, Trajectory};
pub use self::trajectory::{Placement, Start};
use super::{Layout, Traffic};
use crate::control::Control;
use crate::error::{Error, Result, require};
use crate::random::Stream;
use crate::tally::Tally;

/// The origin of time is moved once the clock shows this many of the shortest services. Rounding
/// then stays below a millionth of one, however long the run.
const FRESH_CLOCK: f64 = (1 << 20) as f64;

/// What one run is.
#[derive(Debug, Clone, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Design {
    /// A stretch of `span` in the long run. The runs of a chunk follow each other after one
    /// warm-up; or, with `restarts`, each has its own.
    Batch {
        warm_up: f64,
        span: f64,
        restarts: bool,
        /// The length of a block, to run a feed-forward network node by node.
        block: Option<f64>,
    },
    /// The traces, from an empty network until their last job has left.
    Replay,
    Passage(Passage),
}

/// A run until the sum first reaches the threshold.
#[derive(Debug, Clone, Deserialize)]
pub struct Passage {
    pub start: Start,
    /// The run proper begins after this time, and then this many starts of a busy cycle.
    pub warm_up: f64,
    pub cycles: u64,
    pub horizon: Option<f64>,
    /// The end of a busy cycle ends the run.
    pub until_idle: bool,
    /// Its value is the time that it took, not 1.
    pub is_timed: bool,
    pub max_steps: u64,
}

/// A long trajectory that can be scored stretch by stretch.
pub(super) trait Course {
    /// From an empty network, with the sources in their long-run law.
    fn restart(&mut self);
    fn score(&mut self, span: f64) -> Result<&Score>;
    fn steps(&self) -> u64;
}

/// Σs and Σs² of a further score of each run.
#[derive(Debug, Clone, Default, Serialize)]
pub struct Sums {
    pub first: f64,
    pub second: f64,
}

/// A tally with further series: `levels`, the numerator at each level of the grid; `products`,
/// the same times the denominator; and `lost`.
#[derive(Debug, Default, Serialize)]
pub struct Chunk {
    #[serde(flatten)]
    pub tally: Tally,
    pub side: BTreeMap<&'static str, Vec<Sums>>,
}

impl Chunk {
    pub(super) fn record(&mut self, score: &Score) {
        (self.tally).record_ratio(score.numerator.ln(), score.denominator);
        let mut levels = score.histogram[1..].to_vec();
        (1..levels.len())
            .rev()
            .for_each(|at| levels[at - 1] += levels[at]);
        self.add("lost", [score.lost].into_iter());
        self.add("products", levels.iter().map(|y| y * score.denominator));
        self.add("levels", levels.into_iter());
    }

    fn add(&mut self, name: &'static str, values: impl ExactSizeIterator<Item = f64>) {
        let series = self.side.entry(name).or_default();
        series.resize(values.len(), Sums::default());
        for (sums, value) in series.iter_mut().zip(values) {
            sums.first += value;
            sums.second += value * value;
        }
    }
}

pub struct Simulation {
    traffic: Arc<Traffic>,
    measure: Measure,
    design: Design,
    layout: Option<Layout>,
}

impl Simulation {
    pub fn new(traffic: Arc<Traffic>, measure: Measure, design: Design) -> Result<Self> {
        validate(&traffic, &measure)?;
        let layout = match design {
            Design::Batch { block, .. } => {
                block.and_then(|block| blocks::layout(&traffic.net, &measure, block))
            }
            _ => None,
        };
        Ok(Self {
            traffic,
            measure,
            design,
            layout,
        })
    }

    /// Whether it runs node by node, with no event queue.
    pub fn is_cascade(&self) -> bool {
        self.layout.is_some()
    }

    pub fn chunk(&self, stream: Stream, runs: u64, control: &Control) -> Result<Chunk> {
        let (traffic, mut chunk) = (&*self.traffic, Chunk::default());
        let meter = Meter::new(&traffic.net, &self.measure, stream);
        chunk.tally.transitions = if let Some(layout) = &self.layout {
            let mut blocks = Blocks::new(traffic, layout, meter, control);
            for run in 0..runs {
                chunk.record(self.batch(&mut blocks, run == 0)?);
            }
            blocks.steps()
        } else {
            let mut trajectory = Trajectory::new(traffic, meter, control);
            let mut is_first = true;
            for _ in 0..runs {
                // A run that outgrows the memory is cut, and the next starts afresh.
                match self.run(&mut trajectory, is_first, &mut chunk) {
                    Err(Error::TooLarge(_)) => {
                        chunk.tally.miss();
                        chunk.tally.cut += 1;
                        is_first = true;
                    }
                    other => is_first = other.map(|()| false)?,
                }
            }
            trajectory.steps()
        };
        chunk.tally = chunk.tally.finish()?;
        Ok(chunk)
    }

    fn run(&self, trajectory: &mut Trajectory, is_first: bool, chunk: &mut Chunk) -> Result<()> {
        match &self.design {
            Design::Batch { .. } => chunk.record(self.batch(trajectory, is_first)?),
            Design::Replay => chunk.record(&self.replay(trajectory)?),
            Design::Passage(passage) => chunk.tally.record(passage.run(trajectory)?.ln()),
        }
        Ok(())
    }

    fn batch<'c>(&self, course: &'c mut impl Course, is_first: bool) -> Result<&'c Score> {
        let Design::Batch {
            warm_up,
            span,
            restarts,
            ..
        } = self.design
        else {
            return Err(Error::Invalid("only a batch can be scored".into()));
        };
        if is_first || restarts {
            course.restart();
            course.score(warm_up)?;
        }
        course.score(span)
    }

    fn replay(&self, trajectory: &mut Trajectory) -> Result<Score> {
        trajectory.restart();
        // The clock adds the gaps up in another order, and must not miss the last arrival.
        let score = trajectory
            .score(self.traffic.replay_time() * (1.0 + 1e-9))?
            .clone();
        if trajectory.meter.is_over_time() {
            return Ok(score);
        }
        trajectory.drain()?;
        Ok(trajectory.meter.score.clone())
    }
}

impl Passage {
    fn run(&self, trajectory: &mut Trajectory) -> Result<f64> {
        trajectory.restart();
        trajectory.fill(&self.start);
        let last_step = trajectory.steps().saturating_add(self.max_steps);
        if self.warm_up > 0.0 {
            trajectory.score(self.warm_up)?;
        }
        let (mut was_busy, mut cycles) = (trajectory.is_busy(), self.cycles);
        if cycles > 0 {
            trajectory.run_until(ENDLESS, 1, |it| {
                cycles -= u64::from(!std::mem::replace(&mut was_busy, it.is_busy()) && was_busy);
                cycles == 0 || it.steps() > last_step
            })?;
        }
        let began = trajectory.elapsed();
        if !trajectory.is_above() {
            trajectory.run_until(self.horizon.unwrap_or(ENDLESS), 1, |it| {
                let ends = std::mem::replace(&mut was_busy, it.is_busy()) && !was_busy;
                it.is_above() || (ends && self.until_idle) || it.steps() > last_step
            })?;
        }
        if trajectory.steps() > last_step {
            return Err(Error::TooLarge("a run does not end".into()));
        }
        let value = if self.is_timed {
            trajectory.elapsed() - began
        } else {
            1.0
        };
        Ok(value * f64::from(trajectory.is_above()))
    }
}

pub(super) fn validate(traffic: &Traffic, measure: &Measure) -> Result<()> {
    let net = &traffic.net;
    require(
        measure.nodes.iter().all(|&node| node < net.nodes.len())
            && measure.flows.iter().all(|&flow| flow < net.flows.len()),
        "a measure names a node or a flow that does not exist",
    )
}
