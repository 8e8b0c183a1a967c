//! Things that are counted along a trajectory, such as lost jobs.

use serde::Deserialize;

use super::Chain;
use crate::error::{Result, require};

/// A linear form of the transitions made: their numbers, with what each adds.
#[derive(Debug, Clone, Default, Deserialize)]
pub struct Counter(pub Vec<(u32, f64)>);

impl Counter {
    pub fn validate(&self, chain: &Chain) -> Result<()> {
        require(
            (self.0.iter()).all(|&(id, _)| (id as usize) < chain.transitions.len()),
            "a counter names a transition that does not exist",
        )
    }

    /// The mean rate at which it grows in `state`.
    #[inline]
    pub fn rate(&self, chain: &Chain, state: &[i32]) -> f64 {
        let mut rate = 0.0;
        for &(id, weight) in &self.0 {
            let step = chain.transition(id);
            if step.is_enabled(state) {
                let clock = &chain.clocks[step.clock as usize];
                if clock.case(state).transitions.contains(&(id as usize)) {
                    rate += weight * step.rate * clock.pace(state);
                }
            }
        }
        rate
    }

    /// What each transition of the chain adds.
    pub fn weights(&self, chain: &Chain) -> Vec<f64> {
        let mut weights = vec![0.0; chain.transitions.len()];
        (self.0.iter()).for_each(|&(id, weight)| weights[id as usize] += weight);
        weights
    }
}
