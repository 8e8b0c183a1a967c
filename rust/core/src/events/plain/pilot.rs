//! A run that shows how long the network takes to forget its state.

use serde::{Deserialize, Serialize};

use super::meter::{Measure, Meter};
use super::trajectory::{Start, Trajectory};
use super::{Course, validate};
use crate::control::Control;
use crate::error::Result;
use crate::events::Traffic;
use crate::random::Stream;

#[derive(Debug, Clone, Deserialize)]
pub struct PilotPlan {
    pub start: Start,
    /// Nothing is recorded for this long.
    pub lead: f64,
    /// Then the lengths are read once in each of `rows` stretches of `stride`.
    pub rows: usize,
    pub stride: f64,
}

#[derive(Debug, Default, Serialize)]
pub struct Pilot {
    /// The jobs at each node, reading after reading.
    #[serde(skip)]
    pub lengths: Vec<u32>,
    pub numerator: f64,
    pub denominator: f64,
    pub lost: f64,
    /// Of the values that were compared with the threshold.
    pub range: (f64, f64),
    pub steps: u64,
}

impl PilotPlan {
    pub fn run(
        &self,
        traffic: &Traffic,
        measure: &Measure,
        stream: Stream,
        control: &Control,
    ) -> Result<Pilot> {
        validate(traffic, measure)?;
        let meter = Meter::new(&traffic.net, measure, stream);
        let mut trajectory = Trajectory::new(traffic, meter, control);
        trajectory.restart();
        trajectory.fill(&self.start);
        trajectory.score(self.lead)?;
        let (mut pilot, mut rest) = (Pilot::default(), 0.0);
        for _ in 0..self.rows {
            // At a random moment of its stretch, so that no period can beat against the readings.
            let offset = self.stride * trajectory.meter.stream.uniform();
            let score = trajectory.score(rest + offset)?;
            pilot.numerator += score.numerator;
            pilot.denominator += score.denominator;
            pilot.lost += score.lost;
            rest = self.stride - offset;
            let nodes = 0..traffic.net.nodes.len();
            (pilot.lengths).extend(nodes.map(|node| trajectory.state.jobs(node)));
        }
        (pilot.range, pilot.steps) = (trajectory.meter.range, trajectory.steps());
        Ok(pilot)
    }
}
