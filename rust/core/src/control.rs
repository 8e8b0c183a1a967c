//! How a caller reaches into a running computation: a cancel flag, a deadline,
//! and the number of threads that it may use.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crate::error::{Error, Result};

/// Clones share the cancel flag. Nothing here may influence a number.
#[derive(Debug, Clone)]
pub struct Control {
    cancelled: Arc<AtomicBool>,
    deadline: Option<Instant>,
    threads: usize,
}

impl Control {
    pub fn new(threads: usize) -> Self {
        Self {
            cancelled: Arc::default(),
            deadline: None,
            threads: threads.max(1),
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
