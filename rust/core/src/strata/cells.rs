//! The cells that can be reached, and what the particles have shown of the flows among them.

use rustc_hash::FxHashMap;

use super::partition::Partition;
use crate::chain::{Chain, Move, Transition};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::meter::Measure;

const CELLS_PER_CHECK: usize = 256;

/// What is earned along the way, and where a particle ends.
pub enum Dynamics<'a> {
    Endless {
        rewards: &'a [Measure],
        base: &'a Measure,
    },
    /// The reward is 1 for reaching `level`, and the base is time. Reaching it ends a particle,
    /// and so does a step that empties the `watched` nodes, if there are any.
    Stopped {
        targets: &'a [usize],
        level: i32,
        watched: &'a [usize],
    },
}

/// Totals over the particles of a cell, or the same per unit of their time.
#[derive(Debug, Clone, Copy, Default)]
pub struct Flows {
    pub steps: f64,
    pub reward: f64,
    pub base: f64,
    pub ending: f64,
}

#[derive(Debug, Clone, Copy)]
pub struct Edge {
    key: u64,
    pub to: u32,
    total: f64,
    pub rate: f64,
}

#[derive(Debug, Default)]
pub struct Cell {
    pub edges: Vec<Edge>,
    pub rates: Flows,
    /// Since the rates were last settled.
    totals: Flows,
    time: f64,
    particles: u32,
}

impl Cell {
    /// Renews the rates. The old ones count as one particle, so no known edge is ever lost.
    fn settle(&mut self, old_particles: f64) {
        if self.time.is_normal() {
            let kept = old_particles / (old_particles + f64::from(self.particles));
            let blend = |rate: &mut f64, total: f64| {
                *rate = kept * *rate + (1.0 - kept) * (total / self.time);
            };
            blend(&mut self.rates.steps, self.totals.steps);
            blend(&mut self.rates.reward, self.totals.reward);
            blend(&mut self.rates.base, self.totals.base);
            blend(&mut self.rates.ending, self.totals.ending);
            (self.edges.iter_mut()).for_each(|edge| blend(&mut edge.rate, edge.total));
        }
        self.edges.iter_mut().for_each(|edge| edge.total = 0.0);
        (self.totals, self.time, self.particles) = (Flows::default(), 0.0, 0);
    }
}

/// One move of a particle. Its weight is a flow: the expected count of such moves.
#[derive(Debug, Clone, Copy)]
pub struct Child {
    pub parent: u32,
    pub transition: u32,
    pub cell: u32,
    pub weight: f64,
}

/// What one particle's state is like.
pub struct Stay {
    /// The rate of leaving it, and the part of that rate that earns the reward.
    pub pace: f64,
    pub reward: f64,
}

pub struct Cells<'a> {
    pub chain: &'a Chain,
    pub partition: &'a Partition,
    dynamics: Dynamics<'a>,
    /// Per transition: what it adds to the targets, and to the watched nodes.
    rises: Vec<[i32; 2]>,
    /// A particle is also ended at this rate.
    pub discount: f64,
    pub all: Vec<Cell>,
    numbers: FxHashMap<u64, u32>,
    /// A recent state of each cell.
    members: Vec<i32>,
    /// The cells before this one have rates.
    explored: usize,
    /// The states that have been expanded.
    pub steps: u64,
    /// One of them has earned the reward.
    pub has_reward: bool,
    moves: Vec<Move>,
    values: Vec<i32>,
}

impl<'a> Cells<'a> {
    pub fn new(chain: &'a Chain, partition: &'a Partition, dynamics: Dynamics<'a>) -> Self {
        let rises = |step: &Transition| match dynamics {
            Dynamics::Endless { .. } => [0; 2],
            Dynamics::Stopped {
                targets, watched, ..
            } => [targets, watched].map(|nodes| crate::meter::rise(nodes, step)),
        };
        Self {
            rises: chain.transitions().iter().map(rises).collect(),
            chain,
            partition,
            dynamics,
            discount: 0.0,
            all: Vec::new(),
            numbers: FxHashMap::default(),
            members: Vec::new(),
            explored: 0,
            steps: 0,
            has_reward: false,
            moves: Vec::new(),
            values: Vec::new(),
        }
    }

    pub fn member(&self, cell: usize) -> &[i32] {
        &self.members[cell * self.chain.width()..][..self.chain.width()]
    }

    pub fn remember(&mut self, cell: usize, state: &[i32]) {
        self.members[cell * state.len()..][..state.len()].copy_from_slice(state);
    }

    /// The cell of `state`, which may be a new one.
    pub fn cell_of(&mut self, state: &[i32]) -> u32 {
        let key = self.partition.read(state, &mut Vec::new());
        *self.numbers.entry(key).or_insert_with(|| {
            self.members.extend_from_slice(state);
            self.all.push(Cell::default());
            self.all.len() as u32 - 1
        })
    }

    /// Gives every new cell its first rates, and so finds all the cells that those lead to.
    pub fn explore(&mut self, most_cells: usize, control: &Control) -> Result<()> {
        let (mut state, mut children) = (Vec::new(), Vec::new());
        while self.explored < self.all.len() {
            if self.all.len() > most_cells {
                return Err(Error::TooLarge("the partition has too many cells".into()));
            }
            if self.explored.is_multiple_of(CELLS_PER_CHECK) {
                control.check()?;
            }
            self.member(self.explored).clone_into(&mut state);
            children.clear();
            self.expand(&state, self.explored as u32, 1.0, 0, &mut children);
            self.all[self.explored].settle(0.0);
            self.explored += 1;
        }
        Ok(())
    }

    pub fn settle(&mut self) {
        self.all.iter_mut().for_each(|cell| cell.settle(1.0));
    }

    /// Records a particle's stay and all its moves, and adds those that do not end it to
    /// `children`.
    pub fn expand(
        &mut self,
        state: &[i32],
        cell: u32,
        weight: f64,
        parent: u32,
        children: &mut Vec<Child>,
    ) -> Stay {
        let (chain, mut moves) = (self.chain, std::mem::take(&mut self.moves));
        chain.moves(state, &mut moves);
        let pace: f64 = moves.iter().map(|each| each.rate).sum();
        let time = weight / (pace + self.discount).max(f64::MIN_POSITIVE);
        let jobs = |nodes: &[usize]| nodes.iter().map(|&at| state[at]).sum::<i32>();
        // The rise that reaches the level, and the jobs at the watched nodes.
        let (mut reward, base, missing, held) = match self.dynamics {
            Dynamics::Endless { rewards, base } => {
                let rate = |measure: &Measure| measure.rate(chain, state, &moves);
                (rewards.iter().map(rate).sum(), rate(base), i32::MAX, 0)
            }
            Dynamics::Stopped {
                targets,
                level,
                watched,
            } => (0.0, 1.0, level - jobs(targets), jobs(watched)),
        };
        let (key, mut ending) = (self.partition.read(state, &mut self.values), 0.0);
        for &Move { rate, id } in &moves {
            let [rise, change] = self.rises[id as usize];
            if rise >= missing || (held > 0 && held + change == 0) {
                reward += rate * f64::from(rise >= missing);
                ending += rate;
                continue;
            }
            let (step, weight) = (chain.transition(id), time * rate);
            let to = match self.partition.change(chain, state, &self.values, step) {
                0 => cell,
                change => {
                    let edge = self.edge(cell, key.wrapping_add(change), state, step);
                    edge.total += weight;
                    edge.to
                }
            };
            children.push(Child {
                parent,
                transition: id,
                cell: to,
                weight,
            });
        }
        let own = &mut self.all[cell as usize];
        own.time += time;
        own.particles += 1;
        own.totals.steps += weight;
        own.totals.reward += time * reward;
        own.totals.base += time * base;
        own.totals.ending += time * ending;
        self.moves = moves;
        self.steps += 1;
        self.has_reward |= reward > 0.0;
        Stay { pace, reward }
    }

    /// The edge to the cell with `key`, which `step` leads to from `state`.
    #[inline]
    fn edge(&mut self, cell: u32, key: u64, state: &[i32], step: &Transition) -> &mut Edge {
        let edges = &self.all[cell as usize].edges;
        let (count, known) = (edges.len(), edges.iter().position(|edge| edge.key == key));
        if known.is_none() {
            let to = self.numbers.get(&key).copied().unwrap_or_else(|| {
                let mut after = state.to_vec();
                self.chain.apply(&mut after, step);
                self.cell_of(&after)
            });
            self.all[cell as usize].edges.push(Edge {
                key,
                to,
                total: 0.0,
                rate: 0.0,
            });
        }
        &mut self.all[cell as usize].edges[known.unwrap_or(count)]
    }
}
