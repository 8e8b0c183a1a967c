//! Thins a row of weighted items by stratified sampling.
//!
//! Systematic sampling would not do: the moves of equal particles recur with the period of the
//! unit, so all of them would take the same move.

use crate::random::Stream;

#[derive(Debug, Clone, Copy, Default)]
pub struct Sieve {
    /// The items' masses so far, and the next point that selects one. Each unit has one point.
    passed: f64,
    next: f64,
}

impl Sieve {
    pub fn new(stream: &mut Stream) -> Self {
        Self {
            passed: 0.0,
            next: stream.uniform(),
        }
    }

    /// The copies of the next item, whose mean is `mass`.
    #[inline]
    pub fn copies(&mut self, mass: f64, stream: &mut Stream) -> u32 {
        self.passed += mass;
        let mut copies = 0;
        while self.next < self.passed {
            self.passed -= 1.0;
            self.next = stream.uniform();
            copies += 1;
        }
        copies
    }
}
