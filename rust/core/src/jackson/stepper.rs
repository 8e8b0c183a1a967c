//! Two ways to draw a network's next move.
//!
//! A state is the queue lengths and then the outside, a node that never empties.

use super::{Edge, alias};
use crate::random::Stream;

/// The length of the outside at the start of a walk.
pub const OUTSIDE: i32 = 1 << 30;

/// What a step did: it moved `jobs` (0 or 1) along an edge.
#[derive(Debug, Clone, Copy)]
pub struct Hop {
    pub from: usize,
    pub to: usize,
    pub jobs: i32,
}

pub trait Stepper {
    /// Must be called after any change to the state that the stepper did not make.
    fn load(&mut self, state: &[i32]);

    fn step(&mut self, state: &mut [i32], stream: &mut Stream) -> Hop;

    /// Changes the length of one node.
    fn add(&mut self, state: &mut [i32], node: usize, jobs: i32);

    /// The rate of all moves out of the state, where that is known.
    fn total(&self) -> Option<f64>;
}

const DRAW_BITS: u32 = 62;

#[derive(Debug, Clone, Copy)]
struct Bell {
    from: u16,
    to: u16,
    servers: u32,
}

/// The uniformised chain. Every server's clock rings, busy or not, so one fixed alias
/// table serves all states: a step costs the same on any number of nodes, and has no branch.
#[derive(Debug)]
pub struct Clocks {
    slots: Vec<(u64, [Bell; 2])>,
    shift: u32,
    single_servers: bool,
}

impl Clocks {
    /// `servers` includes the outside's.
    pub fn new(edges: &[Edge], servers: &[i32]) -> Self {
        let rates: Vec<f64> = (edges.iter())
            .map(|edge| edge.rate * f64::from(servers[edge.from]))
            .collect();
        let bell = |at: usize| Bell {
            from: edges[at].from as u16,
            to: edges[at].to as u16,
            servers: servers[edges[at].from] as u32,
        };
        let count = edges.len().next_power_of_two();
        let slots = alias::table(&alias::quantise(&rates, DRAW_BITS), count);
        Self {
            slots: (slots.iter())
                .map(|slot| (slot.threshold, slot.outcomes.map(bell)))
                .collect(),
            shift: DRAW_BITS - count.ilog2(),
            single_servers: servers.iter().all(|&count| count == 1),
        }
    }
}

impl Stepper for &Clocks {
    fn load(&mut self, _state: &[i32]) {}

    #[inline(always)]
    fn step(&mut self, state: &mut [i32], stream: &mut Stream) -> Hop {
        let draw = stream.bits() >> (64 - DRAW_BITS);
        let (threshold, bells) = &self.slots[(draw >> self.shift) as usize];
        let bell = bells[usize::from(draw >= *threshold)];
        let server = match self.single_servers {
            true => 0,
            false => stream.below(bell.servers as usize) as i32,
        };
        let (from, to) = (usize::from(bell.from), usize::from(bell.to));
        let jobs = i32::from(state[from] > server);
        state[from] -= jobs;
        state[to] += jobs;
        Hop { from, to, jobs }
    }

    fn add(&mut self, state: &mut [i32], node: usize, jobs: i32) {
        state[node] += jobs;
    }

    fn total(&self) -> Option<f64> {
        None
    }
}

/// The jump chain, from a binary tree of the nodes' present rates. It is slower by the
/// step than [`Clocks`], but spends nothing on idle servers.
#[derive(Debug, Clone)]
pub struct Jumps {
    /// For each node, its destinations with their cumulative rates for one server.
    routes: Vec<Vec<(f64, usize)>>,
    servers: Vec<i32>,
    /// Entry k is the sum of entries 2k and 2k + 1; the second half holds the nodes.
    tree: Vec<f64>,
}

impl Jumps {
    /// `servers` includes the outside's.
    pub fn new(edges: &[Edge], servers: &[i32]) -> Self {
        let mut routes: Vec<Vec<(f64, usize)>> = vec![Vec::new(); servers.len()];
        for edge in edges {
            let before = routes[edge.from].last().map_or(0.0, |route| route.0);
            routes[edge.from].push((before + edge.rate, edge.to));
        }
        Self {
            routes,
            servers: servers.to_vec(),
            tree: vec![0.0; 2 * servers.len().next_power_of_two()],
        }
    }

    #[inline]
    fn rate(&self, node: usize, length: i32) -> f64 {
        let one = self.routes[node].last().map_or(0.0, |route| route.0);
        one * f64::from(length.min(self.servers[node]))
    }

    /// Draws the ends of the next move, without making it.
    #[inline]
    fn choose(&self, stream: &mut Stream) -> (usize, usize) {
        let leaves = self.tree.len() / 2;
        let (mut at, mut left) = (1, stream.uniform() * self.tree[1]);
        while at < leaves {
            // Rounding must not lead into a branch with no rate.
            let right = (left >= self.tree[2 * at]) & (self.tree[2 * at + 1] > 0.0);
            left -= self.tree[2 * at] * f64::from(right);
            at = 2 * at + usize::from(right);
        }
        let routes = &self.routes[at - leaves];
        let last = routes.len() - 1;
        let share = stream.uniform() * routes[last].0;
        let route = routes[..last].partition_point(|route| route.0 <= share);
        (at - leaves, routes[route].1)
    }
}

impl Stepper for Jumps {
    #[inline]
    fn add(&mut self, state: &mut [i32], node: usize, jobs: i32) {
        state[node] += jobs;
        let (mut at, mut sum) = (self.tree.len() / 2 + node, self.rate(node, state[node]));
        if self.tree[at] != sum {
            while at > 0 {
                self.tree[at] = sum;
                sum += self.tree[at ^ 1];
                at /= 2;
            }
        }
    }

    fn total(&self) -> Option<f64> {
        Some(self.tree[1])
    }

    fn load(&mut self, state: &[i32]) {
        let leaves = self.tree.len() / 2;
        for (node, &length) in state.iter().enumerate() {
            self.tree[leaves + node] = self.rate(node, length);
        }
        for at in (1..leaves).rev() {
            self.tree[at] = self.tree[2 * at] + self.tree[2 * at + 1];
        }
    }

    #[inline]
    fn step(&mut self, state: &mut [i32], stream: &mut Stream) -> Hop {
        let (from, to) = self.choose(stream);
        self.add(state, from, -1);
        self.add(state, to, 1);
        Hop { from, to, jobs: 1 }
    }
}
