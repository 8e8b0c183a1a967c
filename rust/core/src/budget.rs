//! A limit on the steps of one run, which also looks out for a cancel.

use crate::control::Control;
use crate::error::Result;

/// A step takes at most some ten microseconds, so a cancel is seen well within a second.
const STEPS_PER_CHECK: u64 = 1_024;

/// Counts the steps of one run against its limit.
pub struct Budget<'a> {
    pub steps: u64,
    limit: u64,
    control: &'a Control,
}

impl<'a> Budget<'a> {
    pub fn new(limit: u64, control: &'a Control) -> Self {
        Self {
            steps: 0,
            limit,
            control,
        }
    }

    /// Counts a step, unless the limit is reached.
    #[inline]
    pub fn spend(&mut self) -> Result<bool> {
        if self.is_spent() {
            return Ok(false);
        }
        self.steps += 1;
        if self.steps.is_multiple_of(STEPS_PER_CHECK) {
            self.control.check()?;
        }
        Ok(true)
    }

    #[inline]
    pub fn is_spent(&self) -> bool {
        self.steps >= self.limit
    }
}
