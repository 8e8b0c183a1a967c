//! The law of a small chain at a distant time, by repeated squaring.
//!
//! The matrix of a short interval is a series in the uniformised chain, and each squaring
//! doubles the interval. Nothing is subtracted, and the rows are scaled to add up to 1 each
//! time, so that rounding cannot pass for a slow leak: small entries keep their relative accuracy.

use super::system::{End, System};
use crate::control::Control;
use crate::error::Result;

/// The mean ticks in the short interval, and the terms of its series: the rest is below 1e-20.
const FIRST_TICKS: f64 = 0.125;
const TERMS: u32 = 12;
/// Probabilities are stored times this, and dropped below its inverse square, so that no
/// product of two is subnormal.
const LIFT: f64 = 1e150;
/// The logarithm of the least answer to which what is dropped cannot matter.
pub const FLOOR: f64 = -600.0;
/// A dense product makes this many multiply-adds in the time of a sparse one.
const DENSE_SPEED: f64 = 20.0;
/// Two matrices of this size take 150 MB.
const MOST_STATES: usize = 3_000;
const ROWS_PER_CHECK: usize = 128;

pub struct Squared {
    /// The logarithms of the probabilities of having hit, and escaped.
    pub hit: f64,
    pub escape: f64,
    /// For each state, the logarithm of the most probability that it was seen to hold.
    pub peaks: Vec<f64>,
}

fn squarings(ticks: f64) -> i32 {
    (ticks / FIRST_TICKS).log2().ceil().max(0.0) as i32
}

/// The cost, in multiply-adds of a sparse product, for a horizon of so many `ticks`.
pub fn work(system: &System, ticks: f64) -> f64 {
    let size = system.len() as f64;
    let series = f64::from(TERMS) * size * (size + system.pattern.from.len() as f64);
    match system.len() <= MOST_STATES {
        true => (f64::from(squarings(ticks)) * size.powi(3) + series) / DENSE_SPEED,
        false => f64::INFINITY,
    }
}

/// The chain after a Poisson number of ticks of a clock of this `rate`, with mean `ticks`.
pub fn square(system: &System, rate: f64, ticks: f64, control: &Control) -> Result<Squared> {
    let (states, turns) = (system.len(), squarings(ticks));
    let size = states + 3;
    let mut matrix = short_interval(system, rate, ticks / 2_f64.powi(turns), control)?;
    let (mut next, mut peaks) = (vec![0.0; size * size], vec![0.0_f64; states]);
    let shift = (system.sources.iter().map(|source| source.1)).fold(f64::NEG_INFINITY, f64::max);
    let mut law = vec![0.0; size];
    for turn in 0..=turns {
        if turn > 0 {
            for (rows, products) in
                (matrix.chunks(ROWS_PER_CHECK * size)).zip(next.chunks_mut(ROWS_PER_CHECK * size))
            {
                control.check()?;
                multiply(rows, &matrix, products, size);
            }
            std::mem::swap(&mut matrix, &mut next);
        }
        matrix.chunks_exact_mut(size).for_each(normalise);
        law.fill(0.0);
        for &(state, log) in &system.sources {
            let (share, row) = ((log - shift).exp(), &matrix[state as usize * size..]);
            (law.iter_mut().zip(row)).for_each(|(sum, entry)| *sum += share * entry);
        }
        (peaks.iter_mut().zip(&law)).for_each(|(peak, &held)| *peak = peak.max(held));
    }
    let log = |lifted: f64| lifted.ln() - LIFT.ln() + shift;
    Ok(Squared {
        hit: log(law[states]),
        escape: log(law[states + 1]),
        peaks: peaks.into_iter().map(log).collect(),
    })
}

/// Σₖ (mean · P)ᵏ / k!, lifted, over the states and then three that absorb: hit, escape, other.
fn short_interval(system: &System, rate: f64, mean: f64, control: &Control) -> Result<Vec<f64>> {
    let (states, size) = (system.len(), system.len() + 3);
    let mut steps: Vec<(usize, usize, f64)> = (states..size).map(|end| (end, end, 1.0)).collect();
    for to in 0..states {
        steps.push((to, to, 1.0 - system.outflow.get(to) / rate));
        steps.extend((system.inflows(to)).map(|(from, weight)| (from, to, weight / rate)));
    }
    for exit in &system.exits {
        let end = [End::Hit, End::Escape]
            .iter()
            .position(|&end| end == exit.end);
        let to = states + end.unwrap_or(2);
        steps.push((exit.state as usize, to, exit.weight / rate));
    }
    let (mut sum, mut next) = (vec![0.0; size * size], vec![0.0; size * size]);
    for term in (1..=TERMS + 1).rev() {
        control.check()?;
        next.fill(0.0);
        next.iter_mut()
            .step_by(size + 1)
            .for_each(|one| *one = LIFT);
        for &(from, to, share) in &steps {
            let (factor, row) = (share * mean / f64::from(term), &sum[to * size..][..size]);
            (next[from * size..].iter_mut().zip(row)).for_each(|(x, y)| *x += factor * y);
        }
        std::mem::swap(&mut sum, &mut next);
    }
    Ok(sum)
}

fn normalise(row: &mut [f64]) {
    let factor = LIFT / row.iter().sum::<f64>();
    for entry in row {
        *entry = if *entry * factor < LIFT.recip() {
            0.0
        } else {
            *entry * factor
        };
    }
}

/// `products` = `rows` · `matrix`, where the matrix is square and each row has `size` entries.
fn multiply(rows: &[f64], matrix: &[f64], products: &mut [f64], size: usize) {
    assert!(matrix.len() == size * size && products.len() == rows.len());
    let (count, stride) = (rows.len() / size, size as isize);
    let (a, b, c) = (rows.as_ptr(), matrix.as_ptr(), products.as_mut_ptr());
    // SAFETY: the three slices hold count × size, size × size and count × size entries by rows,
    // and `products` is borrowed mutably, so it overlaps neither of the others.
    unsafe {
        matrixmultiply::dgemm(
            count, size, size, 1.0, a, stride, 1, b, stride, 1, 0.0, c, stride, 1,
        );
    }
}
