//! The stopping sets of an overflow question.

use serde::Deserialize;

use super::Chain;
use crate::error::{Result, require};

/// What ends a run that has not overflowed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Until {
    NetworkEmpty,
    NodesEmpty,
}

/// What a step does to a run.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fate {
    Going,
    Hit,
    Miss,
}

/// Reach `level` jobs at `targets` before a step into the `until` condition.
#[derive(Debug, Clone, Deserialize)]
pub struct Goal {
    pub targets: Vec<usize>,
    pub level: i32,
    pub until: Until,
}

impl Goal {
    pub fn validate(&self, chain: &Chain) -> Result<()> {
        require(
            self.targets.iter().all(|&node| node < chain.len()),
            "a target node does not exist",
        )
    }

    /// The number of jobs at the targets.
    #[inline]
    pub fn sum(&self, state: &[i32]) -> i32 {
        self.targets.iter().map(|&node| state[node]).sum()
    }

    /// Whether the `until` condition holds.
    #[inline]
    pub fn is_home(&self, chain: &Chain, state: &[i32]) -> bool {
        match self.until {
            Until::NetworkEmpty => state[..chain.len()].iter().all(|&length| length == 0),
            Until::NodesEmpty => self.sum(state) == 0,
        }
    }

    /// A run that starts inside the `until` condition goes on until it has left and come back.
    #[inline]
    pub fn fate(&self, chain: &Chain, before: &[i32], after: &[i32]) -> Fate {
        if self.sum(after) >= self.level {
            Fate::Hit
        } else if self.is_home(chain, after) && !self.is_home(chain, before) {
            Fate::Miss
        } else {
            Fate::Going
        }
    }
}
