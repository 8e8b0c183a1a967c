//! Nested dissection of the cells, whose edges may skip bins: each cut is along an axis, and
//! its separator is found from the edges that cross it.

use std::cmp::Reverse;
use std::ops::Range;

use super::cells::Cells;
use crate::control::Control;
use crate::error::Result;
use crate::solve::dissection::{Block, Dissection};

/// Sets of cells this small are eliminated as one dense block.
const LEAF: usize = 12;
const CELLS_PER_CHECK: usize = 4_096;
/// The widest axis need not have the thinnest separator, so this many are tried.
const AXES_TRIED: usize = 3;
/// A block's front holds about twice as many cells again, from the separators round it.
const WORK_PER_CUBE: f64 = 6.0;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Side {
    Below,
    Above,
    Separator,
    Outside,
}

struct Dissector<'a> {
    cells: &'a Cells<'a>,
    /// Cell by cell, the bin on each axis.
    bins: &'a [u32],
    sides: Vec<Side>,
    blocks: Vec<Block>,
}

/// Also roughly the multiply-adds of elimination in this order.
pub fn dissect(cells: &Cells, bins: &[u32], control: &Control) -> Result<(Dissection, f64)> {
    let mut order: Vec<u32> = (0..cells.all.len() as u32).collect();
    let mut dissector = Dissector {
        cells,
        bins,
        sides: vec![Side::Outside; order.len()],
        blocks: Vec::new(),
    };
    dissector.divide(&mut order, 0..cells.all.len(), control)?;
    let blocks = dissector.blocks;
    let cubes = blocks
        .iter()
        .map(|block| (block.pivots.len() as f64).powi(3));
    let work = WORK_PER_CUBE * cubes.sum::<f64>();
    Ok((Dissection { order, blocks }, work))
}

impl Dissector<'_> {
    fn bin(&self, cell: u32, axis: usize) -> u32 {
        self.bins[cell as usize * self.cells.partition.axes.len() + axis]
    }

    fn divide(&mut self, order: &mut [u32], part: Range<usize>, control: &Control) -> Result<()> {
        if part.len() > CELLS_PER_CHECK {
            control.check()?;
        }
        let (mut first, mut children) = (part.start, 0);
        let members = &mut order[part.clone()];
        if let Some(cut) = self.best_cut(members) {
            let [below, above, _] = self.mark(members, cut);
            members.sort_by_key(|&cell| self.sides[cell as usize]);
            self.unmark(members);
            for size in [below, above].into_iter().filter(|&size| size > 0) {
                self.divide(order, first..first + size, control)?;
                first += size;
                children += 1;
            }
        }
        let pivots = first..part.end;
        self.blocks.push(Block { pivots, children });
        Ok(())
    }

    /// An axis, and the first bin above the cut.
    fn best_cut(&mut self, members: &[u32]) -> Option<(usize, u32)> {
        if members.len() <= LEAF {
            return None;
        }
        let spread = |axis| {
            let (mut low, mut high, mut sum) = (u32::MAX, 0, 0);
            for bin in members.iter().map(|&cell| self.bin(cell, axis)) {
                (low, high, sum) = (low.min(bin), high.max(bin), sum + bin as usize);
            }
            let mean = ((sum + members.len() / 2) / members.len()) as u32;
            (high > low).then(|| (Reverse(high - low), axis, mean.clamp(low + 1, high)))
        };
        let axes = 0..self.cells.partition.axes.len();
        let mut cuts: Vec<_> = axes.filter_map(spread).collect();
        cuts.sort_unstable();
        cuts.truncate(AXES_TRIED);
        let cuts = cuts.into_iter().map(|(_, axis, bin)| (axis, bin));
        cuts.min_by_key(|&cut| {
            let [below, above, separator] = self.mark(members, cut);
            self.unmark(members);
            (separator << 20) / (1 + below.min(above))
        })
    }

    /// Sets the members' sides, and counts those below, above and in the separator.
    fn mark(&mut self, members: &[u32], (axis, cut): (usize, u32)) -> [usize; 3] {
        for &cell in members {
            let is_below = self.bin(cell, axis) < cut;
            self.sides[cell as usize] = if is_below { Side::Below } else { Side::Above };
        }
        for from in members.iter().map(|&cell| cell as usize) {
            for to in self.cells.all[from]
                .edges
                .iter()
                .map(|edge| edge.to as usize)
            {
                match (self.sides[from], self.sides[to]) {
                    (Side::Below, Side::Above) => self.sides[to] = Side::Separator,
                    (Side::Above, Side::Below) => self.sides[from] = Side::Separator,
                    _ => {}
                }
            }
        }
        let mut counts = [0; 3];
        (members.iter()).for_each(|&cell| counts[self.sides[cell as usize] as usize] += 1);
        counts
    }

    fn unmark(&mut self, members: &[u32]) {
        (members.iter()).for_each(|&cell| self.sides[cell as usize] = Side::Outside);
    }
}
