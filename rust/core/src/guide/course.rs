//! Where a guided walk is going, and what it must avoid.

use serde::Deserialize;

use crate::chain::Chain;
use crate::error::{Result, require};

/// A set of states with short queues.
#[derive(Debug, Clone, Deserialize)]
pub struct Region {
    /// The longest that each queue may be; missing ones are free.
    pub most: Vec<(usize, i32)>,
    /// Sets of queues, each with the most jobs that they may hold together.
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
            && (self.most.iter()).fold(true, |all, &(at, most)| all & (state[at] <= most))
            && self.barred.iter().all(|&(at, value)| state[at] != value)
    }

    /// False where no single move can end inside: a move takes one job from one queue.
    #[inline]
    pub fn is_near(&self, state: &[i32]) -> bool {
        let excess = |&(at, most): &(usize, i32)| (state[at] - most).max(0);
        self.groups_fit(state, 1) && self.most.iter().map(excess).sum::<i32>() <= 1
    }

    #[inline]
    fn groups_fit(&self, state: &[i32], slack: i32) -> bool {
        let jobs = |nodes: &[usize]| nodes.iter().map(|&at| state[at]).sum::<i32>();
        (self.groups.iter()).all(|(nodes, most)| jobs(nodes) - slack <= *most)
    }
}

/// Reach `level` jobs at `targets` before a step that ends in `home`.
#[derive(Debug, Clone, Deserialize)]
pub struct Course {
    pub targets: Vec<usize>,
    pub level: i32,
    pub home: Region,
    /// A walk that begins at home may stay there until it first leaves.
    pub lingers: bool,
    /// θ: the walk values reaching the goal at time τ as exp(−θτ), and so hurries.
    pub discount: f64,
}

impl Course {
    pub fn validate(&self, chain: &Chain) -> Result<()> {
        self.home.validate(chain)?;
        require(
            self.targets.iter().all(|&node| node < chain.len()) && self.discount >= 0.0,
            "a course needs targets that exist, and a discount of at least 0",
        )
    }

    #[inline]
    pub fn sum(&self, state: &[i32]) -> i32 {
        self.targets.iter().map(|&node| state[node]).sum()
    }
}
