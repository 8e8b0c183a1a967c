//! How rare a state is: the importance function of the splitting.
//!
//! A *coordinate* is a number that grows along one way to the event: a weighted sum of queues,
//! the age of a long service, or how late a job is likely to be. Each has a table of −ln of the
//! share of steps in which it is at least so high. The importance is the greatest of these. So
//! every coordinate gets about the same work at each of its depths, and the total grows only with
//! their count.

use serde::Deserialize;

use super::lateness::Lateness;
use crate::events::{Net, State};

/// Bins are one unit wide up to 256 units, and then a 256th of an octave, for 16 octaves.
pub const BINS: usize = 4096;
/// A coordinate's terms, or a job's lateness, cost about this share of a step.
const TERMS_PER_STEP: u64 = 16;

fn bin(value: f64) -> usize {
    let octaves = |x: f32| (x.to_bits() >> 15) as usize;
    (octaves(value.max(0.0) as f32 + 256.0) - octaves(256.0)).min(BINS - 1)
}

#[derive(Debug, Clone, Deserialize)]
pub struct Coordinates {
    /// Sums of terms: a node, whether its backlog counts and not its jobs, and a weight.
    sums: Vec<Vec<(usize, bool, f64)>>,
    /// A node, and the work past which a service there counts as no longer.
    ages: Vec<(usize, f64)>,
    lateness: Option<Lateness>,
}

impl Coordinates {
    pub fn count(&self) -> usize {
        self.sums.len() + self.ages.len() + self.lateness.as_ref().map_or(0, Lateness::count)
    }

    /// How many steps may pass between two readings, for them to cost no more than the steps.
    pub fn stride(&self, state: &State) -> u64 {
        let terms: usize = self.sums.iter().map(Vec::len).sum();
        1 + (terms as u64 + state.in_network()) / TERMS_PER_STEP
    }

    /// Puts the bin of each coordinate into `bins`.
    pub fn read(&self, net: &Net, state: &State, bins: &mut Vec<usize>) {
        bins.clear();
        for terms in &self.sums {
            let term = |&(at, by_size, weight): &(usize, _, f64)| {
                weight * state.stations[at].held(by_size)
            };
            bins.push(bin(terms.iter().map(term).sum()));
        }
        for &(at, longest) in &self.ages {
            // Concave like −ln of a heavy tail, so that two long services outweigh one longer.
            let services = state.stations[at].services(state.now());
            bins.push(bin(
                16.0 * services.map(|it| it.0.min(longest).sqrt()).sum::<f64>()
            ));
        }
        if let Some(lateness) = &self.lateness {
            let values = lateness.read(net, state);
            bins.extend(values[..lateness.count()].iter().copied().map(bin));
        }
    }
}
