//! The finite part of the state space that a solve covers.

use serde::Deserialize;

use crate::chain::{Chain, Coordinate, Kind};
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
    /// A step out of the region is not made, rather than ending the walk.
    #[serde(default)]
    pub reflects: bool,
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
        let longest = |node: usize| self.costs[node].len() as u32 - 1;
        let bound = |coordinate: &Coordinate| match coordinate.kind {
            Kind::Length => longest(coordinate.node),
            Kind::InService | Kind::Blocked => {
                longest(coordinate.node).min(coordinate.bound as u32)
            }
            _ => coordinate.bound as u32,
        };
        let mut bounds: Vec<u32> = chain.coordinates().iter().map(bound).collect();
        // Nothing is known of a scheme's own coordinates.
        bounds.resize(width, u32::MAX);
        Ok(bounds)
    }
}
