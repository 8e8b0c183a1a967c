//! Walks under a learned estimate V of ln h, with h(x) the chance to reach the goal from x.
//!
//! A walk that steps from x to y in proportion to P(x, y)·h(y), Doob's h-transform, has no
//! variance. This one uses exp(V) for h, and splits or thins its particles where V is wrong.
//! Any V gives an unbiased estimate; V decides only the cost. [`sample`] and [`improve`] make
//! one round of the policy iteration that learns it.

mod changes;
mod dense;
mod equations;
mod exploring;
mod improve;
mod jumps;
mod kernel;
mod problem;
mod roots;
#[cfg(test)]
mod tests;
mod training;
mod tree;
mod value;
mod walk;

use std::sync::{Arc, Mutex};

pub use improve::{Damping, improve};
pub use problem::{FirstPassage, Region};
pub use roots::{Roots, TypicalPath};
pub use training::{Origin, TrainingPlan, TrainingSet, Trial, sample};
pub use tree::{Observer, Particle, follow};
pub use value::Layout;
use value::Value;
pub use walk::Walk;

use crate::chain::Chain;
use crate::error::Result;

/// A round of learning is cut into this many pieces, however many threads there are.
const SHARDS: usize = 8;

/// A frozen V, with the chain and the first-passage problem that it is about.
pub struct Guide {
    pub(crate) chain: Arc<Chain>,
    pub(crate) problem: FirstPassage,
    value: Value,
    /// The most jobs that one move takes from all the queues together.
    most_fall: i32,
    /// What earlier walks have worked out, for whichever thread comes next.
    memories: Mutex<Vec<walk::Memory>>,
}

impl Guide {
    pub fn new(
        chain: Arc<Chain>,
        problem: FirstPassage,
        layout: Layout,
        cells: Vec<f64>,
    ) -> Result<Self> {
        problem.validate(&chain)?;
        let falls = chain.transitions().iter().map(|step| {
            let lengths = (step.edits().iter()).filter(|edit| (edit.0 as usize) < chain.len());
            lengths.map(|edit| (-edit.1).max(0)).sum()
        });
        Ok(Self {
            value: Value::new(layout, cells, chain.width())?,
            most_fall: falls.max().unwrap_or(0),
            chain,
            problem,
            memories: Mutex::default(),
        })
    }

    pub fn width(&self) -> usize {
        self.chain.width()
    }
}
