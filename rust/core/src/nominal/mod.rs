//! Nominal paths: trajectories under the network's own law, which may send out guided walks.
//!
//! Cut a path at its visits to a *recurrence set*. Whatever rare thing it may do before its
//! next visit depends only on the state that it leaves from. So the path supplies typical
//! states of the set, and splitting trees launched from them measure the rare part of those
//! excursions (Goyal and others, 1992). With no guide this is plain simulation.

mod cycles;
mod launch;
mod passage;

pub use cycles::{Cycles, CyclesPlan};
pub use launch::Launch;
pub use passage::{Passage, PassagePlan};

use std::sync::Arc;

use crate::budget::Budget;
use crate::chain::Chain;
use crate::control::Control;
use crate::error::Result;
use crate::random::Stream;
use crate::simulator::Simulator;

/// Every `stride`-th state of a path from `lengths`, `rows` in all, one after another; and the
/// mean time of a step.
pub fn trajectory(
    chain: Arc<Chain>,
    lengths: &[i32],
    rows: usize,
    stride: u64,
    mut stream: Stream,
    control: &Control,
) -> Result<(Vec<i32>, f64)> {
    chain.validate_start(lengths)?;
    let mut states = vec![0; chain.width()];
    chain.draw_start(lengths, &mut stream, &mut states);
    let mut simulator = Simulator::new(chain);
    simulator.reset(&states);
    let (mut budget, mut stays) = (Budget::new(u64::MAX, control), 1.0 / simulator.rate());
    for _ in 1..rows {
        // A random gap, because the chain may be periodic.
        for _ in 0..stride - stride / 2 + stream.below(2 * (stride / 2) as usize + 1) as u64 {
            budget.spend()?;
            simulator.step(&mut stream);
        }
        states.extend_from_slice(simulator.state());
        stays += 1.0 / simulator.rate();
    }
    Ok((states, stays / rows as f64))
}
