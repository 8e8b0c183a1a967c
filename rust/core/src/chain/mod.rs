//! The continuous-time Markov chain of an open queueing network.
//!
//! A state is a slice of [`Chain::width`] integers. The queue lengths come first,
//! one per node. After them, only where a node needs them, stand the phase of its
//! source, the count of jobs in each phase of service, and one latch (0 or 1) for
//! each slowdown rule with hysteresis. This module is the one definition of what a
//! network does; faster loops compile it into tables.

mod goal;
mod moves;
mod spec;

pub use goal::{Fate, Goal, Until};
pub use moves::{Event, Move, digested};
pub use spec::{Arrivals, Node, Rule, Service};

use crate::error::{Result, require};
use crate::random::Stream;
use moves::Shortcuts;

/// Where a node's further coordinates lie in the state.
#[derive(Debug, Clone)]
pub struct Places {
    /// The phase of a modulated source.
    pub arrival_phase: Option<usize>,
    /// The first of the counts of jobs in service, one per phase.
    pub service_phases: Option<usize>,
    /// The latch of each rule that has one.
    pub latches: Vec<Option<usize>>,
}

/// A compiled network.
#[derive(Debug, Clone)]
pub struct Chain {
    nodes: Vec<Node>,
    places: Vec<Places>,
    latches: Vec<(usize, Rule)>,
    shortcuts: Vec<Shortcuts>,
    width: usize,
}

impl Chain {
    pub fn new(nodes: Vec<Node>) -> Result<Self> {
        require(!nodes.is_empty(), "a network needs a node")?;
        let mut width = nodes.len();
        let mut reserve = |needed: bool, count: usize| {
            needed.then(|| {
                width += count;
                width - count
            })
        };
        let mut places = Vec::new();
        let mut latches = Vec::new();
        for node in &nodes {
            node.validate(nodes.len())?;
            let phases = node.service.initial.len();
            let place = Places {
                arrival_phase: reserve(node.arrivals.rates.len() > 1, 1),
                service_phases: reserve(phases > 1, phases),
                latches: node
                    .rules
                    .iter()
                    .map(|rule| reserve(rule.has_memory(), 1))
                    .collect(),
            };
            for (latch, rule) in place.latches.iter().zip(&node.rules) {
                latches.extend(latch.map(|at| (at, rule.clone())));
            }
            places.push(place);
        }
        Ok(Self {
            shortcuts: (0..nodes.len())
                .map(|at| Shortcuts::new(&nodes, at))
                .collect(),
            nodes,
            places,
            latches,
            width,
        })
    }

    /// The number of nodes.
    #[expect(clippy::len_without_is_empty, reason = "a chain always has a node")]
    #[inline]
    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    /// The number of coordinates of a state.
    #[inline]
    pub fn width(&self) -> usize {
        self.width
    }

    #[inline]
    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    #[inline]
    pub fn places(&self) -> &[Places] {
        &self.places
    }

    /// The rate of one server of `node`: the lowest of its active rules, else its own.
    #[inline]
    pub fn service_rate(&self, state: &[i32], node: usize) -> f64 {
        let spec = &self.nodes[node];
        let mut lowest = f64::INFINITY;
        for (rule, latch) in spec.rules.iter().zip(&self.places[node].latches) {
            let is_on = latch.map_or(state[rule.watch] >= rule.threshold, |at| state[at] == 1);
            if is_on && rule.service_rate < lowest {
                lowest = rule.service_rate;
            }
        }
        if lowest.is_finite() {
            lowest
        } else {
            spec.service_rate
        }
    }

    /// The latches that one move could trip: each one's coordinate, the node that it
    /// watches, and the change, of both, that would do it.
    #[inline]
    pub fn poised_latches(&self, state: &[i32]) -> impl Iterator<Item = (usize, usize, i32)> {
        self.latches.iter().filter_map(|(at, rule)| {
            let (edge, change) = match state[*at] {
                0 => (rule.threshold, 1),
                _ => (rule.resume, -1),
            };
            (state[rule.watch] + change == edge).then_some((*at, rule.watch, change))
        })
    }

    /// Turns each latch on or off where the lengths decide it.
    #[inline]
    pub fn update_latches(&self, state: &mut [i32]) {
        for (at, rule) in &self.latches {
            if state[rule.watch] >= rule.threshold {
                state[*at] = 1;
            } else if state[rule.watch] <= rule.resume {
                state[*at] = 0;
            }
        }
    }

    /// Checks that `lengths` can begin a run.
    pub fn validate_start(&self, lengths: &[i32]) -> Result<()> {
        let fits = |(&length, node): (&i32, &Node)| {
            length >= 0 && node.capacity.is_none_or(|capacity| length <= capacity)
        };
        require(
            lengths.len() == self.len() && lengths.iter().zip(&self.nodes).all(fits),
            "a start needs one length per node, within its capacity",
        )
    }

    /// Whether [`draw_start`](Self::draw_start) has phases to draw.
    pub fn has_phases(&self) -> bool {
        self.width > self.len() + self.latches.len()
    }

    /// Writes a state with these lengths: services fresh, sources in their
    /// stationary law, and latches on only at or above their thresholds.
    pub fn draw_start(&self, lengths: &[i32], stream: &mut Stream, state: &mut [i32]) {
        state[..self.len()].copy_from_slice(lengths);
        state[self.len()..self.width].fill(0);
        for ((node, place), &length) in self.nodes.iter().zip(&self.places).zip(lengths) {
            if let Some(at) = place.arrival_phase {
                state[at] = stream.choose(node.arrivals.stationary.iter().copied(), 1.0) as i32;
            }
            if let Some(first) = place.service_phases {
                for _ in 0..length.min(node.servers) {
                    state[first + stream.choose(node.service.initial.iter().copied(), 1.0)] += 1;
                }
            }
        }
        self.update_latches(state);
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;

    /// Every feature at once: phases, two servers, a self-route, a capacity and a latch.
    pub(crate) fn intricate() -> Chain {
        let mut first = Node::markovian(0.0, 1.0).routing(0, 0.2).routing(1, 0.7);
        first.arrivals = Arrivals {
            rates: vec![0.2, 2.0],
            switch_rates: vec![vec![0.0, 0.1], vec![0.3, 0.0]],
            stationary: vec![0.75, 0.25],
        };
        first.service = Service {
            initial: vec![0.5, 0.5],
            switch_rates: vec![vec![0.0, 1.5], vec![0.0, 0.0]],
            exit_rates: vec![0.0, 1.5],
        };
        first.servers = 2;
        first.rules.push(Rule {
            watch: 1,
            threshold: 4,
            resume: 1,
            service_rate: 0.1,
        });
        let mut second = Node::markovian(0.3, 0.8);
        second.capacity = Some(5);
        Chain::new(vec![first, second]).unwrap()
    }

    #[test]
    fn a_long_walk_keeps_the_coordinates_consistent() {
        let chain = intricate();
        let first = chain.places()[0].service_phases.unwrap();
        let latch = chain.places()[0].latches[0].unwrap();
        let mut stream = Stream::new(1, 0);
        let mut state = vec![0; chain.width()];
        chain.draw_start(&[3, 2], &mut stream, &mut state);
        let (mut moves, mut losses, mut remembered) = (Vec::new(), 0, 0);
        for _ in 0..100_000 {
            assert_eq!(state[first] + state[first + 1], state[0].min(2));
            assert!(state.iter().all(|&value| value >= 0) && state[1] <= 5);
            assert!(state[1] < 4 || state[latch] == 1);
            assert!(state[1] > 1 || state[latch] == 0);
            remembered += i32::from(state[1] < 4 && state[latch] == 1);
            chain.moves(&state, &mut moves);
            assert!(moves.len() <= chain.most_moves());
            let total = moves.iter().map(|step| step.rate).sum();
            let step = moves[stream.choose(moves.iter().map(|step| step.rate), total)];
            losses += i32::from(step.lost);
            chain.apply(&mut state, &step);
        }
        assert!(losses > 0 && remembered > 0);
    }

    #[test]
    fn a_job_routed_to_its_own_full_node_is_not_lost() {
        let mut node = Node::markovian(0.0, 1.0).routing(0, 0.5);
        node.capacity = Some(1);
        let chain = Chain::new(vec![node]).unwrap();
        let mut moves = Vec::new();
        chain.moves(&[1], &mut moves);
        assert_eq!(moves[0].event, Event::Transfer { from: 0, to: 0 });
        assert!(!moves[0].lost && moves[0].edits().is_empty());
    }
}
