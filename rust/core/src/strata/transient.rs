//! The chance of reaching the level in time, which the cells' stationary flows do not give.

use super::cells::Cells;
use super::coarse::Coarse;
use super::ensemble::Particles;
use super::sieve::Sieve;
use crate::control::Control;
use crate::error::{Error, Result};
use crate::random::Stream;

/// A cell that seems to lead nowhere is taken to be worth this share of the one before it.
const DEAD_END_SHARE: f64 = 1e-3;
/// The particles die out once they promise less than this share of what they did at first.
const LEAST_SHARE: f64 = 1e-4;
/// Or are given up when they have taken this many times the steps expected.
const OVERRUN: f64 = 10.0;
/// The error of a horizon in k stages falls as 1/k, and after extrapolation as 1/k².
const STAGES: [usize; 3] = [32, 64, 128];

#[derive(Clone, Copy)]
struct Walker {
    cell: u32,
    /// Its likelihood ratio times exp(−discount · `time`).
    weight: f64,
    /// What its cell is thought to be worth.
    worth: f64,
    time: f64,
}

/// Follows about `count` particles from the `source` to their ends, each move surviving in
/// proportion to its weight times the `worths` of its cell. The logarithm that is returned is
/// that of an unbiased estimate, whatever the worths: sequential Monte Carlo.
pub fn follow(
    cells: &mut Cells,
    source: &Particles,
    worths: &[f64],
    (horizon, count, expected_steps): (f64, f64, f64),
    stream: &mut Stream,
    control: &Control,
) -> Result<f64> {
    let (chain, discount) = (cells.chain, cells.discount);
    let worth = |cell: u32, before: f64| match worths.get(cell as usize) {
        Some(&known) if known > 0.0 => known,
        Some(_) => (before * DEAD_END_SHARE).max(f64::MIN_POSITIVE),
        None => before,
    };
    let typical: f64 = (source
        .iter()
        .map(|(_, cell, weight)| weight * worth(cell, 0.0)))
    .sum();
    // Those that may survive, each with the state and the transition that it comes from.
    let (mut candidates, mut states) = (Vec::new(), Vec::new());
    for (parent, (state, cell, weight)) in source.iter().enumerate() {
        let (worth, time) = (worth(cell, typical), 0.0);
        candidates.push((
            Walker {
                cell,
                weight,
                worth,
                time,
            },
            parent,
            None,
        ));
        states.extend_from_slice(state);
    }
    let most_steps = cells.steps + (OVERRUN * count * expected_steps.max(100.0)) as u64;
    // What has been earned, with the discount up to its own time and up to the horizon.
    let (mut discounted, mut earned) = (0.0, 0.0);
    let (mut walkers, mut next, mut children) = (Vec::new(), Vec::new(), Vec::new());
    while !candidates.is_empty() {
        control.check()?;
        let total: f64 = (candidates.iter())
            .map(|(each, ..)| each.weight * each.worth)
            .sum();
        if cells.steps > most_steps || !total.is_finite() {
            return Err(Error::TooLarge(
                "the cells lead the particles astray".into(),
            ));
        }
        let unit = total.max(discounted).max(LEAST_SHARE * typical) / count;
        let mut sieve = Sieve::new(stream);
        for (walker, parent, transition) in candidates.drain(..) {
            for _ in 0..sieve.copies(walker.weight * walker.worth / unit, stream) {
                let first = next.len();
                next.extend_from_slice(&states[parent * chain.width()..][..chain.width()]);
                if let Some(id) = transition {
                    chain.apply(&mut next[first..], chain.transition(id));
                }
                let weight = unit / walker.worth;
                walkers.push(Walker { weight, ..walker });
            }
        }
        std::mem::swap(&mut states, &mut next);
        next.clear();
        let numbered = walkers.drain(..).zip(states.chunks_exact(chain.width()));
        for (parent, (walker, state)) in numbered.enumerate() {
            children.clear();
            let stay = cells.expand(state, walker.cell, walker.weight, 0, &mut children);
            let (mut hit, mut time) = (walker.weight * stay.reward / stay.pace, 0.0);
            discounted += walker.weight * stay.reward / (stay.pace + discount);
            if horizon.is_finite() {
                let left = horizon - walker.time;
                hit *= -(-stay.pace * left).exp_m1() * (-discount * left).exp();
                time = walker.time + stream.exponential() / (stay.pace + discount);
            }
            earned += hit;
            for child in children.iter().filter(|_| time <= horizon) {
                let (cell, weight) = (child.cell, child.weight);
                let worth = worth(cell, walker.worth);
                let next = Walker {
                    cell,
                    weight,
                    worth,
                    time,
                };
                candidates.push((next, parent, Some(child.transition)));
            }
        }
    }
    Ok(f64::ln(earned)
        + if horizon.is_finite() {
            discount * horizon
        } else {
            0.0
        })
}

/// The logarithm of the chance on the cells' own chain, and about its error. The horizon is replaced by Erlang times of the same mean (Ross, 1987).
pub fn by_stages(
    cells: &Cells,
    coarse: &Coarse,
    source: &[f64],
    horizon: f64,
    control: &Control,
) -> Result<(f64, f64)> {
    let within = |stages: usize| -> Result<f64> {
        let discount = stages as f64 / horizon;
        let factors = coarse.factors(discount, None, control)?;
        let (mut weights, mut chance) = (source.to_vec(), 0.0);
        for _ in 0..stages {
            control.check()?;
            factors.solve(&mut weights);
            for (weight, cell) in weights.iter_mut().zip(&cells.all) {
                chance += *weight * cell.rates.reward;
                *weight *= discount;
            }
        }
        Ok(f64::ln(chance))
    };
    let [few, more, most] = [within(STAGES[0])?, within(STAGES[1])?, within(STAGES[2])?];
    let (rough, fine) = (2.0 * more - few, 2.0 * most - more);
    Ok((fine, (fine - rough).abs() / 3.0))
}
