//! The law of the first state, listed so that its rare phases can be drawn on purpose.
//!
//! A start is made by one independent draw after another. Their tree of outcomes is followed
//! along its likeliest branches, and cut everywhere else. The leaves, whole states and
//! unfinished ones, partition the law exactly, and every outcome of a draw is in some leaf.

use std::sync::Arc;

use crate::chain::Chain;
use crate::error::Result;
use crate::random::Stream;
use crate::states::States;

/// The coordinates of all the leaves together: 16 MB.
const MOST_COORDINATES: usize = 4_000_000;
/// The share of a tilted law that is even over the leaves, which exposes a wrong tilt.
const EVEN_SHARE: f64 = 0.05;

#[derive(Debug, Clone, Copy)]
struct Leaf {
    probability: f64,
    /// The draws that it has behind it.
    depth: usize,
}

pub struct StartLaw {
    chain: Arc<Chain>,
    /// The number of each draw that has several outcomes, once for each of its copies.
    draws: Vec<usize>,
    leaves: Vec<Leaf>,
    states: Vec<i32>,
}

impl StartLaw {
    /// The starts with these `lengths`, in about `most_leaves` parts at most.
    pub fn new(chain: Arc<Chain>, lengths: &[i32], most_leaves: usize) -> Result<Self> {
        chain.validate_start(lengths)?;
        let mut root = lengths.to_vec();
        root.resize(chain.width(), 0);
        chain.update_latches(&mut root);
        let mut draws = Vec::new();
        for (number, draw) in chain.draws().iter().enumerate() {
            match draw.outcomes[..] {
                [(_, at, change)] => root[at] += draw.copies(lengths) * change,
                _ => draws.extend((0..draw.copies(lengths)).map(|_| number)),
            }
        }
        // The rarest come first, since the tree may be too deep to follow to its end.
        let rarest = |&number: &usize| {
            let shares = chain.draws()[number].outcomes.iter().map(|each| each.0);
            shares.fold(1.0, f64::min)
        };
        draws.sort_by(|a, b| rarest(a).total_cmp(&rarest(b)));
        let mut law = Self {
            chain,
            draws,
            leaves: Vec::new(),
            states: Vec::new(),
        };
        law.branch(root, most_leaves.min(MOST_COORDINATES / law.chain.width()));
        Ok(law)
    }

    fn branch(&mut self, root: Vec<i32>, most_leaves: usize) {
        let chain = self.chain.clone();
        let outcomes = |number: usize| &chain.draws()[number].outcomes;
        let forks: usize = self.draws.iter().map(|&at| outcomes(at).len() - 1).sum();
        let beam = (most_leaves / forks.max(1)).max(1);
        let (mut branches, mut depth) = (vec![(1.0, root)], 0);
        while depth < self.draws.len() && self.leaves.len() < most_leaves {
            let (mut distinct, mut grown) = (States::new(chain.width()), Vec::new());
            for (probability, state) in &branches {
                for &(share, at, change) in outcomes(self.draws[depth]) {
                    let mut state = state.clone();
                    state[at] += change;
                    let (id, is_new) = distinct.insert(&state);
                    grown.extend(is_new.then_some((0.0, state)));
                    grown[id as usize].0 += probability * share;
                }
            }
            depth += 1;
            grown.sort_by(|a, b| b.0.total_cmp(&a.0));
            self.add_leaves(grown.split_off(beam.min(grown.len())), depth);
            branches = grown;
        }
        self.add_leaves(branches, depth);
    }

    fn add_leaves(&mut self, branches: Vec<(f64, Vec<i32>)>, depth: usize) {
        for (probability, state) in branches.into_iter().filter(|branch| branch.0 > 0.0) {
            self.leaves.push(Leaf { probability, depth });
            self.states.extend(state);
        }
    }

    /// Writes a state of one leaf.
    fn finish(&self, leaf: usize, stream: &mut Stream, state: &mut [i32]) {
        state.copy_from_slice(&self.states[leaf * state.len()..][..state.len()]);
        for &number in &self.draws[self.leaves[leaf].depth..] {
            let outcomes = &self.chain.draws()[number].outcomes;
            let (_, at, change) = outcomes[stream.choose(outcomes.iter().map(|each| each.0), 1.0)];
            state[at] += change;
        }
    }

    /// Shows one state of each leaf, after that leaf's probability.
    pub fn each(&self, stream: &mut Stream, mut visit: impl FnMut(f64, &[i32])) {
        let mut state = vec![0; self.chain.width()];
        for (number, leaf) in self.leaves.iter().enumerate() {
            self.finish(number, stream, &mut state);
            visit(leaf.probability, &state);
        }
    }

    /// Leaves drawn by their probabilities for a `plain` share of the starts, and otherwise
    /// by those times exp(`log_value`).
    pub fn tilted(self, plain: f64, mut log_value: impl FnMut(&[i32]) -> f64) -> Starts {
        let mut logs = Vec::new();
        self.each(&mut Stream::new(0, 0), |probability, state| {
            logs.push(probability.ln() + log_value(state));
        });
        let best = logs.iter().copied().fold(f64::MIN, f64::max);
        let total: f64 = logs.iter().map(|log| (log - best).exp()).sum();
        let odds = logs.iter().zip(&self.leaves).map(|(log, leaf)| {
            let tilted = (log - best).exp() / total.max(1.0) + EVEN_SHARE / logs.len() as f64;
            plain * leaf.probability + (1.0 - plain) * tilted
        });
        let odds: Vec<f64> = odds.collect();
        let sum: f64 = odds.iter().sum();
        let weight = |(odds, leaf): (&f64, &Leaf)| (leaf.probability * sum / odds).ln();
        let cumulative = odds.iter().scan(0.0, |so_far, odds| {
            *so_far += odds / sum;
            Some(*so_far)
        });
        Starts {
            log_weights: odds.iter().zip(&self.leaves).map(weight).collect(),
            cumulative: cumulative.take(odds.len() - 1).collect(),
            law: self,
        }
    }
}

/// Draws starts by importance sampling.
pub struct Starts {
    law: StartLaw,
    /// The chance of the leaves up to each one, but for the last.
    cumulative: Vec<f64>,
    log_weights: Vec<f64>,
}

impl Starts {
    /// Writes a start, and returns the logarithm of its likelihood ratio.
    pub fn draw(&self, stream: &mut Stream, state: &mut [i32]) -> f64 {
        let mut leaf = 0;
        if !self.cumulative.is_empty() {
            let share = stream.uniform();
            leaf = self.cumulative.partition_point(|&so_far| so_far <= share);
        }
        self.law.finish(leaf, stream, state);
        self.log_weights[leaf]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::chain::tests::intricate;

    #[test]
    fn weighted_starts_have_the_declared_law_however_the_tree_is_cut() {
        const DRAWS: usize = 40_000;
        let (chain, lengths) = (Arc::new(intricate()), [3, 2]);
        let (mut stream, mut state) = (Stream::new(5, 0), vec![0; chain.width()]);
        let score = |state: &[i32]| f64::from((1..).zip(state).map(|(k, x)| k * x).sum::<i32>());
        let mut moments = |draw: &dyn Fn(&mut Stream, &mut [i32]) -> f64| {
            let values = (0..DRAWS).map(|_| draw(&mut stream, &mut state).exp() * score(&state));
            let (sum, squares) = values.fold((0.0, 0.0), |(a, b), x| (a + x, b + x * x));
            let mean = sum / DRAWS as f64;
            (mean, (squares / DRAWS as f64 - mean * mean) / DRAWS as f64)
        };
        let (plain, noise) = moments(&|stream, state| {
            chain.draw_start(&lengths, stream, state);
            0.0
        });
        for most_leaves in [0, 1, 3, 100] {
            let law = StartLaw::new(chain.clone(), &lengths, most_leaves).unwrap();
            let starts = law.tilted(0.2, |state| 0.2 * score(state));
            let (mean, variance) = moments(&|stream, state| starts.draw(stream, state));
            assert!((mean - plain).abs() < 4.5 * (noise + variance).sqrt());
        }
    }
}
