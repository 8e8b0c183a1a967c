//! The balance equations of a killed walk, found by exploring from its sources.
//!
//! For each state j, `outflow`(j) · x(j) = `source`(j) + Σ `weights`(i → j) · x(i).
//! States are numbered breadth first, which is also a good order to relax them in.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::logarithm::log_sum;
use super::region::Region;
use super::states::{Numbering, States};
use crate::chain::Chain;
use crate::control::Control;
use crate::error::{Error, Result};

const STATES_PER_CHECK: usize = 4096;
/// Bounds the memory of chains with many moves out of each state.
const MOST_ENTRIES: usize = 200_000_000;

/// How a walk ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum End {
    Hit,
    Miss,
    /// It leaves the region.
    Escape,
    /// It is in a state from which it can no longer hit, though it may never come home.
    Stranded,
}

/// A way out of the system.
#[derive(Debug, Clone, Copy)]
pub struct Exit {
    pub state: u32,
    pub end: End,
    pub weight: f64,
}

/// For each state, the states that lead to it.
#[derive(Debug, Default)]
pub struct Pattern {
    pub starts: Vec<u32>,
    pub from: Vec<u32>,
}

impl Pattern {
    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline]
    pub fn entries(&self, state: usize) -> Range<usize> {
        self.starts[state] as usize..self.starts[state + 1] as usize
    }

    /// The entries of several states.
    pub fn span(&self, states: Range<usize>) -> Range<usize> {
        self.starts[states.start] as usize..self.starts[states.end] as usize
    }

    /// The reversed pattern. `place` is told where each entry has gone.
    pub fn transposed(&self, mut place: impl FnMut(usize, usize)) -> Self {
        let mut starts = vec![0; self.starts.len() + 1];
        for &other in &self.from {
            starts[other as usize + 2] += 1;
        }
        for state in 1..starts.len() {
            starts[state] += starts[state - 1];
        }
        let mut from = vec![0; self.from.len()];
        for state in 0..self.len() {
            for entry in self.entries(state) {
                let next: &mut u32 = &mut starts[self.from[entry] as usize + 1];
                from[*next as usize] = state as u32;
                place(entry, *next as usize);
                *next += 1;
            }
        }
        starts.pop();
        Self { starts, from }
    }
}

/// A list of numbers that takes one byte each while at most 256 are distinct,
/// as the rates of most networks are.
#[derive(Debug, Default)]
pub struct Values {
    distinct: Vec<f64>,
    code_of: FxHashMap<u64, u8>,
    codes: Vec<u8>,
    /// Replaces the three above once there are too many.
    plain: Vec<f64>,
}

impl Values {
    #[inline]
    pub fn get(&self, index: usize) -> f64 {
        match self.codes.get(index) {
            Some(&code) => self.distinct[code as usize],
            None => self.plain[index],
        }
    }

    /// Multiplies `others` by the values at `indices`.
    pub fn multiply(&self, indices: Range<usize>, others: &mut [f64]) {
        if self.plain.is_empty() {
            let values = self.codes[indices]
                .iter()
                .map(|&code| self.distinct[code as usize]);
            (others.iter_mut().zip(values)).for_each(|(other, value)| *other *= value);
        } else {
            (others.iter_mut().zip(&self.plain[indices]))
                .for_each(|(other, value)| *other *= value);
        }
    }

    #[inline]
    fn push(&mut self, value: f64) {
        if !self.plain.is_empty() {
            self.plain.push(value);
        } else if let Some(&code) = self.code_of.get(&value.to_bits()) {
            self.codes.push(code);
        } else if let Ok(code) = u8::try_from(self.distinct.len()) {
            self.code_of.insert(value.to_bits(), code);
            self.distinct.push(value);
            self.codes.push(code);
        } else {
            self.plain = (0..self.codes.len()).map(|at| self.get(at)).collect();
            self.plain.push(value);
            self.codes = Vec::new();
        }
    }

    /// Transposes `pattern`, and these values of its entries with it.
    fn transpose(&mut self, pattern: &Pattern) -> Pattern {
        fn moved<T: Copy + Default>(values: &mut Vec<T>, pattern: &Pattern) -> Pattern {
            let mut new = vec![T::default(); values.len()];
            let transposed = pattern.transposed(|old, at| new[at] = values[old]);
            *values = new;
            transposed
        }
        if self.plain.is_empty() {
            moved(&mut self.codes, pattern)
        } else {
            moved(&mut self.plain, pattern)
        }
    }
}

/// What the weights of a walk are.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Weights {
    /// Rates of a chain: all that flows out of a state arrives somewhere.
    Rates,
    /// Factors of a step, which may add up to more than 1, so that x may be infinite.
    Factors,
}

pub struct System {
    pub kind: Weights,
    pub states: States,
    pub pattern: Pattern,
    pub weights: Values,
    pub outflow: Values,
    /// States with the logarithms of their sources, in ascending order of state.
    pub sources: Vec<(u32, f64)>,
    pub exits: Vec<Exit>,
}

/// Collects the steps out of one state after another.
pub struct Explorer<'a> {
    region: &'a Region,
    numbering: Numbering,
    successors: Pattern,
    weights: Values,
    exits: Vec<Exit>,
    current: u32,
    leaving: f64,
    staying: f64,
}

impl<'a> Explorer<'a> {
    pub fn new(chain: &Chain, width: usize, region: &'a Region) -> Result<Self> {
        let states = States::new(&region.bounds(chain, width)?, chain.len(), chain.jumps());
        Ok(Self {
            region,
            numbering: Numbering::new(states),
            successors: Pattern {
                starts: vec![0],
                from: Vec::new(),
            },
            weights: Values::default(),
            exits: Vec::new(),
            current: 0,
            leaving: 0.0,
            staying: 0.0,
        })
    }

    /// The number of a state, from which the walk will be explored; `None` outside the region.
    #[inline]
    pub fn admit(&mut self, state: &[i32]) -> Option<u32> {
        (self.region.holds(state)).then(|| self.numbering.number(state))
    }

    /// Records a step to `next`, or else an exit that ends as `outside` says.
    #[inline]
    pub fn step(&mut self, weight: f64, next: &[i32], outside: impl FnOnce() -> End) {
        match self.admit(next) {
            Some(number) if number == self.current => self.staying += weight,
            Some(number) => {
                self.successors.from.push(number);
                self.weights.push(weight);
                self.leaving += weight;
            }
            None if self.region.reflects => self.staying += weight,
            None => self.exit(weight, outside()),
        }
    }

    #[inline]
    pub fn exit(&mut self, weight: f64, end: End) {
        let state = self.current;
        self.exits.push(Exit { state, end, weight });
        self.leaving += weight;
    }

    /// Calls `steps` for every state that the admitted ones lead to.
    pub fn explore(
        mut self,
        kind: Weights,
        control: &Control,
        mut steps: impl FnMut(&[i32], &mut Self),
    ) -> Result<System> {
        let mut state = vec![0; self.numbering.states.width()];
        let mut outflow = Values::default();
        while (self.current as usize) < self.numbering.states.len() {
            if (self.current as usize).is_multiple_of(STATES_PER_CHECK) {
                control.check()?;
                self.require_room()?;
            }
            (self.numbering.states).read(self.current as usize, &mut state);
            (self.leaving, self.staying) = (0.0, 0.0);
            steps(&state, &mut self);
            outflow.push(match kind {
                Weights::Rates => self.leaving,
                Weights::Factors => 1.0 - self.staying,
            });
            (self.successors.starts).push(self.successors.from.len() as u32);
            self.current += 1;
        }
        let states = { self.numbering }.states;
        let pattern = self.weights.transpose(&self.successors);
        Ok(System {
            kind,
            states,
            pattern,
            weights: self.weights,
            outflow,
            sources: Vec::new(),
            exits: self.exits,
        })
    }

    fn require_room(&self) -> Result<()> {
        let states = self.numbering.states.len();
        if states > self.region.most_states || self.successors.from.len() > MOST_ENTRIES {
            let size = states.min(self.region.most_states);
            return Err(Error::TooLarge(format!(
                "the chain has more than {size} states that matter"
            )));
        }
        Ok(())
    }
}

impl System {
    pub fn len(&self) -> usize {
        self.pattern.len()
    }

    /// The states that lead to `state`, with their weights.
    #[inline]
    pub fn inflows(&self, state: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        (self.pattern.entries(state))
            .map(|entry| (self.pattern.from[entry] as usize, self.weights.get(entry)))
    }

    /// Sets the sources; a state may be listed more than once.
    pub fn release(&mut self, mut sources: Vec<(u32, f64)>) {
        sources.sort_by_key(|&(state, _)| state);
        self.sources = (sources.chunk_by(|a, b| a.0 == b.0))
            .map(|same| (same[0].0, log_sum(same.iter().map(|&(_, log)| (1.0, log)))))
            .collect();
    }

    /// The logarithm of the flow through the exits with this `end`.
    pub fn flow(&self, occupation: &[f64], end: End) -> f64 {
        let exits = self.exits.iter().filter(|exit| exit.end == end);
        log_sum(exits.map(|exit| (exit.weight, occupation[exit.state as usize])))
    }

    /// The logarithm of the steps that the walk makes in this occupation.
    pub fn steps(&self, occupation: &[f64]) -> f64 {
        log_sum((occupation.iter().enumerate()).map(|(state, &log)| (self.outflow.get(state), log)))
    }

    /// Drains the states that lead to no exit that `counts`. They add nothing to an
    /// answer, but a walk that stays among them for ever makes the equations singular.
    pub fn drain_dead_ends(&mut self, counts: impl Fn(End) -> bool) {
        let mut live = vec![false; self.len()];
        let counted = self.exits.iter().filter(|exit| counts(exit.end));
        let mut queue: Vec<u32> = counted.map(|exit| exit.state).collect();
        queue.retain(|&state| !std::mem::replace(&mut live[state as usize], true));
        let mut done = 0;
        while let Some(&state) = queue.get(done) {
            for &from in &self.pattern.from[self.pattern.entries(state as usize)] {
                if !std::mem::replace(&mut live[from as usize], true) {
                    queue.push(from);
                }
            }
            done += 1;
        }
        if queue.len() == self.len() {
            return;
        }
        let mut leaving = vec![0.0; self.len()];
        for (from, weight) in (0..self.len()).flat_map(|state| self.inflows(state)) {
            leaving[from] += weight;
        }
        for exit in &self.exits {
            leaving[exit.state as usize] += exit.weight;
        }
        let mut outflow = Values::default();
        for (state, &leaving) in leaving.iter().enumerate() {
            if live[state] {
                outflow.push(self.outflow.get(state));
                continue;
            }
            let weight = if leaving > 0.0 { leaving } else { 1.0 };
            outflow.push(leaving + weight);
            let (state, end) = (state as u32, End::Stranded);
            self.exits.push(Exit { state, end, weight });
        }
        self.outflow = outflow;
    }
}
