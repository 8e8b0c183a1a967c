//! How a caller reaches into a running computation: a cancel flag, a deadline,
//! and the number of threads that it may use.

use std::panic::resume_unwind;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use crate::error::{Error, Result};

/// Clones share the cancel flag. Nothing here may influence a number.
#[derive(Debug, Clone)]
pub struct Control {
    cancelled: Arc<AtomicBool>,
    deadline: Option<Instant>,
    threads: usize,
    /// The calls of `map` that are under way.
    mapping: Arc<AtomicUsize>,
}

impl Control {
    pub fn new(threads: usize) -> Self {
        Self {
            cancelled: Arc::default(),
            deadline: None,
            threads: threads.max(1),
            mapping: Arc::default(),
        }
    }

    /// A control that shares the cancel flag and also stops `seconds` from now.
    pub fn within(&self, seconds: f64) -> Self {
        let deadline = Duration::try_from_secs_f64(seconds.max(0.0))
            .ok()
            .and_then(|span| Instant::now().checked_add(span));
        Self {
            deadline: self.deadline.into_iter().chain(deadline).min(),
            ..self.clone()
        }
    }

    pub fn threads(&self) -> usize {
        self.threads
    }

    /// `work` of each number below `count`, in order, on the threads that other calls leave free.
    pub fn map<T: Send>(&self, count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
        let next = AtomicUsize::new(0);
        let take = || {
            let numbers = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
            let own = numbers.take_while(|&number| number < count);
            own.map(|number| (number, work(number))).collect::<Vec<_>>()
        };
        let others = self.mapping.fetch_add(1, Ordering::Relaxed);
        let threads = (self.threads / (others + 1)).min(count);
        let mut done = std::thread::scope(|scope| {
            let spawn = |_| std::thread::Builder::new().spawn_scoped(scope, take).ok();
            let helpers: Vec<_> = (1..threads).filter_map(spawn).collect();
            let mut done = take();
            for helper in helpers {
                done.extend(helper.join().unwrap_or_else(|why| resume_unwind(why)));
            }
            done
        });
        self.mapping.fetch_sub(1, Ordering::Relaxed);
        done.sort_unstable_by_key(|each| each.0);
        done.into_iter().map(|each| each.1).collect()
    }

    pub fn cancel(&self) {
        self.cancelled.store(true, Ordering::Relaxed);
    }

    pub fn is_cancelled(&self) -> bool {
        self.cancelled.load(Ordering::Relaxed)
    }

    /// Fails once the computation should stop. Reads the clock, so call it
    /// every few thousand steps, not at each.
    pub fn check(&self) -> Result<()> {
        if self.is_cancelled() || self.deadline.is_some_and(|end| Instant::now() >= end) {
            return Err(Error::Interrupted);
        }
        Ok(())
    }
}

impl Default for Control {
    fn default() -> Self {
        Self::new(1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_map_is_in_order_on_any_count_of_threads() {
        for threads in [1, 2, 7] {
            let control = Control::new(threads);
            let nested = control.map(5, |row| control.map(row, |column| row + column));
            let expected: Vec<Vec<_>> = (0..5).map(|row| (row..2 * row).collect()).collect();
            assert_eq!(nested, expected);
        }
    }
}
