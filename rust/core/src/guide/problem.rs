//! The first-passage problem of a guided walk: where it is going, and what it must avoid.

use serde::Deserialize;

use crate::chain::Chain;
use crate::error::{Result, require};

/// A set of states with short queues.
#[derive(Debug, Clone, Deserialize)]
pub struct Region {
    /// The longest that each queue may be; missing ones are free.
    pub most: Vec<(usize, i32)>,
    /// Sets of queues, each with the most jobs that they may hold together. The first is
    /// the targets.
    pub groups: Vec<(Vec<usize>, i32)>,
    /// Coordinates with a value that they may not have.
    pub barred: Vec<(usize, i32)>,
}

impl Region {
    pub fn validate(&self, chain: &Chain) -> Result<()> {
        let bounded = self.most.iter().chain(&self.barred).map(|(at, _)| at);
        let grouped = self.groups.iter().flat_map(|(nodes, _)| nodes);
        require(
            bounded.chain(grouped).all(|&at| at < chain.width()),
            "a region names a coordinate that does not exist",
        )
    }

    #[inline]
    pub fn contains(&self, state: &[i32]) -> bool {
        self.groups_fit(state, 0)
            && self.most.iter().all(|&(at, most)| state[at] <= most)
            && self.barred.iter().all(|&(at, value)| state[at] != value)
    }

    /// False where taking `jobs` from the queues cannot bring the state inside. The targets
    /// hold `sum`.
    #[inline]
    pub fn is_within(&self, state: &[i32], sum: i32, jobs: i32) -> bool {
        let excess = |&(at, most): &(usize, i32)| (state[at] - most).max(0);
        sum - jobs <= self.groups[0].1
            && self.groups_fit(state, jobs)
            && self.most.iter().map(excess).sum::<i32>() <= jobs
    }

    #[inline]
    fn groups_fit(&self, state: &[i32], slack: i32) -> bool {
        let jobs = |nodes: &[usize]| nodes.iter().map(|&at| state[at]).sum::<i32>();
        (self.groups.iter()).all(|(nodes, most)| jobs(nodes) - slack <= *most)
    }
}

/// Reach `level` jobs at `targets` before a step that ends in the `recurrence` set.
#[derive(Debug, Clone, Deserialize)]
pub struct FirstPassage {
    pub targets: Vec<usize>,
    pub level: i32,
    pub recurrence: Region,
    /// A walk that begins in that set may stay there until it first leaves.
    pub lingers: bool,
    /// θ: the walk values reaching the goal at time τ as exp(−θτ), and so hurries.
    pub discount: f64,
}

impl FirstPassage {
    pub fn validate(&self, chain: &Chain) -> Result<()> {
        self.recurrence.validate(chain)?;
        require(
            self.targets.iter().all(|&node| node < chain.len())
                && (self.recurrence.groups.first()).is_some_and(|group| group.0 == self.targets)
                && self.discount >= 0.0,
            "a first passage needs targets that its recurrence set bounds, and a discount",
        )
    }

    #[inline]
    pub fn sum(&self, state: &[i32]) -> i32 {
        self.targets.iter().map(|&node| state[node]).sum()
    }
}
