//! States that no transition leads to: the start of a run, and a state with one queue changed.

use super::{Chain, Draw, Kind};
use crate::error::{Result, require};
use crate::random::Stream;

impl Draw {
    fn add(&self, copies: i32, stream: &mut Stream, state: &mut [i32]) {
        if let [(_, at, change)] = self.outcomes[..] {
            state[at] += copies * change;
            return;
        }
        for _ in 0..copies {
            let shares = self.outcomes.iter().map(|outcome| outcome.0);
            let (_, at, change) = self.outcomes[stream.choose(shares, 1.0)];
            state[at] += change;
        }
    }
}

impl Chain {
    /// The independent parts of the law of a start.
    pub fn draws(&self) -> &[Draw] {
        &self.draws
    }

    /// Checks that `lengths` can begin a run.
    pub fn validate_start(&self, lengths: &[i32]) -> Result<()> {
        let fits = |(at, length): (usize, &i32)| (0..=self.coordinates[at].bound).contains(length);
        require(
            lengths.len() == self.len() && lengths.iter().enumerate().all(fits),
            "a start needs one length per node, within its capacity",
        )
    }

    /// Whether [`draw_start`](Self::draw_start) has phases to draw.
    pub fn has_phases(&self) -> bool {
        !self.draws.is_empty()
    }

    /// Writes a state with these lengths: phases as declared, no job blocked, and latches
    /// on only at or above their thresholds.
    pub fn draw_start(&self, lengths: &[i32], stream: &mut Stream, state: &mut [i32]) {
        state[..self.len()].copy_from_slice(lengths);
        state[self.len()..self.width()].fill(0);
        for draw in &self.draws {
            draw.add(draw.copies(lengths), stream, state);
        }
        self.update_latches(state);
    }

    /// Brings the length of `node` as near to `wanted` as the rest of the state allows.
    /// Only waiting jobs are removed, and an added job that finds a server starts afresh.
    pub fn resize(&self, state: &mut [i32], node: usize, wanted: i32, stream: &mut Stream) {
        let (length, mut least) = (state[node], 0);
        for (coordinate, &value) in self.coordinates.iter().zip(&*state) {
            match coordinate.kind {
                // A node for which jobs wait is full.
                Kind::Blocked if coordinate.watch == Some(node) && value > 0 => return,
                Kind::Blocked | Kind::InService if coordinate.node == node => least += value,
                _ => {}
            }
        }
        let mut most = self.coordinates[node].bound;
        for limit in &self.limits {
            let own = limit.form.iter().find(|term| term.0 == node);
            if let Some(((_, weight), high)) = own.zip(limit.high) {
                most = most.min(length + ((high - limit.value(state)) / weight) as i32);
            }
        }
        let served = (self.draws.iter()).find(|draw| draw.copies.coordinate == Some(node));
        let before = served.map_or(0, |draw| draw.copies(state));
        state[node] = wanted.min(most).max(least);
        if let Some(draw) = served {
            draw.add(draw.copies(state) - before, stream, state);
        }
        self.update_latches(state);
    }
}
