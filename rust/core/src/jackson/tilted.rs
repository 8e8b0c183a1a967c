//! A constant tilt of a Jackson network, in force while one target is busy.
//!
//! A move's rate is multiplied by exp(tilt of its destination − tilt of its origin), whether
//! or not the job finds room. The walk is the jump chain: an idle server makes no step.

use std::sync::Arc;

use serde::Deserialize;

use super::law::{Marginal, Station};
use super::{Edge, validate_edges};
use crate::chain::{Chain, Clock, Goal, Move, Until};
use crate::error::{Result, require};
use crate::random::Stream;
use crate::scheme::{Branches, Scheme};

/// Where runs begin.
#[derive(Debug, Clone, Default, Deserialize)]
pub struct Start {
    pub lengths: Vec<i32>,
    /// Nodes whose lengths are drawn from their stationary laws instead.
    pub stationary: Vec<(usize, Station)>,
}

pub struct Tilted {
    chain: Arc<Chain>,
    goal: Goal,
    lengths: Vec<i32>,
    drawn: Vec<(usize, Marginal)>,
    /// For each node, and then 0 for the outside.
    pub(super) tilt: Vec<f64>,
    /// At the network's own rates.
    pub(super) edges: Vec<Edge>,
}

impl Tilted {
    pub fn new(chain: Arc<Chain>, goal: Goal, start: Start, mut tilt: Vec<f64>) -> Result<Self> {
        goal.validate(&chain)?;
        chain.validate_start(&start.lengths)?;
        let outside = chain.len();
        let is_plain = |clock: &Clock| {
            (clock.count.iter()).all(|count| count.most == 1 && count.offset == 0)
                && clock.overrides.is_empty()
                && clock.tables.is_empty()
        };
        require(
            chain.width() == outside && chain.clocks().iter().all(is_plain),
            "a constant tilt needs a Jackson network of single servers",
        )?;
        require(
            goal.targets.len() == 1 && goal.until == Until::NodesEmpty && goal.level > 0,
            "a constant tilt needs one target and its busy period",
        )?;
        require(
            tilt.len() == outside
                && tilt.iter().all(|value| value.is_finite())
                && start.stationary.iter().all(|&(node, _)| node < outside),
            "a tilt needs a finite value per node, and a start known nodes",
        )?;
        let mut moves = Vec::new();
        chain.moves(&vec![1; outside], &mut moves);
        let edges: Vec<Edge> = moves.iter().map(|step| edge(&chain, step)).collect();
        validate_edges(&edges, outside)?;
        tilt.push(0.0);
        let drawn = (start.stationary.iter())
            .map(|&(node, station)| Ok((node, Marginal::new(station)?)))
            .collect::<Result<_>>()?;
        Ok(Self {
            chain,
            goal,
            lengths: start.lengths,
            drawn,
            tilt,
            edges,
        })
    }

    pub(super) fn target(&self) -> usize {
        self.goal.targets[0]
    }

    pub(super) fn tilted(&self, edge: &Edge) -> Edge {
        let rate = edge.rate * (self.tilt[edge.to] - self.tilt[edge.from]).exp();
        Edge { rate, ..*edge }
    }

    fn sampled_rate(&self, state: &[i32], step: &Move) -> f64 {
        match state[self.target()] {
            0 => step.rate,
            _ => self.tilted(&edge(&self.chain, step)).rate,
        }
    }
}

fn edge(chain: &Chain, step: &Move) -> Edge {
    let (from, to) = chain.transition(step.id).event.route();
    Edge {
        from: from.unwrap_or(chain.len()),
        to: to.unwrap_or(chain.len()),
        rate: step.rate,
    }
}

impl Scheme for Tilted {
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
        let sampled_total: f64 = (moves.iter())
            .map(|step| self.sampled_rate(state, step))
            .sum();
        for step in &moves {
            let sampled = self.sampled_rate(state, step) / sampled_total;
            branches.push(state, step.rate / total, sampled, |next| {
                self.chain.apply(next, self.chain.transition(step.id));
                self.goal.fate(&self.chain, state, next)
            });
        }
        branches.moves = moves;
    }

    fn fixed_start(&self) -> Option<Vec<i32>> {
        self.drawn.is_empty().then(|| self.lengths.clone())
    }

    #[inline]
    fn draw_start(&self, stream: &mut Stream, state: &mut [i32]) -> f64 {
        state[..self.lengths.len()].copy_from_slice(&self.lengths);
        for (node, marginal) in &self.drawn {
            state[*node] = marginal.draw(stream);
        }
        0.0
    }

    fn start_mass(&self, state: &[i32]) -> Option<f64> {
        let mut expected = self.lengths.clone();
        let mut log_mass = 0.0;
        for (node, marginal) in &self.drawn {
            expected[*node] = state[*node];
            log_mass += marginal.log_probability(state[*node] as usize);
        }
        Some(f64::from(expected == state) * log_mass.exp())
    }
}
