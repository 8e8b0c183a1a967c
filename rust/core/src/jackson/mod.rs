//! Loops for networks with Poisson arrivals, exponential service and no rule.
//!
//! Such a network is a list of [`Edge`]s, and a state is the queue lengths alone,
//! so a step need not look at more than the two nodes that it changes.

mod alias;
mod extra_job;
mod law;
mod packed;
mod reversal;
mod stepper;
mod tilted;
mod tilted_walk;

pub use extra_job::{ExtraJob, ExtraJobSpec};
pub use law::{Marginal, Station, SumLaw};
pub use reversal::{Reversal, ReversalSpec};
pub use tilted::{Start, Tilted};
pub use tilted_walk::TiltedWalker;

use serde::Deserialize;

use crate::error::{Result, require};

/// Steps between two looks at the [`Control`](crate::control::Control).
const STEPS_PER_CHECK: u64 = 1 << 16;

/// A way for one job to move. The index after the last node stands for the outside.
#[derive(Debug, Clone, Copy, Deserialize)]
pub struct Edge {
    pub from: usize,
    pub to: usize,
    /// For each busy server at `from`; the outside is one server that is always busy.
    pub rate: f64,
}

fn validate_edges(edges: &[Edge], nodes: usize) -> Result<()> {
    let fits = |edge: &Edge| {
        edge.from <= nodes && edge.to <= nodes && edge.rate > 0.0 && edge.rate.is_finite()
    };
    require(
        nodes < usize::from(u16::MAX)
            && edges.iter().all(fits)
            && edges.iter().any(|edge| edge.from == nodes),
        "edges need known nodes and positive rates, and one must be an arrival",
    )
}
