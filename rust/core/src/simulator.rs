//! The network under its own law, at a cost per step that barely grows with its size.

use std::sync::Arc;

use crate::chain::{Chain, Event, Move};
use crate::random::Stream;

/// One trajectory. Each node's total rate is a leaf of a tree of sums, so a step
/// lists the moves of one node only, and renews the leaves that the move touches.
pub struct Simulator {
    chain: Arc<Chain>,
    state: Vec<i32>,
    /// Entry k is the sum of entries 2k and 2k + 1; the leaves fill the upper half.
    sums: Vec<f64>,
    /// Per node and phase: the rate at which its source does anything.
    source_rates: Vec<Vec<f64>>,
    /// Per node and phase: the rate at which a service at speed 1 leaves that phase.
    phase_rates: Vec<Vec<f64>>,
    /// Per node: the nodes whose rules watch it, and the lengths that can turn each rule.
    watchers: Vec<Vec<(usize, [i32; 2])>>,
    /// Per node: the rate of one server under the rules that are on.
    speeds: Vec<f64>,
    /// The moves of one node, each with the sum of the rates up to it.
    moves: Vec<(f64, Move)>,
}

fn leaving(own: &[f64], switches: &[Vec<f64>]) -> Vec<f64> {
    let total = |(rate, row): (&f64, &Vec<f64>)| rate + row.iter().sum::<f64>();
    own.iter().zip(switches).map(total).collect()
}

impl Simulator {
    /// Call [`reset`](Self::reset) before the first step.
    pub fn new(chain: Arc<Chain>) -> Self {
        let nodes = chain.nodes();
        let mut watchers = vec![Vec::new(); nodes.len()];
        for (at, node) in nodes.iter().enumerate() {
            for rule in &node.rules {
                watchers[rule.watch].push((at, [rule.resume, rule.threshold]));
            }
        }
        Self {
            state: vec![0; chain.width()],
            sums: vec![0.0; 2 * nodes.len().next_power_of_two()],
            source_rates: (nodes.iter())
                .map(|node| leaving(&node.arrivals.rates, &node.arrivals.switch_rates))
                .collect(),
            phase_rates: (nodes.iter())
                .map(|node| leaving(&node.service.exit_rates, &node.service.switch_rates))
                .collect(),
            watchers,
            speeds: vec![0.0; nodes.len()],
            moves: Vec::new(),
            chain,
        }
    }

    pub fn reset(&mut self, state: &[i32]) {
        self.state.copy_from_slice(state);
        let leaves = self.sums.len() / 2;
        for node in 0..self.chain.len() {
            self.speeds[node] = self.chain.service_rate(state, node);
            self.sums[leaves + node] = self.node_rate(node);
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

    /// Makes one move, and returns it; its `rate` is not meant to be read.
    #[inline]
    pub fn step(&mut self, stream: &mut Stream) -> &Move {
        let leaves = self.sums.len() / 2;
        let (mut at, mut left) = (1, stream.uniform() * self.rate());
        while at < leaves {
            let first = self.sums[2 * at];
            let goes_on = (left >= first) & (self.sums[2 * at + 1] > 0.0);
            left -= first * f64::from(goes_on);
            at = 2 * at + usize::from(goes_on);
        }
        let (node, mut total) = (at - leaves, 0.0);
        self.moves.clear();
        self.chain.each_move(&self.state, node, |rate, step| {
            total += rate;
            self.moves.push((total, *step));
        });
        let earlier = &self.moves[..self.moves.len() - 1];
        let chosen: usize = earlier.iter().map(|way| usize::from(way.0 <= left)).sum();
        let step = &self.moves[chosen].1;
        self.chain.apply(&mut self.state, step);
        if let Event::Transfer { to, .. } = step.event {
            self.renew_with_watchers(to);
        }
        self.renew_with_watchers(node);
        &self.moves[chosen].1
    }

    #[inline(always)]
    fn renew_with_watchers(&mut self, node: usize) {
        for index in 0..self.watchers[node].len() {
            let (watcher, turning) = self.watchers[node][index];
            if turning.contains(&self.state[node]) {
                self.speeds[watcher] = self.chain.service_rate(&self.state, watcher);
                self.renew(watcher);
            }
        }
        self.renew(node);
    }

    #[inline(always)]
    fn renew(&mut self, node: usize) {
        let mut at = self.sums.len() / 2 + node;
        let mut sum = self.node_rate(node);
        self.sums[at] = sum;
        while at > 1 {
            sum += self.sums[at ^ 1];
            at /= 2;
            self.sums[at] = sum;
        }
    }

    #[inline(always)]
    fn node_rate(&self, node: usize) -> f64 {
        let (state, places) = (&self.state, &self.chain.places()[node]);
        let phase = places.arrival_phase.map_or(0, |at| state[at] as usize);
        let work = match places.service_phases {
            None => f64::from(state[node].min(self.chain.nodes()[node].servers)),
            Some(first) => (self.phase_rates[node].iter().zip(&state[first..]))
                .map(|(rate, &count)| rate * f64::from(count))
                .sum(),
        };
        self.source_rates[node][phase] + work * self.speeds[node]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::chain::tests::intricate;

    #[test]
    fn the_kept_rate_is_always_that_of_the_chains_moves() {
        let chain = Arc::new(intricate());
        let mut simulator = Simulator::new(chain.clone());
        let (mut stream, mut moves) = (Stream::new(4, 0), Vec::new());
        simulator.reset(&vec![0; chain.width()]);
        for _ in 0..50_000 {
            chain.moves(simulator.state(), &mut moves);
            let total: f64 = moves.iter().map(|step| step.rate).sum();
            assert!((simulator.rate() / total - 1.0).abs() < 1e-12);
            simulator.step(&mut stream);
        }
    }
}
