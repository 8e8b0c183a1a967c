//! Plain trajectories that send out guided walks.
//!
//! Cut a trajectory at its visits to a region that it visits often. Whatever rare thing
//! it may do before its next visit depends only on the state that it leaves from. So the
//! trajectory, the *trunk*, supplies typical states of the region, and guided families
//! launched from them measure the rare part. With no guide this is plain simulation.

mod cycles;
mod launch;
mod meter;
mod passage;

pub use cycles::{Cycles, CyclesPlan};
pub use launch::Launcher;
pub use meter::Measure;
pub use passage::{Passage, PassagePlan};

use std::sync::Arc;

use crate::chain::Chain;
use crate::control::Control;
use crate::error::Result;
use crate::guide::Budget;
use crate::random::Stream;
use crate::simulator::Simulator;

/// Every `stride`-th state of a plain trajectory from `lengths`, `rows` in all, one after another.
pub fn trajectory(
    chain: Arc<Chain>,
    lengths: &[i32],
    rows: usize,
    stride: u64,
    mut stream: Stream,
    control: &Control,
) -> Result<Vec<i32>> {
    chain.validate_start(lengths)?;
    let mut states = vec![0; chain.width()];
    chain.draw_start(lengths, &mut stream, &mut states);
    let mut simulator = Simulator::new(chain);
    simulator.reset(&states);
    let mut budget = Budget::new(u64::MAX, control);
    for _ in 1..rows {
        // A random gap, because the chain may be periodic.
        for _ in 0..stride - stride / 2 + stream.below(2 * (stride / 2) as usize + 1) as u64 {
            budget.spend()?;
            simulator.step(&mut stream);
        }
        states.extend_from_slice(simulator.state());
    }
    Ok(states)
}
