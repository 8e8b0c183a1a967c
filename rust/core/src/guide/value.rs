//! V: a sum of tables over pairs of axes, bilinear between knots and flat beyond them.

use std::ops::Range;

use serde::Deserialize;

use super::jumps::Jump;
use crate::error::{Result, require};

pub const LANES: usize = 8;
/// A number for each neighbour of a place in a table, or for each jump of a block.
pub type Eight = [f32; LANES];

/// The number of the neighbour that these steps of −1, 0 or 1 lead to; none if both are 0.
pub fn neighbour(row: i32, column: i32) -> Option<usize> {
    let place = (3 * row + column + 4) as usize;
    (place != 4).then(|| place - usize::from(place > 4))
}

/// A whole number that depends linearly on the state.
#[derive(Debug, Clone, Deserialize)]
pub struct Axis {
    /// Coordinates of the state, each with its coefficient.
    pub form: Vec<(usize, i32)>,
    /// At least two, rising from 0.
    pub knots: Vec<i32>,
}

impl Axis {
    /// Gap g lies between knots g − 1 and g. Outside the knots this is 0, as V is flat there.
    pub fn per_width(&self, gap: usize) -> f64 {
        match (gap.checked_sub(1), self.knots.get(gap)) {
            (Some(before), Some(end)) => 1.0 / f64::from(end - self.knots[before]),
            _ => 0.0,
        }
    }
}

/// Which tables V has. Their cells follow each other, each table row by row.
#[derive(Debug, Clone, Deserialize)]
pub struct Layout {
    pub axes: Vec<Axis>,
    pub pairs: Vec<(usize, usize)>,
}

/// A place on an axis: past `knot`, which is never the last, by the share `ahead` of a gap.
#[derive(Debug, Clone, Copy, Default)]
pub struct Spot {
    pub ahead: f64,
    /// The gaps that a fall and a rise by 1 cross.
    pub gaps: [u32; 2],
    pub knot: u32,
    pub value: i32,
}

impl Spot {
    /// Knots and the gaps between them, counted in turn.
    #[inline(always)]
    fn zone(&self) -> usize {
        (self.gaps[0] + self.gaps[1] - 1) as usize
    }
}

/// One table.
#[derive(Debug, Clone, Copy)]
pub struct Sheet {
    pub rows: usize,
    pub columns: usize,
    pub first: usize,
    pub stride: usize,
    first_patch: usize,
}

impl Sheet {
    #[inline(always)]
    pub fn corner(&self, row: &Spot, column: &Spot) -> usize {
        self.first + row.knot as usize * self.stride + column.knot as usize
    }
}

/// A table's changes towards the neighbours, where both spots lie in given zones: at the knots
/// before them, and their growth as the row and the column move on to the next knots.
#[derive(Debug, Clone, Copy, Default)]
#[repr(align(32))]
struct Patch([Eight; 3]);

#[derive(Debug)]
pub struct Value {
    pub axes: Vec<Axis>,
    pub sheets: Vec<Sheet>,
    /// Their numbers.
    pub every_sheet: Vec<u32>,
    cells: Vec<f64>,
    /// Per axis: the knot at or before each value, up to the last knot.
    knot_before: Vec<Vec<u16>>,
    patches: Vec<Patch>,
}

/// V around one state.
#[derive(Debug, Default)]
pub struct Probe {
    pub value: f64,
    pub spots: Vec<Spot>,
    /// Per sheet: its part of the value.
    parts: Vec<f64>,
}

impl Value {
    pub fn new(layout: Layout, cells: Vec<f64>, width: usize) -> Result<Self> {
        let Layout { axes, pairs } = layout;
        let count = axes.len();
        let is_sound = |axis: &Axis| {
            (2..=usize::from(u16::MAX)).contains(&axis.knots.len())
                && axis.knots[0] == 0
                && axis.knots.is_sorted_by(|a, b| a < b)
                && axis.form.iter().all(|&(at, _)| at < width)
        };
        require(
            axes.iter().all(is_sound)
                && !pairs.is_empty()
                && pairs.iter().all(|&(a, b)| a < b && b < count),
            "a guide needs rising knots, and ordered pairs of its own axes",
        )?;
        let size = |&(a, b): &(usize, usize)| axes[a].knots.len() * axes[b].knots.len();
        require(
            cells.len() == pairs.iter().map(size).sum::<usize>()
                && cells.len() <= usize::from(u16::MAX)
                && cells.iter().all(|cell| cell.is_finite()),
            "a guide needs one finite number per cell, and at most 65535 cells",
        )?;
        let mut value = Self {
            sheets: Vec::new(),
            every_sheet: (0..pairs.len() as u32).collect(),
            cells,
            knot_before: axes.iter().map(|axis| knots_before(&axis.knots)).collect(),
            patches: Vec::new(),
            axes,
        };
        let mut first = 0;
        for (rows, columns) in pairs {
            let stride = value.axes[columns].knots.len();
            value.add_sheet(Sheet {
                rows,
                columns,
                first,
                stride,
                first_patch: value.patches.len(),
            });
            first += value.axes[rows].knots.len() * stride;
        }
        Ok(value)
    }

    /// The rise of a table per unit of `axis` across `gap`, along the cells from `first`.
    fn slope(&self, axis: usize, gap: usize, first: usize, stride: usize) -> f64 {
        match self.axes[axis].per_width(gap) {
            0.0 => 0.0,
            scale => {
                scale * (self.cells[first + gap * stride] - self.cells[first + (gap - 1) * stride])
            }
        }
    }

    fn add_sheet(&mut self, sheet: Sheet) {
        let knots = [sheet.rows, sheet.columns].map(|axis| self.axes[axis].knots.len());
        self.patches.reserve(4 * knots[0] * knots[1]);
        for row in 0..2 * knots[0] {
            for column in 0..2 * knots[1] {
                self.patches.push(self.patch(&sheet, knots, [row, column]));
            }
        }
        self.sheets.push(sheet);
    }

    /// A step along both axes changes a table by their slopes, and by a twist.
    fn patch(&self, sheet: &Sheet, knots: [usize; 2], zones: [usize; 2]) -> Patch {
        let [row_knot, column_knot] = [0, 1].map(|at| (zones[at] / 2).min(knots[at] - 2));
        let gap = |at: usize, step: i32| (zones[at] + 1 + usize::from(step > 0)) / 2;
        let down = |gap, knot| self.slope(sheet.rows, gap, sheet.first + knot, sheet.stride);
        let across = |gap, knot| self.slope(sheet.columns, gap, sheet.first + knot * knots[1], 1);
        let ends = |slopes: [f64; 2], step: i32| slopes.map(|slope| slope * f64::from(step));
        let steps = [-1, 0, 1];
        let rows = steps.map(|by| ends([0, 1].map(|k| down(gap(0, by), column_knot + k)), by));
        let columns = steps.map(|by| ends([0, 1].map(|k| across(gap(1, by), row_knot + k)), by));
        let mut patch = Patch::default();
        for (row_step, row) in steps.into_iter().zip(rows) {
            for (column_step, column) in steps.into_iter().zip(columns) {
                let Some(lane) = neighbour(row_step, column_step) else {
                    continue;
                };
                let (own, other) = (gap(0, row_step), gap(1, column_step));
                let twist = match f64::from(row_step * column_step) {
                    sign if sign == 0.0 || other == 0 || other == knots[1] => 0.0,
                    sign => {
                        let rise = down(own, other) - down(own, other - 1);
                        sign * rise * self.axes[sheet.columns].per_width(other)
                    }
                };
                patch.0[0][lane] = (row[0] + column[0] + twist) as f32;
                patch.0[1][lane] = (column[1] - column[0]) as f32;
                patch.0[2][lane] = (row[1] - row[0]) as f32;
            }
        }
        patch
    }

    pub fn cell_count(&self) -> usize {
        self.cells.len()
    }

    /// Each table's cells, with its row and column knots.
    pub fn tables(&self) -> impl Iterator<Item = (Range<usize>, &[i32], &[i32])> {
        self.sheets.iter().map(|sheet| {
            let rows = &self.axes[sheet.rows].knots[..];
            let cells = sheet.first..sheet.first + rows.len() * sheet.stride;
            (cells, rows, &self.axes[sheet.columns].knots[..])
        })
    }

    #[inline(always)]
    pub fn spot(&self, axis: usize, value: i32) -> Spot {
        let before = &self.knot_before[axis];
        let within = value.clamp(0, before.len() as i32 - 1);
        let knot = usize::from(before[within as usize]);
        let ends = &self.axes[axis].knots[knot..knot + 2];
        let ahead = f64::from(within - ends[0]) / f64::from(ends[1] - ends[0]);
        let knot = knot as u32;
        let falling = knot + u32::from(value > ends[0]) + u32::from(value > ends[1]);
        Spot {
            ahead,
            gaps: [falling, knot + 1 + u32::from(value >= ends[1])],
            knot,
            value,
        }
    }

    #[inline(always)]
    fn read(&self, sheet: &Sheet, row: &Spot, column: &Spot) -> f64 {
        let at = sheet.corner(row, column);
        let cell = |offset: usize| self.cells[at + offset];
        let near = cell(0) + row.ahead * (cell(sheet.stride) - cell(0));
        let far = cell(1) + row.ahead * (cell(sheet.stride + 1) - cell(1));
        near + column.ahead * (far - near)
    }

    /// Centres `probe` on `state`.
    pub fn probe(&self, state: &[i32], probe: &mut Probe) {
        probe.spots.resize(self.axes.len(), Spot::default());
        probe.parts.resize(self.sheets.len(), 0.0);
        for (index, axis) in self.axes.iter().enumerate() {
            let value = axis.form.iter().map(|&(at, by)| state[at] * by).sum();
            probe.spots[index] = self.spot(index, value);
        }
        self.reread(probe, 0..self.sheets.len());
    }

    /// Moves a probe of this V by one jump. Every digit is what a fresh probe would have.
    #[inline]
    pub fn advance(&self, probe: &mut Probe, jump: &Jump) {
        for &(axis, step) in &jump.shift {
            probe.spots[axis] = self.spot(axis, probe.spots[axis].value + step);
        }
        self.reread(probe, jump.sheets.iter().map(|&sheet| sheet as usize));
    }

    #[inline(always)]
    fn reread(&self, probe: &mut Probe, sheets: impl Iterator<Item = usize>) {
        for index in sheets {
            let sheet = &self.sheets[index];
            let (row, column) = (&probe.spots[sheet.rows], &probe.spots[sheet.columns]);
            probe.parts[index] = self.read(sheet, row, column);
        }
        let (fours, rest) = probe.parts.as_chunks::<4>();
        let add = |sums: [f64; 4], four: &[f64; 4]| std::array::from_fn(|at| sums[at] + four[at]);
        probe.value = fours.iter().fold([0.0; 4], add).iter().chain(rest).sum();
    }

    /// A sheet's changes towards the neighbours.
    #[inline(always)]
    pub fn around(&self, probe: &Probe, sheet: usize) -> Eight {
        let sheet = &self.sheets[sheet];
        let (row, column) = (&probe.spots[sheet.rows], &probe.spots[sheet.columns]);
        let at = sheet.first_patch + row.zone() * 2 * sheet.stride + column.zone();
        let Patch([base, down, across]) = &self.patches[at];
        let (row, column) = (row.ahead as f32, column.ahead as f32);
        std::array::from_fn(|lane| base[lane] + row * down[lane] + column * across[lane])
    }

    /// The spots on a sheet's two axes after steps of any size, unless both stay.
    #[inline]
    pub fn shifted(
        &self,
        sheet: &Sheet,
        probe: &Probe,
        shift: &[(usize, i32)],
    ) -> Option<[Spot; 2]> {
        let step = |axis| shift.iter().find(|moved| moved.0 == axis);
        let spot = |axis: usize| match step(axis) {
            Some((_, step)) => self.spot(axis, probe.spots[axis].value + step),
            None => probe.spots[axis],
        };
        (step(sheet.rows).or(step(sheet.columns))).map(|_| [sheet.rows, sheet.columns].map(spot))
    }

    /// The change of V under a jump of any size.
    pub fn change(&self, probe: &Probe, jump: &Jump) -> f64 {
        let change = |&index: &u32| {
            let sheet = &self.sheets[index as usize];
            let [row, column] = self.shifted(sheet, probe, &jump.shift)?;
            Some(self.read(sheet, &row, &column) - probe.parts[index as usize])
        };
        jump.sheets.iter().filter_map(change).sum()
    }
}

fn knots_before(knots: &[i32]) -> Vec<u16> {
    let mut before = Vec::new();
    for (index, ends) in knots.windows(2).enumerate() {
        before.resize(ends[1] as usize, index as u16);
    }
    before.push(knots.len() as u16 - 2);
    before
}
