//! The network under its own law, at a cost per step that barely grows with its size.

use std::sync::Arc;

use crate::chain::{Chain, Transition};
use crate::random::Stream;

/// One trajectory. Each clock's rate is a leaf of a tree of sums, so a step looks at the
/// transitions of one clock only, and renews the leaves that read what it has edited.
pub struct Simulator {
    chain: Arc<Chain>,
    state: Vec<i32>,
    /// Entry k is the sum of entries 2k and 2k + 1; the leaves fill the upper half.
    sums: Vec<f64>,
}

impl Simulator {
    /// Call [`reset`](Self::reset) before the first step.
    pub fn new(chain: Arc<Chain>) -> Self {
        Self {
            state: vec![0; chain.width()],
            sums: vec![0.0; 2 * chain.clocks().len().next_power_of_two()],
            chain,
        }
    }

    pub fn reset(&mut self, state: &[i32]) {
        self.state.copy_from_slice(state);
        let leaves = self.sums.len() / 2;
        for (leaf, clock) in self.sums[leaves..].iter_mut().zip(self.chain.clocks()) {
            *leaf = clock.rate(state);
        }
        for at in (1..leaves).rev() {
            self.sums[at] = self.sums[2 * at] + self.sums[2 * at + 1];
        }
    }

    #[inline]
    pub fn chain(&self) -> &Chain {
        &self.chain
    }

    #[inline]
    pub fn state(&self) -> &[i32] {
        &self.state
    }

    /// The total rate of the moves out of the current state.
    #[inline]
    pub fn rate(&self) -> f64 {
        self.sums[1]
    }

    /// Makes one transition, and returns it.
    #[inline]
    pub fn step(&mut self, stream: &mut Stream) -> &Transition {
        let (chain, state, sums) = (&*self.chain, &mut self.state[..], &mut self.sums[..]);
        let leaves = sums.len() / 2;
        let (mut at, mut left) = (1, stream.uniform() * sums[1]);
        while at < leaves {
            let first = sums[2 * at];
            let goes_on = (left >= first) & (sums[2 * at + 1] > 0.0);
            left -= first * f64::from(goes_on);
            at = 2 * at + usize::from(goes_on);
        }
        let step = chain.choose(state, at - leaves, || stream.uniform());
        chain.apply(state, step);
        for &clock in chain.retimed(step) {
            let (mut at, mut sum) = (
                leaves + clock as usize,
                chain.clock_rate(state, clock as usize),
            );
            sums[at] = sum;
            while at > 1 {
                sum += sums[at ^ 1];
                at /= 2;
                sums[at] = sum;
            }
        }
        step
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::chain::tests::intricate;

    #[test]
    fn steps_have_the_rates_of_the_chains_moves() {
        let chain = Arc::new(intricate());
        let mut simulator = Simulator::new(chain.clone());
        let (mut stream, mut moves) = (Stream::new(4, 0), Vec::new());
        let mut counts = vec![[0.0_f64; 2]; chain.transitions().len()];
        simulator.reset(&vec![0; chain.width()]);
        for _ in 0..50_000 {
            chain.moves(simulator.state(), &mut moves);
            let total: f64 = moves.iter().map(|step| step.rate).sum();
            assert!((simulator.rate() / total - 1.0).abs() < 1e-12);
            (moves.iter()).for_each(|step| counts[step.id as usize][0] += step.rate / total);
            counts[simulator.step(&mut stream).id as usize][1] += 1.0;
        }
        for [expected, seen] in counts {
            assert!((seen - expected).abs() < 4.5 * expected.sqrt());
        }
    }
}
