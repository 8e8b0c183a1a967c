//! Sums of positive numbers that are known by their logarithms.

/// A running sum, kept as `scaled` · exp(`shift`).
#[derive(Debug, Clone, Copy)]
pub struct LogSum {
    shift: f64,
    scaled: f64,
}

impl Default for LogSum {
    fn default() -> Self {
        Self {
            shift: f64::NEG_INFINITY,
            scaled: 0.0,
        }
    }
}

impl LogSum {
    /// Adds `factor` · exp(`log`).
    #[inline]
    pub fn add(&mut self, factor: f64, log: f64) {
        if factor == 0.0 || log == f64::NEG_INFINITY {
            return;
        }
        if log <= self.shift {
            self.scaled += factor * (log - self.shift).exp();
        } else {
            self.scaled = self.scaled * (self.shift - log).exp() + factor;
            self.shift = log;
        }
    }

    #[inline]
    pub fn ln(&self) -> f64 {
        self.shift + self.scaled.ln()
    }
}

/// The logarithm of the sum of `factor` · exp(`log`) over the terms.
#[inline]
pub fn log_sum(terms: impl IntoIterator<Item = (f64, f64)>) -> f64 {
    let mut sum = LogSum::default();
    for (factor, log) in terms {
        sum.add(factor, log);
    }
    sum.ln()
}

/// Replaces each value with its exponential, to two units in the last place. Values are
/// first brought within ±600. Nothing is fused, so every instruction set gives the same digits.
pub fn exp_in_place(values: &mut [f64]) {
    #[cfg(target_arch = "x86_64")]
    if crate::random::has_avx2() {
        #[target_feature(enable = "avx2")]
        fn wide(values: &mut [f64]) {
            exp_portably(values);
        }
        // SAFETY: the processor has AVX2.
        return unsafe { wide(values) };
    }
    exp_portably(values);
}

#[inline(always)]
fn exp_portably(values: &mut [f64]) {
    const ROUNDER: f64 = (3u64 << 51) as f64;
    /// ln 2 in two parts, the first short enough for its multiples to be exact.
    const LN_2: [f64; 2] = [744_261_117.0 / (1u64 << 30) as f64, 8.893134238886677e-10];
    const SERIES: [f64; 14] = {
        let (mut terms, mut power) = ([1.0; 14], 1);
        while power < terms.len() {
            terms[power] = terms[power - 1] / power as f64;
            power += 1;
        }
        terms
    };
    for value in values {
        let x = value.clamp(-600.0, 600.0);
        let rounded = x * std::f64::consts::LOG2_E + ROUNDER;
        let twos = rounded - ROUNDER;
        let r = (x - twos * LN_2[0]) - twos * LN_2[1];
        // The even and the odd terms side by side, the smallest first.
        let half = |first: usize| {
            (0..6)
                .rev()
                .fold(0.0, |sum, k| sum * (r * r) + SERIES[first + 2 * k])
        };
        let series = 1.0 + (r + r * r * (half(2) + r * half(3)));
        *value = series * f64::from_bits(rounded.to_bits().wrapping_add(1023) << 52);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_vectorised_exponential_is_accurate_and_the_same_everywhere() {
        let powers: Vec<f64> = (-60_000..60_000)
            .map(|step| f64::from(step) * 0.00999)
            .collect();
        let (mut fast, mut portable) = (powers.clone(), powers.clone());
        exp_in_place(&mut fast);
        exp_portably(&mut portable);
        assert_eq!(fast, portable);
        for (power, value) in powers.iter().zip(fast) {
            assert!((value / power.exp() - 1.0).abs() <= 2.0 * f64::EPSILON);
        }
    }
}
