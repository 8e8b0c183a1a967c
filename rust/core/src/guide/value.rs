//! V: a sum of tables over pairs of axes, bilinear between knots and flat beyond them.
//!
//! A move that changes each axis by at most 1 changes V by those axes' *slopes*, plus a
//! *twist* for each table of two of them. Both are tabulated, in single precision: they
//! only shape the sampling law, while weights use V itself.

use std::ops::Range;

use serde::Deserialize;

use super::jumps::Jump;
use crate::error::{Result, require};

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
    blend: [f32; 4],
    pub ahead: f64,
    pub knot: u32,
    pub value: i32,
}

/// One table.
#[derive(Debug, Clone, Copy)]
pub struct Sheet {
    pub rows: usize,
    pub columns: usize,
    pub first: usize,
    pub stride: usize,
    /// Its twists have a row and a column for each gap.
    pub first_twist: usize,
}

impl Sheet {
    #[inline(always)]
    pub fn corner(&self, row: &Spot, column: &Spot) -> usize {
        self.first + row.knot as usize * self.stride + column.knot as usize
    }
}

/// A sheet as one of its axes sees it: by that axis's two gaps added up, then by the knot
/// of the `other`, the falling and the rising slope, and their changes up to the next knot.
#[derive(Debug, Clone, Copy)]
struct Side {
    other: u32,
    first: u32,
    stride: u32,
}

#[derive(Debug)]
pub struct Value {
    pub axes: Vec<Axis>,
    pub sheets: Vec<Sheet>,
    cells: Vec<f64>,
    /// Per axis: the knot at or before each value, up to the last knot.
    knot_before: Vec<Vec<u16>>,
    sides: Vec<Vec<Side>>,
    slopes: Vec<[f32; 4]>,
    twists: Vec<f32>,
}

/// V around one state. A *heading* is 2 · axis for a fall by one, and 1 more for a rise.
#[derive(Debug, Default)]
pub struct Probe {
    pub value: f64,
    pub spots: Vec<Spot>,
    /// Per heading: the gap that it crosses.
    pub gaps: Vec<u32>,
    /// Per sheet: its part of the value.
    parts: Vec<f64>,
    /// Per axis: the changes of V under its two headings, once they have been asked for.
    slopes: Vec<Option<[f32; 2]>>,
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
            cells,
            knot_before: axes.iter().map(|axis| knots_before(&axis.knots)).collect(),
            sides: vec![Vec::new(); count],
            slopes: Vec::new(),
            twists: Vec::new(),
            axes,
        };
        let mut first = 0;
        for (rows, columns) in pairs {
            let stride = value.axes[columns].knots.len();
            value.add_side([rows, columns], first, [stride, 1]);
            value.add_side([columns, rows], first, [1, stride]);
            value.add_sheet(Sheet {
                rows,
                columns,
                first,
                stride,
                first_twist: value.twists.len(),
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

    fn add_side(&mut self, [own, other]: [usize; 2], first: usize, [along, across]: [usize; 2]) {
        let stride = self.axes[other].knots.len() - 1;
        self.sides[own].push(Side {
            other: other as u32,
            first: self.slopes.len() as u32,
            stride: stride as u32,
        });
        for gaps in 0..=2 * self.axes[own].knots.len() {
            for knot in 0..stride {
                let slopes = |knot: usize| {
                    let slope = |gap| self.slope(own, gap, first + knot * across, along);
                    (-slope(gaps / 2), slope(gaps.div_ceil(2)))
                };
                let (here, next) = (slopes(knot), slopes(knot + 1));
                let entry = [here.0, here.1, next.0 - here.0, next.1 - here.1];
                self.slopes.push(entry.map(|slope| slope as f32));
            }
        }
    }

    fn add_sheet(&mut self, sheet: Sheet) {
        for row in 0..=self.axes[sheet.rows].knots.len() {
            for column in 0..=sheet.stride {
                let slope = |knot| self.slope(sheet.rows, row, sheet.first + knot, sheet.stride);
                let twist = match self.axes[sheet.columns].per_width(column) {
                    0.0 => 0.0,
                    scale => scale * (slope(column) - slope(column - 1)),
                };
                self.twists.push(twist as f32);
            }
        }
        self.sheets.push(sheet);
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

    /// Also the gaps that a fall and a rise cross.
    #[inline(always)]
    pub fn spot(&self, axis: usize, value: i32) -> (Spot, [u32; 2]) {
        let before = &self.knot_before[axis];
        let within = value.clamp(0, before.len() as i32 - 1);
        let knot = usize::from(before[within as usize]);
        let ends = &self.axes[axis].knots[knot..knot + 2];
        let ahead = f64::from(within - ends[0]) / f64::from(ends[1] - ends[0]);
        let knot = knot as u32;
        let spot = Spot {
            blend: [1.0, 1.0, ahead as f32, ahead as f32],
            ahead,
            knot,
            value,
        };
        let falling = knot + u32::from(value > ends[0]) + u32::from(value > ends[1]);
        (spot, [falling, knot + 1 + u32::from(value >= ends[1])])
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
        probe.gaps.resize(2 * self.axes.len(), 0);
        probe.parts.resize(self.sheets.len(), 0.0);
        probe.slopes.clear();
        probe.slopes.resize(self.axes.len(), None);
        for (index, axis) in self.axes.iter().enumerate() {
            let value = axis.form.iter().map(|&(at, by)| state[at] * by).sum();
            self.place(probe, index, value);
        }
        self.reread(probe, 0..self.sheets.len());
    }

    /// Moves a probe of this V by one jump. Every digit is what a fresh probe would have.
    #[inline]
    pub fn advance(&self, probe: &mut Probe, jump: &Jump) {
        for &(axis, step) in &jump.shift {
            self.place(probe, axis, probe.spots[axis].value + step);
        }
        (jump.partners.iter()).for_each(|&axis| probe.slopes[axis as usize] = None);
        if !jump.sheets.is_empty() {
            self.reread(probe, jump.sheets.iter().map(|&sheet| sheet as usize));
        }
    }

    #[inline(always)]
    fn place(&self, probe: &mut Probe, axis: usize, value: i32) {
        let (spot, gaps) = self.spot(axis, value);
        probe.spots[axis] = spot;
        probe.gaps[2 * axis..][..2].copy_from_slice(&gaps);
    }

    #[inline(always)]
    fn reread(&self, probe: &mut Probe, sheets: impl Iterator<Item = usize>) {
        for index in sheets {
            let (sheet, spots) = (&self.sheets[index], &probe.spots);
            probe.parts[index] = self.read(sheet, &spots[sheet.rows], &spots[sheet.columns]);
        }
        let (fours, rest) = probe.parts.as_chunks::<4>();
        let add = |sums: [f64; 4], four: &[f64; 4]| std::array::from_fn(|at| sums[at] + four[at]);
        probe.value = fours.iter().fold([0.0; 4], add).iter().chain(rest).sum();
    }

    /// The change of V under one heading.
    #[inline(always)]
    pub fn slope_at(&self, probe: &mut Probe, heading: usize) -> f32 {
        let axis = heading / 2;
        let slopes = probe.slopes[axis].get_or_insert_with(|| {
            let (gaps, mut sum) = (probe.gaps[2 * axis] + probe.gaps[2 * axis + 1], [0.0; 4]);
            for side in &self.sides[axis] {
                let other = &probe.spots[side.other as usize];
                let entry = &self.slopes[(side.first + gaps * side.stride + other.knot) as usize];
                sum = std::array::from_fn(|lane| sum[lane] + entry[lane] * other.blend[lane]);
            }
            [sum[0] + sum[2], sum[1] + sum[3]]
        });
        slopes[heading % 2]
    }

    #[inline(always)]
    pub fn twist(&self, at: u32) -> f32 {
        self.twists[at as usize]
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
            Some((_, step)) => self.spot(axis, probe.spots[axis].value + step).0,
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
