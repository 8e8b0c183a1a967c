//! Adds up the weighed rewards of runs, at the level that was asked for and at all others.

use serde::Serialize;

use super::design::Observable;
use super::observer::Observer;
use crate::error::Result;
use crate::tally::Tally;

/// Levels that are not near the one asked for are scored once in this many times.
const SELDOM: f64 = 4.0;

/// Σs and Σs² over runs, with s = value / exp(`log_scale`).
#[derive(Debug, Clone, Copy, Default, Serialize)]
pub struct Sums {
    log_scale: f64,
    first: f64,
    second: f64,
}

impl Sums {
    /// Adds `amount` · exp(`log_scale`), with an amount that is not far from 1.
    #[inline]
    fn add(&mut self, log_scale: f64, amount: f64) {
        if self.first == 0.0 || log_scale > self.log_scale {
            let shrink = (self.log_scale - log_scale).min(0.0).exp();
            *self = Self {
                log_scale,
                first: self.first * shrink,
                second: self.second * shrink * shrink,
            };
        }
        let value = amount * (log_scale - self.log_scale).exp();
        self.first += value;
        self.second += value * value;
    }

    fn log_sum(&self) -> f64 {
        self.log_scale + self.first.ln()
    }
}

#[derive(Debug)]
pub struct Curve {
    pub tally: Tally,
    /// ln of the chance that a run is of the kind now under way.
    pub log_share: f64,
    levels: Vec<Sums>,
    /// The rewards of the run under way, by the highest level that they reach.
    run: Vec<Sums>,
    shortfall: f64,
    asked: usize,
    near: usize,
    is_ratio: bool,
}

impl Curve {
    pub fn new(observable: &Observable) -> Self {
        let levels = vec![Sums::default(); observable.levels.len()];
        Self {
            tally: Tally::default(),
            log_share: 0.0,
            run: levels.clone(),
            levels,
            shortfall: 0.0,
            asked: observable.asked,
            near: observable.near,
            is_ratio: !observable.shortfall.is_empty(),
        }
    }

    /// Lets the observer record afresh. Working out a weight is costly, so that is mostly limited
    /// to the levels near the one asked for.
    #[inline]
    pub fn open(&self, observer: &mut Observer) {
        let is_whole = self.near == 0 || observer.stream.uniform() < 1.0 / SELDOM;
        observer.record_from(Some(if is_whole { 0 } else { self.near }));
    }

    /// Adds what the observer has recorded, each with the weight exp(`log_weight`). Returns ln of
    /// the part that reaches the level asked for.
    pub fn add(&mut self, observer: &Observer, log_weight: f64) -> f64 {
        let (log_weight, mut hits) = (log_weight - self.log_share, 0.0_f64);
        for alike in observer.reached.chunk_by(|a, b| a == b) {
            let (level, count) = (alike[0] as usize, alike.len() as f64);
            let factor = if level < self.near { SELDOM } else { 1.0 };
            self.run[level].add(log_weight, count * factor);
            hits += if level >= self.asked { count } else { 0.0 };
        }
        if observer.shortfall > 0.0 {
            let factor = if self.near > 0 { SELDOM } else { 1.0 };
            self.shortfall += observer.shortfall * factor * log_weight.exp();
        }
        log_weight + hits.ln()
    }

    pub fn end_run(&mut self) {
        let (mut above, mut log_value) = (Sums::default(), f64::NEG_INFINITY);
        for level in (0..self.run.len()).rev() {
            let own = std::mem::take(&mut self.run[level]);
            if own.first > 0.0 {
                above.add(own.log_scale, own.first);
            }
            if above.first > 0.0 {
                self.levels[level].add(above.log_scale, above.first);
                if level == self.asked {
                    log_value = above.log_sum();
                }
            }
        }
        // The packets that count, as a share of those that would if none were lost.
        let counted = 1.0 - std::mem::take(&mut self.shortfall);
        (self.tally).record_ratio(log_value, if self.is_ratio { counted } else { 0.0 });
    }

    pub fn finish(self) -> Result<(Tally, Vec<Sums>)> {
        Ok((self.tally.finish()?, self.levels))
    }
}
