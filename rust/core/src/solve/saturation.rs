//! Throughputs of a network with endless backlogs, simulated where it is too large to solve.

use super::successors::Successors;
use crate::chain::{Chain, Event};
use crate::control::Control;
use crate::error::{Result, require};
use crate::random::Stream;

/// Walks from `lengths`, those of the `saturated` nodes fixed. For each of `batches`
/// stretches of `steps` moves, returns each node's rate of completed services.
pub fn sampled_throughputs(
    chain: &Chain,
    lengths: &[i32],
    saturated: &[usize],
    (batches, steps): (usize, usize),
    mut stream: Stream,
    control: &Control,
) -> Result<Vec<Vec<f64>>> {
    chain.validate_start(lengths)?;
    require(
        saturated.iter().all(|&node| node < chain.len()),
        "a saturated node does not exist",
    )?;
    let mut state = vec![0; chain.width()];
    chain.draw_start(lengths, &mut stream, &mut state);
    let mut successors = Successors::new(chain, saturated);
    let batch = |_| {
        let (mut completions, mut time) = (vec![0.0; chain.len()], f64::MIN_POSITIVE);
        for step in 0..steps {
            if step.is_multiple_of(256) {
                control.check()?;
            }
            let Some((made, rate)) = successors.draw(&mut state, &mut stream) else {
                break;
            };
            time += rate.recip();
            if let Event::Transfer { from, .. } | Event::Exit { from } = made {
                completions[from] += 1.0;
            }
        }
        Ok(completions.into_iter().map(|count| count / time).collect())
    };
    (0..batches).map(batch).collect()
}
