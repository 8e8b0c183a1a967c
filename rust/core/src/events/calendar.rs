//! The earliest of a fixed set of timers, kept by a tournament tree.
//!
//! A change replays one path to the root with conditional moves only. A binary heap branches on
//! each comparison of random times, and the processor guesses half of those wrong.

use std::hint::select_unpredictable;

/// The bits of a time, which order like the time itself since it is not negative; and its slot.
type Entry = (u64, usize);

const NEVER: u64 = f64::INFINITY.to_bits();

/// Timers in numbered slots. One that is not set stands at infinity.
#[derive(Debug)]
pub struct Calendar {
    /// The children of `tree[k]` are `tree[2k]` and `tree[2k + 1]`; the second half is the slots.
    tree: Vec<Entry>,
}

clone_by_field!(Calendar { tree });

impl Calendar {
    pub fn new(slots: usize) -> Self {
        let slots = slots.max(1);
        let entries = (0..2 * slots).map(|at| (NEVER, at.saturating_sub(slots)));
        Self {
            tree: entries.collect(),
        }
    }

    /// The earliest time and its slot.
    #[inline(always)]
    pub fn first(&self) -> (f64, usize) {
        let (time, slot) = self.tree[1];
        (f64::from_bits(time), slot)
    }

    /// `time` must not be negative.
    #[inline(always)]
    pub fn set(&mut self, slot: usize, time: f64) {
        debug_assert!(time.is_sign_positive() && !time.is_nan());
        let mut at = self.tree.len() / 2 + slot;
        let (mut time, mut slot) = (time.to_bits(), slot);
        self.tree[at].0 = time;
        while at > 1 {
            let (rival_time, rival) = self.tree[at ^ 1];
            slot = select_unpredictable(rival_time < time, rival, slot);
            time = time.min(rival_time);
            at /= 2;
            self.tree[at] = (time, slot);
        }
    }

    pub fn clear(&mut self) {
        self.tree.iter_mut().for_each(|entry| entry.0 = NEVER);
    }

    /// Moves the origin of time forward.
    pub fn shift(&mut self, by: f64) {
        for (time, _) in &mut self.tree {
            *time = (f64::from_bits(*time) - by).max(0.0).to_bits();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Stream;

    #[test]
    fn the_first_timer_is_the_least_for_any_count_of_slots() {
        let mut stream = Stream::new(1, 0);
        for slots in 1..12 {
            let (mut calendar, mut times) = (Calendar::new(slots), vec![f64::INFINITY; slots]);
            for _ in 0..200 {
                let slot = stream.below(slots);
                times[slot] = stream.uniform();
                calendar.set(slot, times[slot]);
                let (time, first) = calendar.first();
                assert_eq!(time, times.iter().copied().fold(f64::INFINITY, f64::min));
                assert_eq!(time, times[first]);
            }
        }
    }
}
