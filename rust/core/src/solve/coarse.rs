//! Coarser and coarser versions of the equations x = b + Q·x.
//!
//! A coarse state is a small box of finer ones, and its equation is a weighted sum of
//! theirs. The weights are the visits that Q's walk pays to each state. Equal weights
//! would not do: the walk ends at a few states near which it spends most of its time, and
//! a box around those would seem to leak far too slowly.

use super::states::{Numbering, States};
use super::system::Pattern;

/// Coordinates that change this much less often than the busiest are not yet merged.
const WEAK: f64 = 0.15;
/// Only the ratios of visits within a box matter, and a few sweeps find those.
const SWEEPS: usize = 4;

/// The equations `diagonal`(j) · x(j) = b(j) + Σ `shares`(i → j) · x(i).
#[derive(Clone, Copy)]
pub struct Equations<'a> {
    pub states: &'a States,
    pub pattern: &'a Pattern,
    pub shares: &'a [f32],
    /// Empty where it is 1 throughout.
    pub diagonal: &'a [f32],
}

/// One equation: its diagonal, and the states and shares on its right.
pub struct Row<'a> {
    diagonal: Option<f32>,
    from: &'a [u32],
    shares: &'a [f32],
}

impl Row<'_> {
    #[inline(always)]
    fn terms(&self) -> impl Iterator<Item = (usize, f32)> {
        let from = self.from.iter().map(|&from| from as usize);
        from.zip(self.shares.iter().copied())
    }

    #[inline(always)]
    fn inflow(&self, x: &[f32]) -> f32 {
        // Most rows of small networks have a handful of terms; unrolled, they overlap.
        let term = |at: usize| self.shares[at] * x[self.from[at] as usize];
        match self.from.len() {
            3 => term(0) + term(1) + term(2),
            4 => (term(0) + term(1)) + (term(2) + term(3)),
            _ => self.terms().map(|(from, share)| share * x[from]).sum(),
        }
    }

    #[inline(always)]
    fn divide(&self, value: f32) -> f32 {
        self.diagonal.map_or(value, |diagonal| value / diagonal)
    }
}

impl<'a> Equations<'a> {
    #[inline(always)]
    fn row(self, state: usize) -> Row<'a> {
        let entries = self.pattern.entries(state);
        Row {
            diagonal: self.diagonal.get(state).copied(),
            from: &self.pattern.from[entries.clone()],
            shares: &self.shares[entries],
        }
    }

    /// Adds to `sums` a multiple of the left sides less the inflows.
    pub fn add_image(self, sums: &mut [f32], factor: f32, x: &[f32]) {
        for (state, sum) in sums.iter_mut().enumerate() {
            let row = self.row(state);
            *sum += factor * (row.diagonal.unwrap_or(1.0) * x[state] - row.inflow(x));
        }
    }

    /// One Gauss–Seidel sweep.
    pub fn relax(self, b: &[f32], x: &mut [f32]) {
        for (state, b) in b.iter().enumerate() {
            let row = self.row(state);
            x[state] = row.divide(b + row.inflow(x));
        }
    }

    /// Improves `visits` by sweeps, for walks `released` from each state.
    fn count_visits(self, released: impl Fn(usize) -> f32, visits: &mut [f32], inflow: &mut [f32]) {
        (inflow.iter_mut().enumerate()).for_each(|(state, flow)| *flow = released(state));
        for (state, count) in visits.iter().enumerate() {
            for (from, share) in self.row(state).terms().filter(|&(from, _)| from > state) {
                inflow[from] += count * share;
            }
        }
        for _ in 0..SWEEPS {
            for state in (0..visits.len()).rev() {
                let row = self.row(state);
                let count = row.divide(std::mem::replace(&mut inflow[state], released(state)));
                visits[state] = count;
                row.terms()
                    .for_each(|(from, share)| inflow[from] += count * share);
            }
        }
    }

    /// The coordinates to halve: those along which the walk moves most.
    fn busiest(self) -> Vec<bool> {
        let states = self.states;
        let mut traffic = vec![0.0; states.width()];
        for state in (0..states.len()).step_by(states.len() / 4096 + 1) {
            let row = self.row(state);
            for (from, share) in row.terms() {
                for (at, sum) in traffic.iter_mut().enumerate() {
                    if states.coordinate(from, at) != states.coordinate(state, at) {
                        *sum += f64::from(row.divide(share));
                    }
                }
            }
        }
        let most = traffic.iter().copied().fold(0.0, f64::max);
        traffic.iter().map(|&sum| sum >= WEAK * most).collect()
    }
}

/// A coarse chain, with the map onto it from the next finer one.
pub struct Level {
    /// The box of each finer state, and its weight there.
    pub boxes: Vec<u32>,
    pub weights: Vec<f32>,
    /// How many states of the finest level each box holds.
    sizes: Vec<f32>,
    states: States,
    pattern: Pattern,
    shares: Vec<f32>,
    diagonal: Vec<f32>,
}

impl Level {
    /// `finer` is the level whose equations `fine` are, unless they are the finest.
    pub fn new(fine: Equations, finer: Option<&Self>) -> Self {
        let halved = fine.busiest();
        let mut numbering = Numbering::new(fine.states.coarser(&halved));
        let mut state = vec![0; halved.len()];
        let box_of = |index| {
            fine.states.read(index, &mut state);
            for (value, &halve) in state.iter_mut().zip(&halved) {
                *value = (*value as u32 >> u32::from(halve)) as i32;
            }
            numbering.number(&state)
        };
        let boxes: Vec<u32> = (0..fine.states.len()).map(box_of).collect();
        let states = { numbering }.states;

        let mut sizes = vec![0.0; states.len()];
        let (mut last, mut before) = (vec![u32::MAX; states.len()], vec![0; boxes.len()]);
        for (state, &own) in boxes.iter().enumerate() {
            sizes[own as usize] += finer.map_or(1.0, |finer| finer.sizes[state]);
            before[state] = std::mem::replace(&mut last[own as usize], state as u32);
        }
        let mut pattern = Pattern {
            starts: vec![0],
            from: Vec::new(),
        };
        let mut seen = vec![usize::MAX; states.len()];
        for (own, &(mut member)) in last.iter().enumerate() {
            seen[own] = own;
            while member != u32::MAX {
                for &from in &fine.pattern.from[fine.pattern.entries(member as usize)] {
                    let from = boxes[from as usize];
                    if std::mem::replace(&mut seen[from as usize], own) != own {
                        pattern.from.push(from);
                    }
                }
                member = before[member as usize];
            }
            pattern.starts.push(pattern.from.len() as u32);
        }
        drop(before);
        Self {
            weights: vec![1.0; boxes.len()],
            shares: vec![0.0; pattern.from.len()],
            diagonal: vec![0.0; states.len()],
            boxes,
            sizes,
            states,
            pattern,
        }
    }

    /// Adds up the equations of each box, and turns the finer `leaks` into its own.
    pub fn lump(
        &mut self,
        fine: Equations,
        finer: Option<&Self>,
        leaks: &mut [(u32, f32)],
        scratch: &mut [f32],
    ) {
        if let Some(finer) = finer {
            // These equations are weighted already; only a correction is left to find.
            self.weights.fill(1.0);
            fine.count_visits(|state| finer.sizes[state], &mut self.weights, scratch);
        } else {
            fine.count_visits(|_| 1.0, &mut self.weights, scratch);
        }
        self.shares.fill(0.0);
        self.diagonal.fill(0.0);
        for (state, (&own, weight)) in self.boxes.iter().zip(&self.weights).enumerate() {
            let entries = self.pattern.entries(own as usize);
            let sources = &self.pattern.from[entries.clone()];
            let shares = &mut self.shares[entries];
            for (from, share) in fine.row(state).terms() {
                let (from, flow) = (self.boxes[from], weight * share);
                if from == own {
                    continue;
                }
                for (sum, &source) in shares.iter_mut().zip(sources) {
                    *sum += if source == from { flow } else { 0.0 };
                }
            }
        }
        for (state, leak) in leaks {
            *leak *= self.weights[*state as usize];
            *state = self.boxes[*state as usize];
            self.diagonal[*state as usize] += *leak;
        }
        for (state, diagonal) in self.diagonal.iter_mut().enumerate() {
            let shares = &self.shares[self.pattern.entries(state)];
            let sum: f64 = shares.iter().copied().map(f64::from).sum();
            *diagonal = (f64::from(*diagonal) + sum) as f32;
        }
    }

    pub fn equations(&self) -> Equations<'_> {
        Equations {
            states: &self.states,
            pattern: &self.pattern,
            shares: &self.shares,
            diagonal: &self.diagonal,
        }
    }
}
