//! Elimination without subtraction in numbers of unlimited range, for a chain whose law spans
//! more than a double does, as with a very deep trap. It is slow, and suits narrow chains only.

use std::ops::{Add, Div, Mul};

use super::system::System;
use crate::control::Control;
use crate::error::{Error, Result};

/// About two seconds, and 160 MB.
const MOST_WORK: f64 = 4e8;
const MOST_ENTRIES: f64 = 1e7;
/// A power of 2 whose square is far inside a double.
const UNIT: f64 = f64::from_bits((1023 + 200) << 52);

/// `digits` · `UNIT` to the `power`, with the digits 0, or between 1 / `UNIT` and `UNIT`.
#[derive(Debug, Clone, Copy)]
struct Wide {
    digits: f64,
    power: i32,
}

impl Wide {
    const ZERO: Self = Self {
        digits: 0.0,
        power: i32::MIN / 4,
    };

    fn new(mut digits: f64, mut power: i32) -> Self {
        if digits == 0.0 {
            return Self::ZERO;
        }
        while digits > UNIT && digits.is_finite() {
            (digits, power) = (digits / UNIT, power + 1);
        }
        while digits < UNIT.recip() {
            (digits, power) = (digits * UNIT, power - 1);
        }
        Self { digits, power }
    }

    fn exp(log: f64) -> Self {
        let power = (log / UNIT.ln()).round().max(-1e8);
        Self::new((log - power * UNIT.ln()).exp(), power as i32)
    }

    /// Its digits at a power no lower than its own. Four powers down, they no longer count.
    fn digits_at(self, power: i32) -> f64 {
        self.digits * UNIT.powi((self.power - power).max(-4))
    }

    fn ln(self) -> f64 {
        self.digits.ln() + f64::from(self.power) * UNIT.ln()
    }
}

impl Add for Wide {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        let power = self.power.max(other.power);
        Self::new(self.digits_at(power) + other.digits_at(power), power)
    }
}

impl Mul for Wide {
    type Output = Self;
    fn mul(self, other: Self) -> Self {
        Self::new(self.digits * other.digits, self.power + other.power)
    }
}

impl Div for Wide {
    type Output = Self;
    fn div(self, other: Self) -> Self {
        Self::new(self.digits / other.digits, self.power - other.power)
    }
}

/// The weights between states at most `reach` apart in their breadth-first order.
struct Band {
    reach: usize,
    weights: Vec<Wide>,
    pivots: Vec<Wide>,
}

impl Band {
    fn at(&self, from: usize, to: usize) -> usize {
        from * (2 * self.reach + 1) + self.reach + to - from
    }

    fn earlier(&self, state: usize) -> std::ops::Range<usize> {
        state.saturating_sub(self.reach)..state
    }

    /// Eliminates the states from the last to the first.
    fn of(system: &System, control: &Control) -> Result<Self> {
        let size = system.len();
        let gaps =
            (0..size).flat_map(|to| system.inflows(to).map(move |(from, _)| from.abs_diff(to)));
        let reach = gaps.max().unwrap_or(0);
        let entries = size as f64 * (2 * reach + 1) as f64;
        if entries > MOST_ENTRIES || entries * reach as f64 > 2.0 * MOST_WORK {
            let why = "its values exceed the range of doubles";
            return Err(Error::Numerical(why.to_owned()));
        }
        let mut band = Self {
            reach,
            weights: vec![Wide::ZERO; entries as usize],
            pivots: vec![Wide::ZERO; size],
        };
        let mut leaks = vec![Wide::ZERO; size];
        for exit in &system.exits {
            leaks[exit.state as usize] = leaks[exit.state as usize] + Wide::new(exit.weight, 0);
        }
        for to in 0..size {
            for (from, weight) in system.inflows(to) {
                let at = band.at(from, to);
                band.weights[at] = band.weights[at] + Wide::new(weight, 0);
            }
        }
        for state in (0..size).rev() {
            control.check()?;
            let onward = band
                .earlier(state)
                .map(|to| band.weights[band.at(state, to)]);
            band.pivots[state] = onward.fold(leaks[state], Add::add);
            for from in band.earlier(state) {
                let share = band.weights[band.at(from, state)] / band.pivots[state];
                if share.digits > 0.0 {
                    leaks[from] = leaks[from] + share * leaks[state];
                    for to in band.earlier(state) {
                        let (at, flow) = (band.at(from, to), band.weights[band.at(state, to)]);
                        band.weights[at] = band.weights[at] + share * flow;
                    }
                }
            }
        }
        Ok(band)
    }

    /// Replaces b with x.
    fn solve(&self, values: &mut [Wide]) {
        for state in (0..values.len()).rev() {
            let share = values[state] / self.pivots[state];
            for to in self.earlier(state) {
                values[to] = values[to] + share * self.weights[self.at(state, to)];
            }
        }
        for state in 0..values.len() {
            let inflow = |from: usize| values[from] * self.weights[self.at(from, state)];
            let total = self
                .earlier(state)
                .map(inflow)
                .fold(values[state], Add::add);
            values[state] = total / self.pivots[state];
        }
    }
}

/// The logarithms of a chain's occupation, and the greatest age, which may be infinite.
pub fn solve(system: &System, control: &Control) -> Result<(Vec<f64>, f64)> {
    let band = Band::of(system, control)?;
    let mut values = vec![Wide::ZERO; system.len()];
    for &(state, log) in &system.sources {
        values[state as usize] = Wide::exp(log);
    }
    band.solve(&mut values);
    let visits = |(state, &time): (usize, &Wide)| time * Wide::new(system.outflow.get(state), 0);
    let mut ages: Vec<Wide> = values.iter().enumerate().map(visits).collect();
    band.solve(&mut ages);
    let age = (ages.iter().zip(&values)).map(|(&z, &x)| (z.ln() - x.ln()).exp());
    let age = age.fold(1.0, f64::max);
    Ok((values.into_iter().map(Wide::ln).collect(), age))
}
