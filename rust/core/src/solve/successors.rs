//! The chain's moves together with the states that they lead to.

use crate::chain::{Chain, Event, Move, Transition};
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

    /// Shows each transition out of `state`, with its rate and the state that it leads to.
    #[inline]
    pub fn each(&mut self, state: &[i32], mut visit: impl FnMut(f64, &Transition, &[i32])) {
        let chain = self.chain;
        self.next.copy_from_slice(state);
        for clock in 0..chain.clocks().len() {
            chain.each_of_clock(state, clock, |rate, step| {
                self.follow(state, step);
                visit(rate, step, &self.next);
                if step.may_trip() {
                    self.next.copy_from_slice(state);
                }
                for &(at, _) in step.edits() {
                    self.next[at as usize] = state[at as usize];
                }
            });
        }
    }

    /// Makes a random move. Returns it with the total rate, or `None` if there is no move.
    pub fn draw(&mut self, state: &mut [i32], stream: &mut Stream) -> Option<(Event, f64)> {
        self.chain.moves(state, &mut self.moves);
        let rates = || self.moves.iter().map(|step| step.rate);
        let total = rates().reduce(|sum, rate| sum + rate)?;
        let step = (self.chain).transition(self.moves[stream.choose(rates(), total)].id);
        self.next.copy_from_slice(state);
        self.follow(state, step);
        state.copy_from_slice(&self.next);
        Some((step.event, total))
    }

    /// Takes `next`, which is a copy of `state`, one step on.
    #[inline]
    fn follow(&mut self, state: &[i32], step: &Transition) {
        self.chain.apply(&mut self.next, step);
        for &node in self.saturated {
            self.next[node] = state[node];
        }
    }
}
