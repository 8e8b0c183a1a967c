//! Importance sampling as a walk with two laws.
//!
//! A [`Scheme`] lists, for any state, the branches of one step with their
//! probabilities p under the network's own law and q under the sampling law. The
//! walkers draw from q and multiply up p / q; the variance audit solves the same
//! walk with weights p² / q. A scheme may append coordinates of its own, such as
//! the phase of a phased measure, to the chain's state.

use std::sync::Arc;

use crate::chain::{Chain, Fate, Goal, Move};
use crate::error::Result;
use crate::random::Stream;

/// One way for a step to go. A self-loop is a branch whose state is unchanged.
#[derive(Debug, Clone, Copy)]
pub struct Branch {
    /// Its probability under the network's own law.
    pub original: f64,
    /// Its probability under the sampling law; these add up to 1.
    pub sampled: f64,
    pub fate: Fate,
}

/// The branches out of one state, with the states that they lead to. Reused between calls.
#[derive(Debug, Default)]
pub struct Branches {
    branches: Vec<Branch>,
    states: Vec<i32>,
    /// Scratch space for [`Chain::moves`].
    pub moves: Vec<Move>,
}

impl Branches {
    pub fn clear(&mut self) {
        self.branches.clear();
        self.states.clear();
    }

    /// Adds a branch from `state`. `change` edits a copy of it and tells its fate.
    #[inline]
    pub fn push(
        &mut self,
        state: &[i32],
        original: f64,
        sampled: f64,
        change: impl FnOnce(&mut [i32]) -> Fate,
    ) {
        let at = self.states.len();
        self.states.extend_from_slice(state);
        let fate = change(&mut self.states[at..]);
        self.branches.push(Branch {
            original,
            sampled,
            fate,
        });
    }

    pub fn as_slice(&self) -> &[Branch] {
        &self.branches
    }

    /// The state that branch `index` leads to.
    #[inline]
    pub fn state(&self, index: usize) -> &[i32] {
        let width = self.states.len() / self.branches.len();
        &self.states[index * width..][..width]
    }
}

/// A sampling law for one overflow question.
pub trait Scheme: Send + Sync {
    fn chain(&self) -> &Chain;

    fn goal(&self) -> &Goal;

    /// The number of coordinates of a state: the chain's, then the scheme's own.
    fn width(&self) -> usize {
        self.chain().width()
    }

    /// The most branches that any state has; it sizes the walker's table.
    fn most_branches(&self) -> usize;

    /// Replaces `branches` with those out of `state`. A pure function of the state.
    fn branches(&self, state: &[i32], branches: &mut Branches);

    /// The state in which every run starts, unless that is random.
    fn fixed_start(&self) -> Option<Vec<i32>>;

    /// Writes a start and returns the logarithm of its likelihood ratio.
    /// Called only where there is no fixed start.
    fn draw_start(&self, stream: &mut Stream, state: &mut [i32]) -> f64;

    /// p² / q of starting in `state`, for the audit of a random start; `None` where unknown.
    fn start_mass(&self, _state: &[i32]) -> Option<f64> {
        None
    }
}

/// The network's own jump chain: plain simulation.
pub struct Plain {
    chain: Arc<Chain>,
    goal: Goal,
    lengths: Vec<i32>,
}

impl Plain {
    pub fn new(chain: Arc<Chain>, goal: Goal, lengths: Vec<i32>) -> Result<Self> {
        goal.validate(&chain)?;
        chain.validate_start(&lengths)?;
        Ok(Self {
            chain,
            goal,
            lengths,
        })
    }
}

impl Scheme for Plain {
    fn chain(&self) -> &Chain {
        &self.chain
    }

    fn goal(&self) -> &Goal {
        &self.goal
    }

    fn most_branches(&self) -> usize {
        self.chain.most_moves()
    }

    fn branches(&self, state: &[i32], branches: &mut Branches) {
        branches.clear();
        let mut moves = std::mem::take(&mut branches.moves);
        self.chain.moves(state, &mut moves);
        let total: f64 = moves.iter().map(|step| step.rate).sum();
        for step in &moves {
            let probability = step.rate / total;
            branches.push(state, probability, probability, |next| {
                self.chain.apply(next, self.chain.transition(step.id));
                self.goal.fate(&self.chain, state, next)
            });
        }
        branches.moves = moves;
    }

    fn fixed_start(&self) -> Option<Vec<i32>> {
        (!self.chain.has_phases()).then(|| {
            let mut state = vec![0; self.chain.width()];
            self.draw_start(&mut Stream::new(0, 0), &mut state);
            state
        })
    }

    fn draw_start(&self, stream: &mut Stream, state: &mut [i32]) -> f64 {
        self.chain.draw_start(&self.lengths, stream, state);
        0.0
    }
}
