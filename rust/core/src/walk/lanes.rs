//! The fast walk: eight runs side by side through a [`Table`], with no branch in the loop.
//!
//! One run waits on its own loads and on mispredicted jumps; eight hide each other's
//! waits. What the table holds changes no digit: a lane that meets a cell which is not
//! built repeats its block carefully, with the same random numbers.

use super::table::{BLOCK, Cell, FIRST_STATE, Table, ending};
use crate::chain::Fate;
use crate::control::Control;
use crate::error::Result;
use crate::random::{Stream, Wide};
use crate::scheme::Scheme;
use crate::tally::Tally;

const LANES: usize = 8;
const BLOCKS_PER_CHECK: u64 = 64;

type Randoms = [[u32; LANES]; BLOCK];

#[derive(Clone, Copy, Default)]
struct Lanes {
    cells: [u32; LANES],
    log_weights: [f64; LANES],
}

impl Lanes {
    /// Also returns a bit for each lane whose run has ended, or has met an unbuilt cell.
    ///
    /// # Safety
    /// The lanes' cells must be cells of the table.
    #[inline(always)]
    unsafe fn advanced<const CUTS: usize>(
        mut self,
        table: &[Cell<CUTS>],
        randoms: &Randoms,
    ) -> (Self, u32) {
        for row in randoms {
            for (lane, &random) in row.iter().enumerate() {
                // SAFETY: entries lead only to cells of their table.
                let entry = unsafe { table.get_unchecked(self.cells[lane] as usize) }.step(random);
                self.cells[lane] = entry.next();
                self.log_weights[lane] += entry.log_weight();
            }
        }
        let mut flagged = 0;
        for lane in 0..LANES {
            let needs_care = (self.cells[lane] < FIRST_STATE) | self.log_weights[lane].is_nan();
            flagged |= u32::from(needs_care) << lane;
        }
        (self, flagged)
    }
}

/// One chunk of runs in the making.
pub struct Chunk<'a, const CUTS: usize> {
    scheme: &'a dyn Scheme,
    table: &'a mut Table<CUTS>,
    max_steps: u64,
    stream: Stream,
    lanes: Lanes,
    /// A bit for each lane that carries a run.
    busy: u32,
    /// The block in which each lane's run began.
    began: [u64; LANES],
    block: u64,
    unbegun: u64,
    fixed_start: Option<u32>,
    scratch: Vec<i32>,
    tally: Tally,
}

impl<'a, const CUTS: usize> Chunk<'a, CUTS> {
    pub fn new(
        scheme: &'a dyn Scheme,
        table: &'a mut Table<CUTS>,
        max_steps: u64,
        stream: Stream,
        runs: u64,
    ) -> Self {
        Self {
            scheme,
            fixed_start: scheme.fixed_start().map(|state| table.cell_of(&state)),
            table,
            max_steps,
            stream,
            lanes: Lanes::default(),
            busy: 0,
            began: [0; LANES],
            block: 0,
            unbegun: runs,
            scratch: vec![0; scheme.width()],
            tally: Tally::default(),
        }
    }

    pub fn run(self, control: &Control) -> Result<Tally> {
        #[cfg(target_arch = "x86_64")]
        if crate::random::has_avx2() {
            // SAFETY: the processor has AVX2.
            return unsafe { self.run_avx2(control) };
        }
        self.run_portable(control)
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2")]
    fn run_avx2(self, control: &Control) -> Result<Tally> {
        self.run_portable(control)
    }

    /// Every run that begins is finished: dropping those in flight would favour short ones.
    #[inline(always)]
    pub fn run_portable(mut self, control: &Control) -> Result<Tally> {
        let mut wide = Wide::new(&mut self.stream);
        let mut randoms: Randoms = [[0; LANES]; BLOCK];
        (0..LANES).for_each(|lane| self.begin(lane));
        while self.busy != 0 {
            wide.fill(randoms.as_flattened_mut());
            let before = self.lanes;
            // SAFETY: a lane's cell comes from this table, and is renumbered with it.
            let (after, flagged) = unsafe { before.advanced(self.table.cells(), &randoms) };
            self.lanes = after;
            self.block += 1;
            let mut flagged = flagged & self.busy;
            while flagged != 0 {
                let lane = flagged.trailing_zeros() as usize;
                flagged &= flagged - 1;
                if self.lanes.log_weights[lane].is_nan() {
                    self.repeat(lane, &before, &randoms);
                }
                if self.lanes.cells[lane] < FIRST_STATE {
                    let (fate, idled) = ending(self.lanes.cells[lane]);
                    self.end(lane, fate, idled);
                }
            }
            if self.table.is_full() {
                let kept = self.lanes.cells.iter_mut().chain(&mut self.fixed_start);
                self.table.start_over(kept);
            }
            if self.block.is_multiple_of(BLOCKS_PER_CHECK) {
                control.check()?;
                self.cut_long_runs();
            }
        }
        self.tally.finish()
    }

    #[inline]
    fn begin(&mut self, lane: usize) {
        if self.unbegun == 0 {
            self.busy &= !(1 << lane);
            self.lanes.cells[lane] = 0;
            return;
        }
        self.unbegun -= 1;
        self.busy |= 1 << lane;
        self.began[lane] = self.block;
        (self.lanes.cells[lane], self.lanes.log_weights[lane]) = match self.fixed_start {
            Some(cell) => (cell, 0.0),
            None => {
                let log_weight = self.scheme.draw_start(&mut self.stream, &mut self.scratch);
                (self.table.cell_of(&self.scratch), log_weight)
            }
        };
    }

    #[inline]
    fn end(&mut self, lane: usize, fate: Fate, idled: u64) {
        self.tally.transitions += self.steps(lane) - idled;
        match fate {
            Fate::Hit => self.tally.record(self.lanes.log_weights[lane]),
            _ => self.tally.miss(),
        }
        self.begin(lane);
    }

    fn steps(&self, lane: usize) -> u64 {
        (self.block - self.began[lane]) * BLOCK as u64
    }

    #[cold]
    fn repeat(&mut self, lane: usize, before: &Lanes, randoms: &Randoms) {
        let (mut cell, mut log_weight) = (before.cells[lane], before.log_weights[lane]);
        for row in randoms {
            let entry = self.table.step(self.scheme, cell, row[lane]);
            cell = entry.next();
            log_weight += entry.log_weight();
        }
        (self.lanes.cells[lane], self.lanes.log_weights[lane]) = (cell, log_weight);
    }

    fn cut_long_runs(&mut self) {
        for lane in 0..LANES {
            if self.busy & (1 << lane) != 0 && self.steps(lane) >= self.max_steps {
                self.tally.cut += 1;
                self.end(lane, Fate::Going, 0);
            }
        }
    }
}
