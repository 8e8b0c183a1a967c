//! The importance function along a particle's path, without evaluating it afresh at each step.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::chain::Goal;
use crate::measure::{Potential, affine};

/// The most states whose values are remembered.
const MOST_CELLS: usize = 1 << 22;

pub trait Gauge {
    /// The value at `state`, to which a particle has been set.
    fn reset(&mut self, state: &[i32]) -> f64;

    /// The value at `state`, which a job's move between these slots has led to.
    fn follow(&mut self, state: &[i32], from: usize, to: usize) -> f64;
}

/// The least of affine functions, each updated by the move. `slopes` has a row per slot.
pub struct Planes<'a> {
    planes: Vec<&'a [f64]>,
    slopes: Vec<f64>,
    values: Vec<f64>,
}

impl<'a> Planes<'a> {
    pub fn new(planes: Vec<&'a [f64]>, slots: usize) -> Self {
        let slope = |slot: usize, plane: &[f64]| plane.get(1 + slot).copied().unwrap_or(0.0);
        let slopes = (0..slots)
            .flat_map(|slot| planes.iter().map(move |plane| slope(slot, plane)))
            .collect();
        Self {
            values: vec![0.0; planes.len()],
            planes,
            slopes,
        }
    }
}

impl Gauge for Planes<'_> {
    #[inline]
    fn reset(&mut self, state: &[i32]) -> f64 {
        for (value, plane) in self.values.iter_mut().zip(&self.planes) {
            *value = affine(plane, state);
        }
        self.values.iter().copied().fold(f64::INFINITY, f64::min)
    }

    #[inline(always)]
    fn follow(&mut self, _state: &[i32], from: usize, to: usize) -> f64 {
        if let [value] = &mut self.values[..] {
            *value += self.slopes[to] - self.slopes[from];
            return *value;
        }
        let (count, mut least) = (self.values.len(), f64::INFINITY);
        for (at, value) in self.values.iter_mut().enumerate() {
            *value += self.slopes[to * count + at] - self.slopes[from * count + at];
            least = if *value < least { *value } else { least };
        }
        least
    }
}

/// Any potential. For two nodes, the values near the origin are remembered as they are first
/// needed, in cells that all threads share; a value is the same whoever computes it.
pub struct Memo {
    potential: Potential,
    nodes: usize,
    extents: [usize; 2],
    /// The complement of a value's bits, so that 0, which is a NaN's, marks an empty cell.
    cells: Vec<AtomicU64>,
}

impl Memo {
    pub fn new(potential: Potential, goal: &Goal, start: &[i32]) -> Self {
        let mut extents = [0; 2];
        if let (&[first, second], None) = (start, potential.planes()) {
            let level = goal.level.max(1) as usize;
            let room = level.min(MOST_CELLS.isqrt());
            extents = [(0, first), (1, second)].map(|(node, length)| {
                let wanted = length as usize + 8 * level;
                if goal.targets.contains(&node) {
                    room
                } else {
                    wanted.min(MOST_CELLS / room)
                }
            });
        }
        Self {
            potential,
            nodes: start.len(),
            extents,
            cells: (0..extents[0] * extents[1])
                .map(|_| AtomicU64::new(0))
                .collect(),
        }
    }

    pub fn potential(&self) -> &Potential {
        &self.potential
    }

    #[cold]
    fn evaluate(&self, state: &[i32], cell: Option<&AtomicU64>) -> f64 {
        let value = self.potential.value(&state[..self.nodes]);
        if let Some(cell) = cell {
            cell.store(!value.to_bits(), Ordering::Relaxed);
        }
        value
    }
}

impl Gauge for &Memo {
    #[inline(always)]
    fn reset(&mut self, state: &[i32]) -> f64 {
        let (row, column) = (state[0] as usize, state[1] as usize);
        if (row >= self.extents[0]) | (column >= self.extents[1]) {
            return self.evaluate(state, None);
        }
        let cell = &self.cells[row * self.extents[1] + column];
        match cell.load(Ordering::Relaxed) {
            0 => self.evaluate(state, Some(cell)),
            bits => f64::from_bits(!bits),
        }
    }

    #[inline(always)]
    fn follow(&mut self, state: &[i32], _from: usize, _to: usize) -> f64 {
        self.reset(state)
    }
}
