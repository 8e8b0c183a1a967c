//! The fast way for up to three uniformised nodes: the states of a box, one cell each.
//!
//! A cell holds its state's stage and which attempts fail there, so that a step is a draw, an
//! addition and one load. Cells are filled when first met, and all threads share them; a cell's
//! content is the same whoever computes it.

use std::ops::RangeInclusive;
use std::sync::atomic::{AtomicU32, Ordering};

use super::motion::Uniformised;
use crate::alias::Alias;
use crate::chain::Goal;
use crate::random::Stream;

const MOST_NODES: usize = 3;
const MOST_BITS: u32 = 22;
/// A cell's low bits are flags: node j is empty (j), or slowed (`MOST_NODES` + j). Above them
/// stands the stage plus one; an empty cell is 0.
const FLAG_BITS: u32 = 2 * MOST_NODES as u32;
/// A state that ends a run or lies on the box's far side, where the lattice makes no step.
const RIM: u32 = u32::MAX;

#[derive(Clone, Copy)]
struct Shift {
    failing: u32,
    by: i32,
}

pub struct Lattice {
    /// Per node, the place of its length in a cell's index, and the mask of its bits.
    fields: Vec<(u32, usize)>,
    /// The flag that is set while the node `watch` holds at least `limit`.
    slowdowns: Vec<(u32, usize, i32)>,
    shifts: Alias<Shift>,
    cells: Vec<AtomicU32>,
}

impl Lattice {
    /// `None` where no box of modest size covers the likely states.
    pub fn new(motion: &Uniformised, goal: &Goal, start: &[i32], stages: usize) -> Option<Self> {
        let (nodes, level) = (start.len(), goal.level.max(1) as usize);
        let bits_within = |levels: usize| -> Vec<u32> {
            let room = |node| match goal.targets.contains(&node) {
                true => level + 1,
                false => start[node] as usize + levels * level + 16,
            };
            (0..nodes)
                .map(|node| room(node).next_power_of_two().ilog2())
                .collect()
        };
        let is_modest = |bits: &Vec<u32>| bits.iter().sum::<u32>() <= MOST_BITS;
        let bits = [4, 2, 1].map(bits_within).into_iter().find(is_modest)?;
        if nodes > MOST_NODES || stages + 2 >= (RIM >> FLAG_BITS) as usize {
            return None;
        }
        let place = |node: usize| bits[..node].iter().sum::<u32>();
        let stride = |slot: u32| i32::from((slot as usize) < nodes) << place(slot as usize);
        let mut slowdowns = Vec::new();
        let shifts = motion.0.map(|attempt| {
            let mut failing = u32::from((attempt.from as usize) < nodes) << attempt.from;
            if (attempt.watch as usize) < nodes {
                let flag = 1 << (MOST_NODES as u32 + attempt.from);
                slowdowns.push((flag, attempt.watch as usize, attempt.limit));
                failing |= flag;
            }
            let by = stride(attempt.to) - stride(attempt.from);
            Shift { failing, by }
        });
        Some(Self {
            fields: (0..nodes)
                .map(|node| (place(node), (1 << bits[node]) - 1))
                .collect(),
            slowdowns,
            shifts,
            cells: (0..1 << place(nodes)).map(|_| AtomicU32::new(0)).collect(),
        })
    }

    /// The cell of a state, and its stage, unless the lattice makes no step from it. `survey`
    /// gives the stage of a state that does not end a run.
    #[inline(always)]
    pub fn find(
        &self,
        state: &[i32],
        survey: impl FnOnce() -> Option<usize>,
    ) -> Option<(usize, usize)> {
        let mut index = 0;
        for (&length, &(place, mask)) in state.iter().zip(&self.fields) {
            if length as usize >= mask {
                return None;
            }
            index |= (length as usize) << place;
        }
        let cell = match self.cells[index].load(Ordering::Relaxed) {
            0 => self.fill(index, state, survey()),
            cell => cell,
        };
        (cell != RIM).then(|| (index, (cell >> FLAG_BITS) as usize - 1))
    }

    #[cold]
    fn fill(&self, index: usize, state: &[i32], stage: Option<usize>) -> u32 {
        let empty = (0..self.fields.len()).map(|node| u32::from(state[node] == 0) << node);
        let slowed = (self.slowdowns.iter())
            .map(|&(flag, watch, limit)| if state[watch] >= limit { flag } else { 0 });
        let flags = empty.chain(slowed).fold(0, |flags, flag| flags | flag);
        let cell = stage.map_or(RIM, |stage| (stage as u32 + 1) << FLAG_BITS | flags);
        self.cells[index].store(cell, Ordering::Relaxed);
        cell
    }

    /// Steps from a cell that [`find`](Self::find) gave, until one that is empty, on the rim or
    /// in none of `stages`, or until `left` is used up. Writes the lengths there to `state`.
    #[inline(always)]
    pub fn walk(
        &self,
        mut index: usize,
        stages: RangeInclusive<usize>,
        state: &mut [i32],
        stream: &mut Stream,
        left: &mut u64,
    ) {
        let lowest = (*stages.start() as u32 + 1) << FLAG_BITS;
        let span = ((*stages.end() as u32 + 2) << FLAG_BITS) - lowest;
        let (cells, mut random, mut steps) = (&self.cells[..], stream.clone(), *left);
        let mut cell = cells[index].load(Ordering::Relaxed);
        while steps > 0 && cell.wrapping_sub(lowest) < span {
            let shift = self.shifts.draw(&mut random);
            let moved = index.wrapping_add_signed(shift.by as isize);
            index = std::hint::select_unpredictable(cell & shift.failing == 0, moved, index);
            cell = cells[index].load(Ordering::Relaxed);
            steps -= 1;
        }
        (*stream, *left) = (random, steps);
        for (length, &(place, mask)) in state.iter_mut().zip(&self.fields) {
            *length = (index >> place & mask) as i32;
        }
    }
}
