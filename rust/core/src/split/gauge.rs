//! The importance function along a particle's path.

use crate::measure::{Potential, affine};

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

/// Any potential, evaluated afresh; for the few steps that the lattice does not cover.
impl Gauge for &Potential {
    fn reset(&mut self, state: &[i32]) -> f64 {
        self.value(&state[..self.nodes()])
    }

    fn follow(&mut self, state: &[i32], _from: usize, _to: usize) -> f64 {
        self.reset(state)
    }
}
