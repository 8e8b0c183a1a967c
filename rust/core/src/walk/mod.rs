//! Independent runs of a [`Scheme`].

mod direct;

use std::sync::Arc;

use crate::control::Control;
use crate::error::Result;
use crate::random::Stream;
use crate::scheme::Scheme;
use crate::tally::Tally;

/// Walks a scheme from any number of threads.
pub struct Walker {
    scheme: Arc<dyn Scheme>,
    max_steps: u64,
}

impl Walker {
    /// A run still going after `max_steps` is cut: it counts as zero, and in [`Tally::cut`].
    pub fn new(scheme: Arc<dyn Scheme>, max_steps: u64) -> Self {
        Self { scheme, max_steps }
    }

    /// Makes `runs` runs; a pure function of the stream.
    pub fn chunk(&self, stream: Stream, runs: u64, control: &Control) -> Result<Tally> {
        direct::chunk(&*self.scheme, self.max_steps, stream, runs, control)
    }
}
