//! How one particle moves under the network's own law.
//!
//! A particle's state is the chain's, and one further slot that stands for the outside. Each
//! step reports the slots that a job left and entered; both are the outside if none moved.

use crate::alias::Alias;
use crate::chain::declaration::Count;
use crate::chain::{Chain, Move};
use crate::random::Stream;

/// What the outside slot holds, so that it never runs dry.
pub const OUTSIDE: i32 = 1 << 30;
/// Uniformisation is used while arrivals make at least this share of the steps, per node.
const LEAST_ARRIVAL_SHARE: f64 = 0.02;

pub trait Motion {
    fn step(&mut self, state: &mut [i32], stream: &mut Stream) -> (usize, usize);
}

/// The jump chain of any network.
pub struct Jumps<'a> {
    pub chain: &'a Chain,
    pub moves: Vec<Move>,
}

impl Motion for Jumps<'_> {
    #[inline]
    fn step(&mut self, state: &mut [i32], stream: &mut Stream) -> (usize, usize) {
        self.chain.moves(state, &mut self.moves);
        let rates = self.moves.iter().map(|step| step.rate);
        let chosen = self.moves[stream.choose(rates.clone(), rates.sum())];
        let step = self.chain.transition(chosen.id);
        self.chain.apply(state, step);
        let (from, to) = step.ends();
        let outside = self.chain.width();
        (from.unwrap_or(outside), to.unwrap_or(outside))
    }
}

/// A job moves if `from` has one and `watch` holds fewer than `limit`.
#[derive(Debug, Clone, Copy)]
pub struct Attempt {
    pub from: u32,
    pub to: u32,
    pub watch: u32,
    pub limit: i32,
}

/// The uniformised chain of M/M/1 nodes: a step is one draw and no branch.
pub struct Uniformised(pub Alias<Attempt>);

impl Uniformised {
    /// `None` for a network with other nodes, or one whose idle servers would waste most steps.
    pub fn new(chain: &Chain) -> Option<Self> {
        let outside = chain.len() as u32;
        let attempt = |from, to, (watch, limit)| Attempt {
            from,
            to,
            watch,
            limit,
        };
        let (always, mut attempts, mut arrivals) = ((outside, i32::MAX), Vec::new(), 0.0);
        if chain.width() > chain.len() || chain.jumps().iter().any(|&jump| jump > 1) {
            return None;
        }
        let full = vec![1; chain.width()];
        for clock in chain.clocks() {
            let is_single = |count: &Count| count.most == 1 && count.offset == 0;
            let steps = &chain.transitions()[clock.transitions()];
            if !(clock.count.iter().all(is_single) && clock.tables.is_empty())
                || steps.iter().any(|step| step.is_guarded() || step.lost)
            {
                return None;
            }
            // A slowed server is one that always works, and one that stops at the threshold.
            let servers = match clock.overrides[..] {
                [] => vec![(clock.speed, always)],
                [rule] if rule.speed <= clock.speed => {
                    let below = (rule.coordinate as u32, rule.threshold);
                    vec![(rule.speed, always), (clock.speed - rule.speed, below)]
                }
                _ => return None,
            };
            chain.each_at_pace(&full, clock, 1.0, |rate, step| {
                let (from, to) = step.ends();
                arrivals += rate * f64::from(from.is_none());
                let [from, to] = [from, to].map(|end| end.map_or(outside, |node| node as u32));
                let ways = servers.iter();
                attempts.extend(ways.map(|&(speed, when)| (rate * speed, attempt(from, to, when))));
            });
        }
        attempts.retain(|&(rate, _)| rate > 0.0);
        let total: f64 = attempts.iter().map(|(rate, _)| rate).sum();
        let is_brisk = arrivals * chain.len() as f64 >= LEAST_ARRIVAL_SHARE * total;
        is_brisk.then(|| Self(Alias::new(&attempts)))
    }
}

impl Motion for &Uniformised {
    #[inline(always)]
    fn step(&mut self, state: &mut [i32], stream: &mut Stream) -> (usize, usize) {
        let attempt = self.0.draw(stream);
        let (from, to) = (attempt.from as usize, attempt.to as usize);
        let moves = (state[from] > 0) & (state[attempt.watch as usize] < attempt.limit);
        state[from] -= i32::from(moves);
        state[to] += i32::from(moves);
        let outside = state.len() - 1;
        std::hint::select_unpredictable(moves, (from, to), (outside, outside))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::chain::declaration::Override;
    use crate::chain::tests::{Node, network};

    #[test]
    fn uniformised_steps_have_the_rates_of_the_chain() {
        let mut first = Node::markovian(1.0, 4.0).routing(1, 0.75);
        first.rules.push(Override {
            coordinate: 1,
            threshold: 3,
            speed: 1.0,
        });
        let chain = network(vec![first, Node::markovian(0.5, 2.5).routing(0, 0.2)]);
        let mut motion = &Uniformised::new(&chain).unwrap();
        let (mut stream, mut moves, draws) = (Stream::new(1, 0), Vec::new(), 200_000);
        for [x1, x2] in [[0, 1], [2, 0], [2, 2], [2, 3]] {
            let mut counts = [[0.0; 3]; 3];
            for _ in 0..draws {
                let (from, to) = motion.step(&mut [x1, x2, OUTSIDE], &mut stream);
                counts[from][to] += 1.0;
            }
            chain.moves(&[x1, x2], &mut moves);
            for step in &moves {
                let (from, to) = chain.transition(step.id).ends();
                let expected = f64::from(draws) * step.rate / 8.0;
                let seen = std::mem::take(&mut counts[from.unwrap_or(2)][to.unwrap_or(2)]);
                assert!((seen - expected).abs() < 4.5 * expected.sqrt());
            }
            assert_eq!(counts.as_flattened()[..8], [0.0; 8]);
        }
    }
}
