//! The fate of one extra job in a Jackson network with one finite buffer.
//!
//! Couple the network with a copy that holds one job more. They differ for as long as that job
//! is there, and it moves like one of the lowest priority: only a server that would be idle
//! serves it. The copy loses one more job just when the extra one finds the buffer full.

use std::sync::Arc;

use serde::Deserialize;

use super::STEPS_PER_CHECK;
use super::law::{Marginal, Station};
use crate::chain::Chain;
use crate::control::Control;
use crate::error::{Result, require};
use crate::random::Stream;
use crate::simulator::Simulator;
use crate::tally::Tally;

#[derive(Debug, Clone, Deserialize)]
pub struct ExtraJobSpec {
    /// The node with the buffer. A run begins with it full, and the job just leaving it.
    pub target: usize,
    /// Every other node with traffic; its length is drawn from its stationary law.
    pub stations: Vec<(usize, Station)>,
    /// For each node: its servers, and the rate at which one sends a job to another place.
    pub servers: Vec<(i32, f64)>,
    /// For each node: the other nodes that such a job goes to, with their probabilities.
    /// Otherwise it goes where it can never come back to the target.
    pub routes: Vec<Vec<(usize, f64)>>,
}

/// A run counts 1 if the job leaves without having caused a loss.
pub struct ExtraJob {
    chain: Arc<Chain>,
    spec: ExtraJobSpec,
    marginals: Vec<(usize, Marginal)>,
}

impl ExtraJob {
    pub fn new(chain: Arc<Chain>, spec: ExtraJobSpec) -> Result<Self> {
        let nodes = chain.len();
        let named = (spec.routes.iter().flatten().map(|route| route.0))
            .chain(spec.stations.iter().map(|station| station.0));
        require(
            [chain.width(), spec.servers.len(), spec.routes.len()] == [nodes; 3]
                && named.chain([spec.target]).all(|node| node < nodes),
            "an extra job needs exponential nodes, each with its servers and routes",
        )?;
        let marginals = (spec.stations.iter())
            .map(|&(node, station)| Ok((node, Marginal::new(station)?)))
            .collect::<Result<_>>()?;
        Ok(Self {
            chain,
            spec,
            marginals,
        })
    }

    pub fn chunk(&self, mut stream: Stream, runs: u64, control: &Control) -> Result<Tally> {
        let (target, stream) = (self.spec.target, &mut stream);
        let capacity = self.chain.coordinates()[target].bound;
        let mut network = Simulator::new(self.chain.clone());
        let (mut state, mut tally) = (vec![0; self.chain.len()], Tally::default());
        for _ in 0..runs {
            let mut place = self.next_node(target, stream);
            if place.is_some() {
                state[target] = capacity;
                for (node, marginal) in &self.marginals {
                    state[*node] = marginal
                        .draw(stream)
                        .min(self.chain.coordinates()[*node].bound);
                }
                network.reset(&state);
            }
            while let Some(node) = place {
                let (length, (servers, rate)) = (network.state()[node], self.spec.servers[node]);
                if node == target && length == capacity {
                    break;
                }
                if length < servers && stream.uniform() * (rate + network.rate()) < rate {
                    place = self.next_node(node, stream);
                } else {
                    network.step(stream);
                }
                tally.transitions += 1;
                if tally.transitions.is_multiple_of(STEPS_PER_CHECK) {
                    control.check()?;
                }
            }
            tally.transitions += 1;
            match place {
                Some(_) => tally.miss(),
                None => tally.record(0.0),
            }
        }
        control.check()?;
        tally.finish()
    }

    fn next_node(&self, from: usize, stream: &mut Stream) -> Option<usize> {
        let mut left = stream.uniform();
        let is_taken = |&&(_, share): &&(usize, f64)| {
            left -= share;
            left < 0.0
        };
        (self.spec.routes[from].iter().find(is_taken)).map(|route| route.0)
    }
}
