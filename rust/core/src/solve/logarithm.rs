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
