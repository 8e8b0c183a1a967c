//! The textbook walk: one run at a time, asking the scheme at every step.

use crate::chain::Fate;
use crate::control::Control;
use crate::error::Result;
use crate::random::Stream;
use crate::scheme::{Branches, Scheme};
use crate::tally::Tally;

const STEPS_PER_CHECK: u64 = 256;

pub fn chunk(
    scheme: &dyn Scheme,
    max_steps: u64,
    mut stream: Stream,
    runs: u64,
    control: &Control,
) -> Result<Tally> {
    let mut tally = Tally::default();
    let mut branches = Branches::default();
    let mut state = vec![0; scheme.width()];
    let start = scheme.fixed_start();
    for _ in 0..runs {
        let mut log_weight = 0.0;
        match &start {
            Some(start) => state.copy_from_slice(start),
            None => log_weight = scheme.draw_start(&mut stream, &mut state),
        }
        let (mut fate, mut steps) = (Fate::Going, 0);
        while fate == Fate::Going && steps < max_steps {
            if (tally.transitions + steps).is_multiple_of(STEPS_PER_CHECK) {
                control.check()?;
            }
            scheme.branches(&state, &mut branches);
            let index = stream.choose(branches.as_slice().iter().map(|branch| branch.sampled), 1.0);
            let branch = branches.as_slice()[index];
            log_weight += (branch.original / branch.sampled).ln();
            state.copy_from_slice(branches.state(index));
            fate = branch.fate;
            steps += 1;
        }
        tally.transitions += steps;
        tally.cut += u64::from(fate == Fate::Going);
        match fate {
            Fate::Hit => tally.record(log_weight),
            _ => tally.miss(),
        }
    }
    tally.finish()
}
