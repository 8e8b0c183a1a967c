//! The rest of a service, given how long it has lasted.
//!
//! The kernel draws a whole service when it starts. Copies of a state would share that draw, and
//! a long service would be one unlikely jump. So each copy draws the rest anew. A long service
//! then comes about in many likely steps, like a long queue.

use serde::Deserialize;

use crate::events::draws::exponential;
use crate::events::plain::trajectory::Trajectory;
use crate::events::{Law, Net};
use crate::random::Stream;

/// A cumulative hazard, −ln P(time > age), at rising ages from 0; it is linear between them.
#[derive(Debug, Clone, Deserialize)]
pub struct Hazard {
    ages: Vec<f64>,
    hazards: Vec<f64>,
}

impl Hazard {
    pub fn is_valid(&self) -> bool {
        let rises = |values: &[f64]| values.len() > 1 && values.is_sorted_by(|a, b| a < b);
        rises(&self.ages) && rises(&self.hazards) && self.ages.len() == self.hazards.len()
    }

    fn left(&self, age: f64, stream: &mut Stream) -> f64 {
        let hazard = interpolate(&self.ages, &self.hazards, age) + exponential(stream);
        (interpolate(&self.hazards, &self.ages, hazard) - age).max(0.0)
    }
}

/// Past the last point, the last piece goes on.
fn interpolate(xs: &[f64], ys: &[f64], x: f64) -> f64 {
    let at = xs.partition_point(|&knot| knot <= x).clamp(1, xs.len() - 1);
    ys[at - 1] + (x - xs[at - 1]) * (ys[at] - ys[at - 1]) / (xs[at] - xs[at - 1])
}

/// Draws anew all that can be drawn given the past. This keeps the law of the future, since no
/// decision to split has looked at it.
pub fn redraw(net: &Net, hazards: &[Option<Hazard>], trajectory: &mut Trajectory) {
    let Trajectory {
        state,
        meter,
        sources,
        ..
    } = trajectory;
    let now = state.now();
    sources.redraw(now, &mut meter.stream);
    for (at, node) in net.nodes.iter().enumerate() {
        if node.breakdown.is_some() {
            state.set_down(net, at, state.is_down(at), meter);
        }
        if node.is_link || state.jobs(at) == 0 {
            continue;
        }
        let (station, stream) = (&mut state.stations[at], &mut meter.stream);
        match (&node.law, &hazards[at]) {
            (Law::Exponential, _) => station.redraw(now, |_| exponential(stream)),
            (_, Some(hazard)) => station.redraw(now, |age| hazard.left(age, stream)),
            _ => {}
        }
        state.schedule(at);
        if node.abandon_rate > 0.0 {
            state.draw_patience(node, at, meter);
        }
    }
}
