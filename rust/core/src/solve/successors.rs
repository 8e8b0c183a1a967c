//! The chain's moves together with the states that they lead to.

use crate::chain::{Chain, Move};
use crate::random::Stream;

pub struct Successors<'a> {
    chain: &'a Chain,
    /// Nodes with an endless backlog: their lengths stay as they are.
    saturated: &'a [usize],
    moves: Vec<Move>,
    next: Vec<i32>,
}

impl<'a> Successors<'a> {
    pub fn new(chain: &'a Chain, saturated: &'a [usize]) -> Self {
        Self {
            chain,
            saturated,
            moves: Vec::new(),
            next: vec![0; chain.width()],
        }
    }

    #[inline]
    pub fn each(&mut self, state: &[i32], mut visit: impl FnMut(&Move, &[i32])) {
        let chain = self.chain;
        for node in 0..chain.len() {
            chain.each_move(state, node, |rate, step| {
                self.follow(state, step);
                visit(&step.at_rate(rate), &self.next);
            });
        }
    }

    /// Makes a random move. Returns it with the total rate, or `None` if there is no move.
    pub fn draw(&mut self, state: &mut [i32], stream: &mut Stream) -> Option<(Move, f64)> {
        self.chain.moves(state, &mut self.moves);
        let rates = || self.moves.iter().map(|step| step.rate);
        let total = rates().reduce(|sum, rate| sum + rate)?;
        let at = stream.choose(rates(), total);
        let step = self.moves[at];
        self.follow(state, &step);
        state.copy_from_slice(&self.next);
        Some((step, total))
    }

    #[inline]
    fn follow(&mut self, state: &[i32], step: &Move) {
        self.next.copy_from_slice(state);
        self.chain.apply(&mut self.next, step);
        for &node in self.saturated {
            self.next[node] = state[node];
        }
    }
}
