//! Walks under a learned estimate V of ln h, with h(x) the chance to reach the goal from x.
//!
//! A walk that steps from x to y in proportion to P(x, y)·h(y) has no variance. This one
//! uses exp(V) for h, and splits or thins its particles where V is wrong. Any V gives an
//! unbiased estimate; V decides only the cost. [`survey`] and [`improve`] make one round
//! of the policy iteration that learns it.

mod course;
mod dense;
mod detour;
mod equations;
mod family;
mod improve;
mod lookout;
mod roots;
mod strides;
mod survey;
#[cfg(test)]
mod tests;
mod value;
mod walk;

use std::sync::{Arc, Mutex};

pub use course::{Course, Region};
pub use family::{Budget, Observer, Particle, follow};
pub use improve::{Damping, improve};
pub use roots::{Roots, TypicalPath};
pub use survey::{Survey, SurveyPlan, Trial, survey};
pub use value::{Layout, Value};
pub use walk::Walk;

use crate::chain::Chain;
use crate::error::Result;

/// A frozen V, with the chain and the course that it is about.
pub struct Guide {
    pub chain: Arc<Chain>,
    pub course: Course,
    pub value: Value,
    /// What earlier walks have worked out, for whichever thread comes next.
    memories: Mutex<Vec<walk::Memory>>,
}

impl Guide {
    pub fn new(chain: Arc<Chain>, course: Course, layout: Layout, cells: Vec<f64>) -> Result<Self> {
        course.validate(&chain)?;
        Ok(Self {
            value: Value::new(layout, cells, chain.width())?,
            chain,
            course,
            memories: Mutex::default(),
        })
    }
}
