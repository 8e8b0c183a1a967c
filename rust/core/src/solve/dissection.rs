//! An order of elimination that keeps the factors sparse: nested dissection (George, 1973).
//!
//! If no step changes a coordinate by more than j, the states in a band of j of its values
//! separate those below from those above. Each half is ordered first, in the same way, and
//! the separator last.

use std::ops::Range;

use super::states::States;

/// Sets of states this small are eliminated as one dense block.
const LEAF: usize = 12;

/// States that are eliminated together.
pub struct Block {
    /// Its places in the order.
    pub pivots: Range<usize>,
    /// How many blocks hand their remainders to this one.
    pub children: usize,
}

pub struct Dissection {
    /// The states, in the order of their elimination.
    pub order: Vec<u32>,
    /// Each block comes after its children.
    pub blocks: Vec<Block>,
}

impl Dissection {
    pub fn new(states: &States) -> Self {
        let mut dissection = Self {
            order: (0..states.len() as u32).collect(),
            blocks: Vec::new(),
        };
        // Within a block the states then stand in the same order, wherever it lies.
        (dissection.order).sort_unstable_by_key(|&state| states.key(state as usize));
        dissection.divide(states, 0..states.len(), &mut Vec::new());
        dissection
    }

    fn divide(&mut self, states: &States, part: Range<usize>, spare: &mut Vec<u32>) {
        let members = &mut self.order[part.clone()];
        let (mut first, mut children) = (part.start, 0);
        if let Some((at, band)) = separator(states, members) {
            let value = |state: &u32| states.coordinate(*state as usize, at);
            spare.clear();
            spare.extend(members.iter().filter(|state| value(state) < band.start));
            let below = spare.len();
            spare.extend(members.iter().filter(|state| value(state) >= band.end));
            let above = spare.len() - below;
            spare.extend(members.iter().filter(|state| band.contains(&value(state))));
            members.copy_from_slice(spare);
            for size in [below, above].into_iter().filter(|&size| size > 0) {
                self.divide(states, first..first + size, spare);
                first += size;
                children += 1;
            }
        }
        let pivots = first..part.end;
        self.blocks.push(Block { pivots, children });
    }
}

/// The coordinate that spans the most jumps, and a band around its mean.
fn separator(states: &States, members: &[u32]) -> Option<(usize, Range<i32>)> {
    if members.len() <= LEAF {
        return None;
    }
    let spread = |(at, &jump): (usize, &i32)| {
        let (mut low, mut high, mut sum) = (i32::MAX, 0, 0);
        for &state in members {
            let value = states.coordinate(state as usize, at);
            (low, high, sum) = (low.min(value), high.max(value), sum + value as usize);
        }
        let first = ((sum + members.len() / 2) / members.len()) as i32 - (jump - 1) / 2;
        ((high - low) / jump, at < states.lengths(), at, first)
    };
    let (span, _, at, first) = states.jumps().iter().enumerate().map(spread).max()?;
    (span > 0).then(|| (at, first..first + states.jumps()[at]))
}

/// Roughly the multiply-adds that elimination takes, from the region's cross-sections.
pub fn work(states: &States) -> f64 {
    let size = states.len();
    let thickest_band = |(at, &jump): (usize, &i32)| {
        let mut bands = Vec::new();
        for state in 0..size {
            let band = (states.coordinate(state, at) / jump) as usize;
            bands.resize(bands.len().max(band + 1), 0_u32);
            bands[band] += 1;
        }
        f64::from(bands.into_iter().max().unwrap_or(0))
    };
    let mut bands: Vec<f64> = states
        .jumps()
        .iter()
        .enumerate()
        .map(thickest_band)
        .collect();
    bands.sort_by(f64::total_cmp);
    let second = bands.get(1).copied().unwrap_or(size as f64);
    5.0 * bands[0] * bands[0] * second
}
