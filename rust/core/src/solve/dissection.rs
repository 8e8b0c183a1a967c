//! An order of elimination that keeps the factors sparse: nested dissection (George, 1973).
//!
//! No move changes a queue's length by more than 1, so the states with one given
//! length separate those below from those above. Each half is ordered first, in
//! the same way, and the separator last.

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
        dissection.divide(states, 0..states.len(), &mut Vec::new());
        dissection
    }

    fn divide(&mut self, states: &States, part: Range<usize>, spare: &mut Vec<u32>) {
        let members = &mut self.order[part.clone()];
        let (mut first, mut children) = (part.start, 0);
        if let Some((node, cut)) = separator(states, members) {
            let length = |state: &u32| states.coordinate(*state as usize, node);
            spare.clear();
            spare.extend(members.iter().filter(|state| length(state) < cut));
            let below = spare.len();
            spare.extend(members.iter().filter(|state| length(state) > cut));
            let above = spare.len() - below;
            spare.extend(members.iter().filter(|state| length(state) == cut));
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

/// The queue whose length varies most, and its mean length.
fn separator(states: &States, members: &[u32]) -> Option<(usize, i32)> {
    if members.len() <= LEAF {
        return None;
    }
    let spread = |node| {
        let (mut low, mut high, mut sum) = (i32::MAX, 0, 0);
        for &state in members {
            let length = states.coordinate(state as usize, node);
            (low, high, sum) = (low.min(length), high.max(length), sum + length as usize);
        }
        let mean = (sum + members.len() / 2) / members.len();
        (high - low, node, mean as i32)
    };
    let (extent, node, mean) = (0..states.lengths()).map(spread).max()?;
    (extent > 0).then_some((node, mean))
}

/// Roughly the multiply-adds that elimination takes, from the region's cross-sections.
pub fn work(states: &States) -> f64 {
    let size = states.len();
    let thickest_layer = |node| {
        let mut layers = Vec::new();
        for state in 0..size {
            let length = states.coordinate(state, node) as usize;
            layers.resize(layers.len().max(length + 1), 0_u32);
            layers[length] += 1;
        }
        f64::from(layers.into_iter().max().unwrap_or(0))
    };
    let mut layers: Vec<f64> = (0..states.lengths()).map(thickest_layer).collect();
    layers.sort_by(f64::total_cmp);
    let second = layers.get(1).copied().unwrap_or(size as f64);
    5.0 * layers[0] * layers[0] * second
}
