//! Importance sampling of long-run rare events by tilting the sources over windows of time.
//!
//! A queue is high now because its sources sent too much during some window of the past. A
//! *schedule* tilts the sources over one such window, slot by slot. A run follows one schedule of
//! a mixture, simulates the network as it is, and is weighed by the likelihood ratio of the whole
//! mixture (Veach's balance heuristic). The log ratio of every tilt is linear in a few *features*
//! of a slot, such as the bytes sent and the time spent in each phase.
//!
//! The schedules are data, and decide only the variance: each ratio is worked out here, from the
//! rates that are really drawn.

mod anchored;
mod class;
mod curve;
mod design;
mod engine;
mod observer;
mod palm;
mod path;
mod shifts;
mod sliding;
mod sources;
mod switches;

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Serialize;

pub use design::Design;
pub use observer::Witness;

use crate::control::Control;
use crate::error::{Result, require};
use crate::events::Net;
use crate::random::Stream;
use crate::tally::Tally;
use curve::{Curve, Sums};
use design::{Model, Timing};

/// A tally, and the sums of the same runs at every level.
#[derive(Debug, Serialize)]
pub struct Chunk {
    #[serde(flatten)]
    pub tally: Tally,
    pub side: BTreeMap<&'static str, Vec<Sums>>,
}

/// Scores the packets of some of the flows, in a share of the runs.
#[derive(Debug)]
struct Stratum {
    share: f64,
    model: Model,
    timing: Timing<sliding::Sliding, anchored::Anchored>,
}

#[derive(Debug)]
pub struct Sampler {
    strata: Vec<Stratum>,
}

impl Sampler {
    /// The designs have the same levels, and each packet counts in one of them.
    pub fn new(net: Arc<Net>, designs: Vec<Design>) -> Result<Self> {
        let stratum = |design: Design| {
            let share = design.share;
            let (model, timing) = Model::new(net.clone(), design)?;
            let timing = match timing {
                Timing::Sliding(spec) => Timing::Sliding(sliding::Sliding::new(&model, spec)?),
                Timing::Anchored(spec) => Timing::Anchored(anchored::Anchored::new(&model, spec)?),
            };
            Ok(Stratum {
                share,
                model,
                timing,
            })
        };
        let strata: Vec<_> = designs.into_iter().map(stratum).collect::<Result<_>>()?;
        let levels = |stratum: &Stratum| stratum.model.observable.levels.len();
        let fits = |it: &Stratum| it.share > 0.0 && levels(it) == levels(&strata[0]);
        require(
            !strata.is_empty() && strata.iter().all(fits),
            "each design needs a share, and the same levels",
        )?;
        Ok(Self { strata })
    }

    pub fn chunk(&self, stream: Stream, runs: u64, control: &Control) -> Result<Chunk> {
        let (tally, levels) = self.run(stream, runs, None, control)?;
        let side = BTreeMap::from([("levels", levels)]);
        Ok(Chunk { tally, side })
    }

    /// As a chunk, with an account of each hit, for tuning and explaining.
    pub fn survey(
        &self,
        stream: Stream,
        runs: u64,
        control: &Control,
    ) -> Result<(Tally, Vec<Witness>)> {
        let mut witnesses = Vec::new();
        let (tally, _) = self.run(stream, runs, Some(&mut witnesses), control)?;
        Ok((tally, witnesses))
    }

    fn run(
        &self,
        mut stream: Stream,
        runs: u64,
        mut witnesses: Option<&mut Vec<Witness>>,
        control: &Control,
    ) -> Result<(Tally, Vec<Sums>)> {
        let shares = || self.strata.iter().map(|stratum| stratum.share);
        let (mut counts, total) = (vec![0; self.strata.len()], shares().sum());
        (0..runs).for_each(|_| counts[stream.choose(shares(), total)] += 1);
        let mut curve = Curve::new(&self.strata[0].model.observable);
        for (stratum, runs) in self.strata.iter().zip(counts).filter(|it| it.1 > 0) {
            curve.log_share = (stratum.share / total).ln();
            let (model, stream, hits) = (&stratum.model, stream.fork(), witnesses.as_deref_mut());
            match &stratum.timing {
                Timing::Sliding(it) => it.run(model, stream, runs, &mut curve, hits, control)?,
                Timing::Anchored(it) => it.run(model, stream, runs, &mut curve, hits, control)?,
            }
        }
        curve.finish()
    }
}
