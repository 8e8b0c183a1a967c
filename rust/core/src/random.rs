//! Random streams, one per (seed, index).
//!
//! The generator is Blackman and Vigna's xoshiro256++. It is written out here,
//! not taken from a crate, because [`Wide`] runs eight copies of it in vector
//! registers and must give the same bits on every processor.

const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// SplitMix64's output function: a bijection that spreads every input bit.
fn mix(mut z: u64) -> u64 {
    z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

#[inline(always)]
fn advance(a: &mut u64, b: &mut u64, c: &mut u64, d: &mut u64) -> u64 {
    let output = a.wrapping_add(*d).rotate_left(23).wrapping_add(*a);
    let shifted = *b << 17;
    *c ^= *a;
    *d ^= *b;
    *b ^= *c;
    *a ^= *d;
    *c ^= shifted;
    *d = d.rotate_left(45);
    output
}

/// One stream of random numbers.
#[derive(Debug, Clone)]
pub struct Stream([u64; 4]);

impl Stream {
    /// Distinct pairs give distinct, unrelated states.
    pub fn new(seed: u64, index: u64) -> Self {
        let a = mix(seed.wrapping_add(GOLDEN));
        let b = mix(mix(index.wrapping_add(GOLDEN)) ^ a.rotate_left(32));
        let c = mix(b.wrapping_add(GOLDEN));
        let d = mix(c ^ a);
        let mut stream = Self([a, b, c, d]);
        stream.bits();
        stream
    }

    /// A new stream, seeded from this one.
    pub fn fork(&mut self) -> Self {
        Self::new(self.bits(), self.bits())
    }

    #[inline(always)]
    pub fn bits(&mut self) -> u64 {
        let [a, b, c, d] = &mut self.0;
        advance(a, b, c, d)
    }

    /// Uniform on [0, 1).
    #[inline(always)]
    pub fn uniform(&mut self) -> f64 {
        (self.bits() >> 11) as f64 / (1u64 << 53) as f64
    }

    /// Exponential with mean 1.
    #[inline]
    pub fn exponential(&mut self) -> f64 {
        -(1.0 - self.uniform()).ln()
    }

    /// Uniform on `0..count`.
    #[inline]
    pub fn below(&mut self, count: usize) -> usize {
        ((u128::from(self.bits()) * count as u128) >> 64) as usize
    }

    /// An index drawn in proportion to `weights`, which add up to `total`.
    /// Rounding never selects a weight of zero.
    #[inline]
    pub fn choose(&mut self, weights: impl IntoIterator<Item = f64>, total: f64) -> usize {
        let mut left = self.uniform() * total;
        let mut chosen = 0;
        for (index, weight) in weights.into_iter().enumerate() {
            if weight > 0.0 {
                chosen = index;
                left -= weight;
                if left < 0.0 {
                    break;
                }
            }
        }
        chosen
    }
}

const COPIES: usize = 8;

/// Eight streams that advance together, to fill a buffer in bulk.
#[derive(Debug, Clone)]
pub struct Wide {
    words: [[u64; COPIES]; 4],
    vectorised: bool,
}

impl Wide {
    /// [`fill`](Self::fill) takes buffers whose length is a multiple of this.
    pub const BATCH: usize = 2 * COPIES;

    pub fn new(parent: &mut Stream) -> Self {
        let streams: [Stream; COPIES] = std::array::from_fn(|_| parent.fork());
        Self {
            words: std::array::from_fn(|word| std::array::from_fn(|copy| streams[copy].0[word])),
            vectorised: has_avx2(),
        }
    }

    #[inline]
    pub fn fill(&mut self, buffer: &mut [u32]) {
        debug_assert!(buffer.len().is_multiple_of(Self::BATCH));
        if self.vectorised {
            // SAFETY: `vectorised` is set only where the processor has AVX2.
            #[cfg(target_arch = "x86_64")]
            return unsafe { self.fill_avx2(buffer) };
        }
        self.fill_portable(buffer);
    }

    fn fill_portable(&mut self, buffer: &mut [u32]) {
        let [a, b, c, d] = &mut self.words;
        for batch in buffer.chunks_exact_mut(Self::BATCH) {
            for copy in 0..COPIES {
                let bits = advance(&mut a[copy], &mut b[copy], &mut c[copy], &mut d[copy]);
                batch[2 * copy] = bits as u32;
                batch[2 * copy + 1] = (bits >> 32) as u32;
            }
        }
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2")]
    fn fill_avx2(&mut self, buffer: &mut [u32]) {
        use std::arch::x86_64::*;
        // SAFETY: both types are 256 bytes of plain integers.
        let mut words: [[__m256i; 2]; 4] = unsafe { std::mem::transmute(self.words) };
        let [a, b, c, d] = &mut words;
        for batch in buffer.chunks_exact_mut(Self::BATCH) {
            for (half, slots) in batch.chunks_exact_mut(COPIES).enumerate() {
                let sum = _mm256_add_epi64(a[half], d[half]);
                let turned =
                    _mm256_or_si256(_mm256_slli_epi64(sum, 23), _mm256_srli_epi64(sum, 41));
                let output = _mm256_add_epi64(turned, a[half]);
                let shifted = _mm256_slli_epi64(b[half], 17);
                c[half] = _mm256_xor_si256(c[half], a[half]);
                d[half] = _mm256_xor_si256(d[half], b[half]);
                b[half] = _mm256_xor_si256(b[half], c[half]);
                a[half] = _mm256_xor_si256(a[half], d[half]);
                c[half] = _mm256_xor_si256(c[half], shifted);
                d[half] = _mm256_or_si256(
                    _mm256_slli_epi64(d[half], 45),
                    _mm256_srli_epi64(d[half], 19),
                );
                // SAFETY: `slots` is exactly 32 bytes, and the store may be unaligned.
                unsafe { _mm256_storeu_si256(slots.as_mut_ptr().cast(), output) };
            }
        }
        // SAFETY: as above.
        self.words = unsafe { std::mem::transmute::<[[__m256i; 2]; 4], [[u64; COPIES]; 4]>(words) };
    }
}

/// Whether this processor has AVX2; wheels are built without assuming it.
pub fn has_avx2() -> bool {
    #[cfg(target_arch = "x86_64")]
    return is_x86_feature_detected!("avx2");
    #[cfg(not(target_arch = "x86_64"))]
    false
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn vector_and_portable_fills_give_the_same_bits() {
        let mut fast = Wide::new(&mut Stream::new(1, 2));
        let mut portable = fast.clone();
        let (mut one, mut other) = ([0; 160], [0; 160]);
        for _ in 0..3 {
            fast.fill(&mut one);
            portable.fill_portable(&mut other);
            assert_eq!(one, other);
        }
    }

    #[test]
    fn neighbouring_streams_are_uncorrelated() {
        let count = 100_000;
        let first = |seed, index| Stream::new(seed, index).uniform() - 0.5;
        let by_index: f64 = (0..count).map(|k| first(7, k) * first(7, k + 1)).sum();
        let by_seed: f64 = (0..count).map(|k| first(k, 0) * first(k + 1, 0)).sum();
        let standard_error = (count as f64).sqrt() / 12.0;
        assert!(by_index.abs() < 4.5 * standard_error);
        assert!(by_seed.abs() < 4.5 * standard_error);
    }
}
