//! Draws from the standard laws, by the samplers of `rand_distr` on our own streams.

use rand_core::{Infallible, TryRng, utils};
use rand_distr::{Distribution, Exp1, Gamma, StandardNormal};

use crate::random::Stream;

impl TryRng for Stream {
    type Error = Infallible;

    #[inline(always)]
    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        Ok((self.bits() >> 32) as u32)
    }

    #[inline(always)]
    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        Ok(self.bits())
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        utils::fill_bytes_via_next_word(bytes, || self.try_next_u64())
    }
}

/// Exponential with mean 1, by the ziggurat method, which seldom needs a logarithm.
#[inline(always)]
pub fn exponential(stream: &mut Stream) -> f64 {
    Exp1.sample(stream)
}

#[inline]
pub fn normal(stream: &mut Stream) -> f64 {
    StandardNormal.sample(stream)
}

/// Gamma with scale 1; not a number unless `shape` is positive.
#[inline]
pub fn gamma(shape: f64, stream: &mut Stream) -> f64 {
    Gamma::new(shape, 1.0).map_or(f64::NAN, |law| law.sample(stream))
}
