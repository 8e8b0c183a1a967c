//! Cells: boxes on some linear forms of the state. Each is known by a 64-bit key.

use serde::Deserialize;

use crate::chain::{Chain, Transition};
use crate::error::{Result, require};
use crate::random::Stream;

/// An axis keeps a table up to its last edge, of 12 bytes a value.
const MOST_EDGE: i32 = 4_000_000;

#[derive(Debug, Clone, Deserialize)]
pub struct Axis {
    /// Coordinates, each with a positive coefficient.
    pub form: Vec<(usize, i32)>,
    /// The least value of each bin but the first, rising. The last bin has no end.
    pub edges: Vec<i32>,
}

/// A key is the sum over the axes of a random code for the bin, so a move changes it by the
/// codes of the few axes that it shifts. Two of a million cells share one once in 3·10⁷.
pub struct Partition {
    pub axes: Vec<Axis>,
    /// Per axis and value.
    bins: Vec<Vec<u32>>,
    codes: Vec<Vec<u64>>,
    /// Per coordinate, the axes that it is in, with its coefficient.
    terms: Vec<Vec<(usize, i32)>>,
    /// Per transition, what it adds to which axis, latches aside.
    shifts: Vec<Box<[(usize, i32)]>>,
}

impl Partition {
    /// A latch must be an axis by itself, if it is in any.
    pub fn new(chain: &Chain, axes: Vec<Axis>) -> Result<Self> {
        let mut is_latch = vec![false; chain.width()];
        (chain.latches().iter()).for_each(|latch| is_latch[latch.coordinate] = true);
        let is_sound = |axis: &Axis| {
            let fits = |&(at, by): &(usize, i32)| {
                at < chain.width() && by > 0 && (!is_latch[at] || axis.form.len() == 1)
            };
            axis.form.iter().all(fits)
                && axis.edges.is_sorted_by(|a, b| a < b)
                && axis.edges.iter().all(|edge| (1..=MOST_EDGE).contains(edge))
        };
        require(
            axes.iter().all(is_sound),
            "a partition needs positive forms of the chain's coordinates, and rising edges",
        )?;
        let mut terms = vec![Vec::new(); chain.width()];
        let (mut bins, mut codes, mut stream) = (Vec::new(), Vec::new(), Stream::new(0, 0));
        for (number, axis) in axes.iter().enumerate() {
            (axis.form.iter()).for_each(|&(at, by)| terms[at].push((number, by)));
            let mut own = Vec::new();
            for (bin, &edge) in (0..).zip(&axis.edges) {
                own.resize(edge as usize, bin);
            }
            own.push(axis.edges.len() as u32);
            let of_bin: Vec<u64> = (0..=axis.edges.len()).map(|_| stream.bits()).collect();
            codes.push(own.iter().map(|&bin| of_bin[bin as usize]).collect());
            bins.push(own);
        }
        let shift = |step: &Transition| {
            let mut shift: Vec<(usize, i32)> = Vec::new();
            for &(at, change) in step.edits() {
                for &(axis, by) in &terms[at as usize] {
                    match shift.iter_mut().find(|moved| moved.0 == axis) {
                        Some(moved) => moved.1 += by * change,
                        None => shift.push((axis, by * change)),
                    }
                }
            }
            shift.into_iter().filter(|moved| moved.1 != 0).collect()
        };
        Ok(Self {
            shifts: chain.transitions().iter().map(shift).collect(),
            axes,
            bins,
            codes,
            terms,
        })
    }

    /// Writes the axes' values at `state`, and returns the key of its cell.
    #[inline]
    pub fn read(&self, state: &[i32], values: &mut Vec<i32>) -> u64 {
        let value = |axis: &Axis| {
            axis.form
                .iter()
                .map(|&(at, by)| state[at] * by)
                .sum::<i32>()
        };
        values.clear();
        values.extend(self.axes.iter().map(value));
        let codes = values
            .iter()
            .enumerate()
            .map(|(axis, &x)| self.code(axis, x));
        codes.fold(0, u64::wrapping_add)
    }

    /// What a step adds to the key of `state`, whose axes have `values`.
    #[inline]
    pub fn change(&self, chain: &Chain, state: &[i32], values: &[i32], step: &Transition) -> u64 {
        let mut change = 0_u64;
        let mut shift = |axis: usize, by: i32| {
            let (old, new) = (
                self.code(axis, values[axis]),
                self.code(axis, values[axis] + by),
            );
            change = change.wrapping_add(new).wrapping_sub(old);
        };
        (self.shifts[step.id as usize].iter()).for_each(|&(axis, by)| shift(axis, by));
        if step.may_trip() {
            for (latch, flip) in chain.tripped(state, step) {
                (self.terms[latch].iter()).for_each(|&(axis, by)| shift(axis, by * flip));
            }
        }
        change
    }

    pub fn bin(&self, axis: usize, value: i32) -> u32 {
        let bins = &self.bins[axis];
        bins[(value as usize).min(bins.len() - 1)]
    }

    #[inline(always)]
    fn code(&self, axis: usize, value: i32) -> u64 {
        let codes = &self.codes[axis];
        codes[(value as usize).min(codes.len() - 1)]
    }
}
