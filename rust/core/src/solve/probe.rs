//! Plain runs from large backlogs, which show whether the network drains.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::chain::Chain;
use crate::control::Control;
use crate::error::{Result, require};
use crate::random::Stream;
use crate::simulator::Simulator;

const STEPS_PER_CHECK: u64 = 1 << 12;

/// From `lengths`, run until `nodes` hold at most `floor` jobs together, or for `steps` steps.
#[derive(Debug, Clone, Deserialize)]
pub struct Probe {
    pub lengths: Vec<i32>,
    pub nodes: Vec<usize>,
    pub floor: i64,
    pub steps: u64,
}

#[derive(Debug, Clone, Serialize)]
pub struct Drain {
    pub has_drained: bool,
    /// The time that the run took, with each stay counted by its mean.
    pub time: f64,
    /// Each node's mean and greatest length over the second half of the steps, in samples.
    pub means: Vec<f64>,
    pub peaks: Vec<i32>,
}

pub fn drain(
    chain: &Arc<Chain>,
    probe: &Probe,
    mut stream: Stream,
    control: &Control,
) -> Result<Drain> {
    const SAMPLES: u64 = 256;
    chain.validate_start(&probe.lengths)?;
    require(
        probe.nodes.iter().all(|&node| node < chain.len()),
        "a probe names a node that does not exist",
    )?;
    let (mut state, mut counts) = (vec![0; chain.width()], vec![0; chain.width()]);
    chain.draw_start(&probe.lengths, &mut stream, &mut state);
    probe.nodes.iter().for_each(|&node| counts[node] = 1);
    let mut held: i64 = probe.nodes.iter().map(|&at| i64::from(state[at])).sum();
    let mut simulator = Simulator::new(chain.clone());
    simulator.reset(&state);
    let (mut sums, mut peaks) = (vec![0.0; chain.len()], vec![0; chain.len()]);
    let (mut time, mut samples, gap) = (0.0, 0, probe.steps.div_ceil(2 * SAMPLES));
    for step in 0..probe.steps {
        if held <= probe.floor {
            break;
        }
        if step.is_multiple_of(STEPS_PER_CHECK) {
            control.check()?;
        }
        if 2 * step >= probe.steps && step.is_multiple_of(gap) {
            samples += 1;
            for ((sum, peak), &length) in sums.iter_mut().zip(&mut peaks).zip(simulator.state()) {
                (*sum, *peak) = (*sum + f64::from(length), length.max(*peak));
            }
        }
        time += simulator.rate().recip();
        let edits = simulator.step(&mut stream).edits().iter();
        held += edits
            .map(|&(at, by)| counts[at as usize] * i64::from(by))
            .sum::<i64>();
    }
    Ok(Drain {
        has_drained: held <= probe.floor,
        time,
        means: (sums.iter().map(|sum| sum / f64::from(samples.max(1)))).collect(),
        peaks,
    })
}
