//! A scheme as an automaton: one cell per state, built when a run first stands there.
//!
//! A step is then one random integer, a few comparisons and one load. The sampling
//! probabilities are rounded to multiples of 2⁻³², and each weight is the likelihood
//! ratio of the rounded value, so the rounding adds no bias.

use crate::chain::Fate;
use crate::scheme::{Branches, Scheme};
use crate::states::States;

/// The steps that a lane takes before anyone looks at it.
pub const BLOCK: usize = 16;

/// A run that has ended walks on along one of two chains of [`BLOCK`] cells, so
/// that its place tells both its fate and how many steps it has idled.
const MISS: u32 = 0;
const HIT: u32 = BLOCK as u32;
pub const FIRST_STATE: u32 = 2 * BLOCK as u32;

const INDEX_MASK: u64 = (1 << 21) - 1;
const MOST_BYTES: usize = 96 << 20;
const UNIT: f64 = (1u64 << 32) as f64;

/// A cell's index, in the low bits of a step's log weight. The weight keeps 31 bits
/// of mantissa.
#[derive(Debug, Clone, Copy)]
pub struct Entry(u64);

impl Entry {
    fn new(next: u32, log_weight: f64) -> Self {
        let rounded = (log_weight.to_bits() + INDEX_MASK / 2) & !INDEX_MASK;
        Self(rounded | u64::from(next))
    }

    #[inline(always)]
    pub fn next(self) -> u32 {
        (self.0 & INDEX_MASK) as u32
    }

    #[inline(always)]
    pub fn log_weight(self) -> f64 {
        f64::from_bits(self.0 & !INDEX_MASK)
    }
}

/// The `CUTS + 1` branches of a state. One that is not built yet loops to itself
/// with a weight that is not a number.
#[derive(Debug, Clone, Copy)]
#[repr(C, align(32))]
pub struct Cell<const CUTS: usize> {
    /// The largest random number that takes each branch but the last.
    cuts: [u32; CUTS],
    entries: [Entry; CUTS],
    last: Entry,
}

impl<const CUTS: usize> Cell<CUTS> {
    fn always(entry: Entry) -> Self {
        Self {
            cuts: [u32::MAX; CUTS],
            entries: [entry; CUTS],
            last: entry,
        }
    }

    #[inline(always)]
    pub fn step(&self, random: u32) -> Entry {
        let branch = if CUTS <= 4 {
            self.cuts.iter().map(|&cut| usize::from(random > cut)).sum()
        } else {
            let passed: u32 = self.cuts.iter().map(|&cut| u32::from(random > cut)).sum();
            passed as usize
        };
        // SAFETY: `branch` is at most CUTS, and in this C layout `last` follows `entries`.
        unsafe {
            let first = (&raw const *self).byte_add(std::mem::offset_of!(Self, entries));
            *first.cast::<Entry>().add(branch)
        }
    }
}

/// How a run has ended at `cell`, and the steps that it has idled since.
pub fn ending(cell: u32) -> (Fate, u64) {
    let fate = if cell < HIT { Fate::Miss } else { Fate::Hit };
    (fate, u64::from(cell) % BLOCK as u64)
}

/// Every entry of every cell leads to a cell of the table.
pub struct Table<const CUTS: usize> {
    cells: Vec<Cell<CUTS>>,
    states: States,
    most_cells: usize,
    branches: Branches,
}

impl<const CUTS: usize> Table<CUTS> {
    pub fn new(width: usize) -> Self {
        let bytes = size_of::<Cell<CUTS>>() + 4 * width + 8;
        Self::holding(width, MOST_BYTES / bytes)
    }

    pub fn holding(width: usize, most_cells: usize) -> Self {
        let idle = |at: u32| {
            let is_last = (at + 1).is_multiple_of(BLOCK as u32);
            Cell::always(Entry::new(at + u32::from(!is_last), 0.0))
        };
        Self {
            cells: (0..FIRST_STATE).map(idle).collect(),
            states: States::new(width),
            // The margin is for the cells that one block can add.
            most_cells: most_cells.min(INDEX_MASK as usize - 100_000),
            branches: Branches::default(),
        }
    }

    #[inline(always)]
    pub fn cells(&self) -> &[Cell<CUTS>] {
        &self.cells
    }

    pub fn cell_of(&mut self, state: &[i32]) -> u32 {
        let (index, is_new) = self.states.insert(state);
        let cell = FIRST_STATE + index;
        if is_new {
            self.cells.push(Cell::always(Entry::new(cell, f64::NAN)));
        }
        cell
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.cells.len() > self.most_cells
    }

    /// Forgets every state but those at `kept`, which are renumbered.
    pub fn start_over<'a>(&mut self, kept: impl Iterator<Item = &'a mut u32>) {
        let kept: Vec<_> = kept
            .filter(|cell| **cell >= FIRST_STATE)
            .map(|cell| (self.states.get(*cell - FIRST_STATE).to_vec(), cell))
            .collect();
        self.cells.truncate(FIRST_STATE as usize);
        self.states.clear();
        for (state, cell) in kept {
            *cell = self.cell_of(&state);
        }
    }

    /// One step from `cell`, which is built first if need be.
    pub fn step(&mut self, scheme: &dyn Scheme, cell: u32, random: u32) -> Entry {
        if self.cells[cell as usize].last.log_weight().is_nan() {
            self.cells[cell as usize] = self.build(scheme, cell);
        }
        self.cells[cell as usize].step(random)
    }

    fn build(&mut self, scheme: &dyn Scheme, cell: u32) -> Cell<CUTS> {
        let mut branches = std::mem::take(&mut self.branches);
        scheme.branches(self.states.get(cell - FIRST_STATE), &mut branches);
        let all = branches.as_slice();
        // The likeliest branch comes last, and takes what rounding has left.
        let likeliest = (0..all.len())
            .max_by(|&a, &b| all[a].sampled.total_cmp(&all[b].sampled))
            .expect("a state has a branch");
        let mut entry = |index: usize, count: u64| {
            let next = match all[index].fate {
                Fate::Going => self.cell_of(branches.state(index)),
                Fate::Hit => HIT,
                Fate::Miss => MISS,
            };
            let ratio = all[index].original * UNIT / count as f64;
            // An infinite weight spoils the tally, as a scheme that is not a number should.
            let is_sound = ratio >= 0.0 && all[index].sampled.is_finite();
            Entry::new(next, if is_sound { ratio.ln() } else { f64::INFINITY })
        };
        let mut built = Cell::always(Entry::new(MISS, 0.0));
        let (mut slot, mut taken) = (0, 0);
        for index in (0..all.len()).filter(|&index| index != likeliest && all[index].sampled > 0.0)
        {
            let count = ((all[index].sampled * UNIT).round() as u64).max(1);
            taken += count;
            built.cuts[slot] = (taken - 1) as u32;
            built.entries[slot] = entry(index, count);
            slot += 1;
        }
        built.last = entry(likeliest, (1u64 << 32).saturating_sub(taken));
        built.entries[slot..].fill(built.last);
        self.branches = branches;
        built
    }
}
