//! Rare events in any network, by splitting on the event-driven kernel.
//!
//! This is RESTART (Villén-Altamirano) with continuous levels. One nominal path follows the
//! model's own law. Whenever the importance of a path rises from a to b, it sends out
//! exp(b − a) − 1 copies on average, each with a floor between a and b, and a copy ends when the
//! importance falls to its floor. So a state of importance v is visited exp(v) times as often as
//! under the plain law, and scores with the weight exp(−v). That is unbiased for any importance;
//! a poor one costs variance.

mod hazard;
mod importance;
mod lateness;
mod tree;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use self::hazard::Hazard;
pub use self::importance::{BINS, Coordinates};
use self::tree::Tree;
use super::Traffic;
use super::plain::{Chunk, Measure, Start, validate};
use crate::control::Control;
use crate::error::{Error, Result, require};
use crate::random::Stream;

/// What one run is: the nominal path for `span`, and all the copies that it sends out.
#[derive(Debug, Clone, Deserialize)]
pub struct Design {
    pub start: Start,
    pub warm_up: f64,
    pub span: Option<f64>,
    /// Each run has its own warm-up, in which it splits too, and its copies end with it. Else the
    /// runs of a chunk share one path, and copies live on past their run.
    pub restarts: bool,
    /// The score is the chance to reach the threshold, not the measure's ratio.
    pub passage: Option<Until>,
    /// The longest time between two readings of the importance.
    pub tick: Option<f64>,
    pub max_steps: u64,
}

#[derive(Debug, Clone, Copy, Deserialize)]
pub struct Until {
    /// The end of a busy cycle ends a path.
    pub idle: bool,
}

/// What runs show of the coordinates. The lists have `BINS` entries for each.
#[derive(Debug, Default, Serialize)]
pub struct Survey {
    /// The weighted stretches between readings, which estimate those of plain simulation.
    #[serde(skip)]
    pub weights: Vec<f64>,
    #[serde(skip)]
    pub readings: Vec<f64>,
    /// The same sum over all of the nominal path, and over the stretches that scored.
    pub nominal: f64,
    pub scoring: f64,
    pub chunk: Chunk,
}

pub struct Splitting {
    traffic: Arc<Traffic>,
    measure: Measure,
    design: Design,
    coordinates: Coordinates,
    /// The importance in each bin of each coordinate; the last entry holds beyond.
    tables: Vec<Vec<f32>>,
    hazards: Vec<Option<Hazard>>,
}

#[derive(Deserialize)]
pub struct Spec {
    measure: Measure,
    design: Design,
    coordinates: Coordinates,
    tables: Vec<Vec<f32>>,
    /// For each node, where its law needs one.
    hazards: Vec<Option<Hazard>>,
}

impl Splitting {
    pub fn new(traffic: Arc<Traffic>, spec: Spec) -> Result<Self> {
        validate(&traffic, &spec.measure)?;
        require(
            spec.tables.len() == spec.coordinates.count() && !spec.tables.iter().any(Vec::is_empty),
            "each coordinate needs a table",
        )?;
        require(
            spec.hazards.len() == traffic.net.nodes.len()
                && spec.hazards.iter().flatten().all(Hazard::is_valid),
            "each node needs a rising hazard, or none",
        )?;
        Ok(Self {
            traffic,
            measure: spec.measure,
            design: spec.design,
            coordinates: spec.coordinates,
            tables: spec.tables,
            hazards: spec.hazards,
        })
    }

    pub fn chunk(&self, stream: Stream, runs: u64, control: &Control) -> Result<Chunk> {
        let (mut tree, mut chunk) = (Tree::new(self, stream, control), Chunk::default());
        let mut restart = true;
        for _ in 0..runs {
            restart = self.run(&mut tree, restart, self.design.max_steps, &mut chunk)?;
        }
        chunk.tally = chunk.tally.finish()?;
        Ok(chunk)
    }

    /// Runs until they have made `steps`; one that would make twice as many is cut.
    pub fn survey(&self, stream: Stream, steps: u64, control: &Control) -> Result<Survey> {
        let (mut tree, mut chunk) = (Tree::new(self, stream, control), Chunk::default());
        let bins = vec![0.0; self.tables.len() * BINS];
        tree.survey = Some(Survey {
            weights: bins.clone(),
            readings: bins,
            ..Survey::default()
        });
        let mut restart = true;
        while tree.steps().max(chunk.tally.runs) < steps {
            restart = self.run(&mut tree, restart, 2 * steps, &mut chunk)?;
        }
        chunk.tally = chunk.tally.finish()?;
        Ok(Survey {
            chunk,
            ..tree.survey.unwrap_or_default()
        })
    }

    /// Returns whether the run was cut.
    fn run(
        &self,
        tree: &mut Tree,
        restart: bool,
        max_steps: u64,
        chunk: &mut Chunk,
    ) -> Result<bool> {
        let is_cut = match tree.run(restart, max_steps) {
            Err(Error::TooLarge(_)) => true,
            other => other.map(|()| false)?,
        };
        chunk.record(&tree.score);
        chunk.tally.cut += u64::from(is_cut);
        chunk.tally.transitions = tree.steps();
        Ok(is_cut)
    }
}
