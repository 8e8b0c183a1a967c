//! The likelihood ratio of a mixture of schedules, each begun at every time that it can be.
//!
//! A schedule with a stride of n ticks begins only at multiples of n, with n times its share.
//! There is one term for each of its slots: the copy that is now in that slot.

use super::design::Model;

/// The terms of one schedule.
#[derive(Debug)]
struct Block {
    first: usize,
    slots: usize,
    stride: usize,
    log_start: f64,
    /// The features that it reads, each with its coefficient in every slot.
    coefficients: Vec<(usize, Vec<f64>)>,
}

#[derive(Debug)]
pub struct Shifts {
    blocks: Vec<Block>,
    width: usize,
}

/// The log ratio of every term, and for each schedule the features that it has taken in so far.
#[derive(Debug, Default)]
pub struct Terms {
    logs: Vec<f64>,
    seen: Vec<f64>,
}

impl Terms {
    pub fn copy_from(&mut self, other: &Self) {
        self.logs.clone_from(&other.logs);
        self.seen.clone_from(&other.seen);
    }
}

impl Shifts {
    pub fn new(model: &Model) -> Self {
        let total: f64 = model.schedules.iter().map(|it| it.share).sum();
        let (mut blocks, mut first) = (Vec::new(), 0);
        for schedule in &model.schedules {
            let (mut per_time, mut coefficients) = (vec![0.0; schedule.slots], Vec::new());
            for (class, tilts) in &schedule.tilts {
                let class = &model.classes[*class];
                let tilts = || tilts.iter().map(|&at| &class.tilts[at as usize]);
                (per_time.iter_mut().zip(tilts())).for_each(|(sum, tilt)| *sum += tilt.per_time);
                for own in 0..class.width {
                    let weights = tilts().map(|tilt| tilt.weights[own]);
                    coefficients.push((class.offset + own, weights.collect()));
                }
            }
            coefficients.push((0, per_time));
            coefficients.retain(|(_, by_slot): &(_, Vec<f64>)| by_slot.iter().any(|&it| it != 0.0));
            blocks.push(Block {
                first,
                slots: schedule.slots,
                stride: schedule.stride,
                log_start: (schedule.share / total * schedule.stride as f64).ln(),
                coefficients,
            });
            first += schedule.slots;
        }
        Self {
            blocks,
            width: model.width,
        }
    }

    /// The ticks after which terms that began empty are right.
    pub fn memory(&self) -> usize {
        let lengths = self.blocks.iter().map(|it| (it.slots + 1) * it.stride);
        lengths.max().unwrap_or(0)
    }

    pub fn clear(&self, terms: &mut Terms, features: &[f64]) {
        terms.logs.clear();
        terms.seen.clear();
        for block in &self.blocks {
            terms.logs.extend((0..block.slots).map(|_| 0.0));
            terms.seen.extend(features);
        }
    }

    /// Call before each tick. Schedules whose slot ends move on, and begin anew.
    #[inline]
    pub fn shift(&self, terms: &mut Terms, tick: usize, features: &[f64]) {
        for (at, block) in self.blocks.iter().enumerate() {
            if tick & (block.stride - 1) == 0 {
                let logs = self.take_in(at, terms, features);
                logs.copy_within(..block.slots - 1, 1);
                logs[0] = block.log_start;
            }
        }
    }

    /// ln of the mixture's ratio, up to the moment with these features.
    pub fn log_ratio(&self, terms: &mut Terms, features: &[f64]) -> f64 {
        for at in 0..self.blocks.len() {
            self.take_in(at, terms, features);
        }
        log_sum(&terms.logs)
    }

    /// Each schedule's share in the ratio that was last worked out.
    pub fn parts(&self, terms: &Terms, log_ratio: f64) -> Vec<f64> {
        let part = |it: &Block| (log_sum(&terms.logs[it.first..][..it.slots]) - log_ratio).exp();
        self.blocks.iter().map(part).collect()
    }

    #[inline(always)]
    fn take_in<'a>(&self, at: usize, terms: &'a mut Terms, features: &[f64]) -> &'a mut [f64] {
        let block = &self.blocks[at];
        let logs = &mut terms.logs[block.first..][..block.slots];
        let seen = &mut terms.seen[at * self.width..][..self.width];
        for (feature, by_slot) in &block.coefficients {
            let now = features[*feature];
            let change = now - std::mem::replace(&mut seen[*feature], now);
            if change != 0.0 {
                (logs.iter_mut().zip(by_slot)).for_each(|(log, weight)| *log += weight * change);
            }
        }
        logs
    }
}

/// ln Σ exp, to about seven digits, in a form that the compiler turns into vector instructions.
pub fn log_sum(logs: &[f64]) -> f64 {
    const LANES: usize = 8;
    let greater = |a: f64, b: f64| if a > b { a } else { b };
    let (blocks, rest) = logs.as_chunks::<LANES>();
    let mut tops = [f64::NEG_INFINITY; LANES];
    for block in blocks {
        (tops.iter_mut().zip(block)).for_each(|(top, &log)| *top = greater(log, *top));
    }
    let top = tops.iter().chain(rest).fold(tops[0], |a, &b| greater(a, b));
    let mut sums = [0.0; LANES];
    for block in blocks {
        (sums.iter_mut().zip(block)).for_each(|(sum, log)| *sum += exp((log - top) as f32));
    }
    let total =
        sums.iter().sum::<f32>() + rest.iter().map(|it| exp((it - top) as f32)).sum::<f32>();
    top + f64::from(total).ln()
}

/// exp(x) for x ≤ 0, as 2ⁿ · exp(r) with |r| ≤ ln 2 / 2 and Taylor's series.
#[inline(always)]
fn exp(x: f32) -> f32 {
    // Adding this rounds to a whole number, which is then in the lowest bits.
    const ROUNDER: f32 = 12_582_912.0;
    let x = if x < -80.0 { -80.0 } else { x };
    let rounded = x * std::f32::consts::LOG2_E + ROUNDER;
    let r = x - (rounded - ROUNDER) * std::f32::consts::LN_2;
    let tail = 1.0 / 24.0 + r * (1.0 / 120.0 + r * (1.0 / 720.0));
    let series = 1.0 + r * (1.0 + r * (0.5 + r * (1.0 / 6.0 + r * tail)));
    series * f32::from_bits(rounded.to_bits().wrapping_add(127) << 23)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quick_sum_of_exponentials_has_six_digits() {
        for count in 1..40 {
            let logs: Vec<f64> = (0..count)
                .map(|k| 900.0 - f64::from(k * 7 % 23) * 0.37)
                .collect();
            let exact = 900.0 + logs.iter().map(|log| (log - 900.0).exp()).sum::<f64>().ln();
            assert!((log_sum(&logs) - exact).abs() < 1e-6);
        }
        assert_eq!(log_sum(&[-5000.0, f64::NEG_INFINITY, 3.0]), 3.0);
    }
}
