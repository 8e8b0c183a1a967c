//! What a chunk of independent runs leaves behind.
//!
//! Each run has a value Y ≥ 0, given by its logarithm, and for a ratio estimator
//! a denominator D. Sums are kept relative to the largest Y so far, so values
//! such as 1e-4000 neither underflow nor overflow.

use serde::Serialize;

use crate::error::{Error, Result};

/// How many of the largest values are kept, to judge the tail.
pub const LARGEST: usize = 64;

/// The powers of y and of D in each mixed sum.
pub const MIXED: [(i32, i32); 7] = [(2, 1), (1, 2), (0, 3), (3, 1), (2, 2), (1, 3), (0, 4)];

/// Sums over runs, with y = Y / exp(`log_scale`).
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub struct Tally {
    pub runs: u64,
    /// Runs with Y > 0.
    pub hits: u64,
    /// Runs that were stopped before their end, and count with the value that they had.
    pub cut: u64,
    pub transitions: u64,
    pub log_scale: f64,
    /// Σy, Σy², Σy³, Σy⁴.
    pub powers: [f64; 4],
    /// ΣD, ΣD², ΣyD; all zero unless the estimator is a ratio.
    pub denominator: [f64; 3],
    /// The further sums that the third and fourth moments of y − R·D need, as in [`MIXED`].
    pub mixed: [f64; 7],
    /// ln Y of the largest runs, in descending order.
    pub largest: Vec<f64>,
}

impl Tally {
    /// Counts a run of value zero.
    #[inline]
    pub fn miss(&mut self) {
        self.runs += 1;
    }

    /// Counts a run of value exp(`log_value`), which may be zero.
    #[inline]
    pub fn record(&mut self, log_value: f64) {
        self.record_ratio(log_value, 0.0);
    }

    /// Counts a run of a ratio estimator E[Y] / E[D].
    #[inline]
    pub fn record_ratio(&mut self, log_value: f64, denominator: f64) {
        self.runs += 1;
        self.denominator[0] += denominator;
        self.denominator[1] += denominator * denominator;
        if log_value == f64::NEG_INFINITY {
            self.record_mixed(0.0, denominator);
            return;
        }
        if self.hits == 0 {
            self.log_scale = log_value;
        } else if log_value > self.log_scale {
            self.rescale(log_value);
        }
        self.hits += 1;
        let y = (log_value - self.log_scale).exp();
        let mut power = 1.0;
        for sum in &mut self.powers {
            power *= y;
            *sum += power;
        }
        self.denominator[2] += y * denominator;
        self.record_mixed(y, denominator);
        if self.largest.len() < LARGEST || log_value > self.largest[LARGEST - 1] {
            let place = self.largest.partition_point(|&kept| kept >= log_value);
            self.largest.insert(place, log_value);
            self.largest.truncate(LARGEST);
        }
    }

    #[inline]
    fn record_mixed(&mut self, y: f64, denominator: f64) {
        if denominator != 0.0 {
            for (sum, (a, b)) in self.mixed.iter_mut().zip(MIXED) {
                *sum += y.powi(a) * denominator.powi(b);
            }
        }
    }

    /// The tally, unless a value was infinite or not a number.
    pub fn finish(self) -> Result<Self> {
        if self
            .powers
            .iter()
            .chain(&self.denominator)
            .all(|sum| sum.is_finite())
        {
            Ok(self)
        } else {
            Err(Error::Numerical(
                "a run's weight is not a finite number".into(),
            ))
        }
    }

    /// The logarithm of the mean of Y.
    pub fn log_mean(&self) -> f64 {
        self.log_scale + (self.powers[0] / self.runs as f64).ln()
    }

    /// The variance of one run's Y, divided by the squared mean.
    pub fn relative_variance(&self) -> f64 {
        (self.runs as f64 * self.powers[1] / self.powers[0].powi(2) - 1.0).max(0.0)
    }

    /// The standard error of the mean of Y, divided by that mean.
    pub fn relative_error(&self) -> f64 {
        (self.relative_variance() / self.runs as f64).sqrt()
    }

    fn rescale(&mut self, log_scale: f64) {
        let shrink = (self.log_scale - log_scale).exp();
        let mut power = 1.0;
        for sum in &mut self.powers {
            power *= shrink;
            *sum *= power;
        }
        self.denominator[2] *= shrink;
        (self.mixed.iter_mut().zip(MIXED)).for_each(|(sum, (a, _))| *sum *= shrink.powi(a));
        self.log_scale = log_scale;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_far_below_the_smallest_double_keep_their_moments() {
        let mut tally = Tally::default();
        for value in [1.0_f64, 3.0, 0.0, 2.0] {
            tally.record(value.ln() - 5000.0);
        }
        assert_eq!((tally.runs, tally.hits), (4, 3));
        assert!((tally.log_mean() - (1.5_f64.ln() - 5000.0)).abs() < 1e-10);
        assert!((tally.relative_variance() - 1.25 / 2.25).abs() < 1e-10);
        assert!(tally.largest.is_sorted_by(|a, b| a >= b));
    }

    #[test]
    fn a_weight_that_is_not_a_number_is_an_error() {
        let mut tally = Tally::default();
        tally.record(0.0);
        tally.record(f64::NAN);
        assert!(matches!(tally.finish(), Err(Error::Numerical(_))));
    }
}
