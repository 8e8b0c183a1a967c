//! The finite part of the state space that a solve covers.

use serde::Deserialize;

use crate::chain::Chain;
use crate::error::{Result, require};

/// The states whose queue lengths cost at most `budget` together.
///
/// With costs near −ln(probability) this is a simplex rather than a box, and leaves
/// out the corners where several queues are improbably long at once.
#[derive(Debug, Clone, Deserialize)]
pub struct Region {
    /// For each node, the cost of each length; a length past the end is outside.
    pub costs: Vec<Vec<f64>>,
    pub budget: f64,
    /// A solve that finds more states than this gives up.
    pub most_states: usize,
    /// The logarithm of a time for which an escaped walk may stay away, whatever a solve shows.
    #[serde(default)]
    pub absence: Option<f64>,
}

impl Region {
    #[inline]
    pub(super) fn holds(&self, state: &[i32]) -> bool {
        let cost = |(costs, &length): (&Vec<f64>, &i32)| {
            costs.get(length as usize).copied().unwrap_or(f64::INFINITY)
        };
        self.costs.iter().zip(state).map(cost).sum::<f64>() <= self.budget
    }

    /// The largest value of each coordinate of a state of this `width`.
    pub(super) fn bounds(&self, chain: &Chain, width: usize) -> Result<Vec<u32>> {
        require(
            self.costs.len() == chain.len() && self.costs.iter().all(|costs| !costs.is_empty()),
            "a region needs costs for each node",
        )?;
        // Latches are 0 or 1, and nothing is known of a scheme's own coordinates.
        let mut bounds = vec![1; chain.width()];
        bounds.resize(width, u32::MAX);
        for (at, (node, place)) in chain.nodes().iter().zip(chain.places()).enumerate() {
            bounds[at] = self.costs[at].len() as u32 - 1;
            if let Some(phase) = place.arrival_phase {
                bounds[phase] = node.arrivals.rates.len() as u32 - 1;
            }
            if let Some(first) = place.service_phases {
                bounds[first..][..node.service.initial.len()].fill(node.servers as u32);
            }
        }
        Ok(bounds)
    }
}
