//! How rare a state is: the importance function of the splitting.
//!
//! A *coordinate* is a number that grows along one way to the event: a weighted sum of queues,
//! the age of a long service, or how late a job is likely to be. Each has a table of −ln of the
//! share of steps in which it is at least so high. The importance is the greatest of these. So
//! every coordinate gets about the same work at each of its depths, and the total grows only with
//! their count.

use serde::Deserialize;

use super::lateness::{FACTORS, Lateness};
use crate::events::{Net, State};

/// Bins are one unit wide up to 256 units, and then a 256th of an octave, for 16 octaves.
pub const BINS: usize = 4096;
/// A coordinate's terms, or a job's lateness, cost about this share of a step.
const TERMS_PER_STEP: u64 = 16;

#[inline(always)]
fn bin(value: f32) -> usize {
    let octaves = |x: f32| (x.to_bits() >> 15) as usize;
    (octaves(value.max(0.0) + 256.0) - octaves(256.0)).min(BINS - 1)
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
        self.sums.len() + self.ages.len() + FACTORS * usize::from(self.lateness.is_some())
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
            let mut sum = 0.0;
            for &(at, by_size, weight) in terms {
                sum += weight * state.stations[at].held(by_size);
            }
            bins.push(bin(sum as f32));
        }
        for &(at, longest) in &self.ages {
            // Concave like −ln of a heavy tail, so that two long services outweigh one longer.
            let services = state.stations[at].services(state.now());
            let sum: f64 = services.map(|it| it.0.min(longest).sqrt()).sum();
            bins.push(bin(16.0 * sum as f32));
        }
        if let Some(lateness) = &self.lateness {
            for value in lateness.read(net, state) {
                bins.push(bin(value));
            }
        }
    }
}
