//! V: a sum of tables over pairs of axes, bilinear between knots and flat beyond them.

use std::ops::Range;

use serde::Deserialize;

use crate::error::{Result, require};

/// A whole number that depends linearly on the state.
#[derive(Debug, Clone, Deserialize)]
pub struct Axis {
    /// Coordinates of the state, each with its coefficient.
    pub form: Vec<(usize, i32)>,
    /// At least two, rising from 0.
    pub knots: Vec<i32>,
}

/// Which tables V has. Their cells follow each other, each table row by row.
#[derive(Debug, Clone, Deserialize)]
pub struct Layout {
    pub axes: Vec<Axis>,
    pub pairs: Vec<(usize, usize)>,
}

/// A place on an axis: past knot `knot` by the share `ahead` of the next gap.
#[derive(Debug, Clone, Copy, Default)]
struct Spot {
    knot: u32,
    ahead: f64,
}

/// One table.
#[derive(Debug, Clone, Copy)]
pub struct Sheet {
    pub rows: usize,
    pub columns: usize,
    first: usize,
    stride: usize,
}

impl Sheet {
    #[inline(always)]
    fn corner(&self, row: Spot, column: Spot) -> usize {
        self.first + row.knot as usize * self.stride + column.knot as usize
    }
}

const NO_SHEET: u32 = u32::MAX;

#[derive(Debug)]
pub struct Value {
    axes: Vec<Axis>,
    sheets: Vec<Sheet>,
    cells: Vec<f64>,
    /// Per axis: the knot at or before each value, up to the last knot.
    knot_before: Vec<Vec<u16>>,
    /// Per coordinate of the state: the axes that it enters, with its coefficient.
    entering: Vec<Vec<(usize, i32)>>,
    /// Per axis: the sheets that have it.
    sheets_of: Vec<Vec<usize>>,
    /// The sheet of axes a and b, at a · axes + b.
    sheet_between: Vec<u32>,
}

/// V around one state, from which the change under any move follows in a few lookups.
#[derive(Debug, Default)]
pub struct Probe {
    pub value: f64,
    values: Vec<i32>,
    /// Per axis: the spots of its value − 1, its value, and its value + 1.
    spots: Vec<[Spot; 3]>,
    /// Per axis: the change of V when it alone falls or rises by one.
    slopes: Vec<[f64; 2]>,
    /// Per sheet: its value here, and its changes as the row, then the column, falls or rises.
    around: Vec<[f64; 5]>,
    /// The axes that the move in hand changes, with their steps.
    shift: Vec<(usize, i32)>,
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
            axes.iter().all(is_sound) && pairs.iter().all(|&(a, b)| a < b && b < count),
            "a guide needs rising knots, and ordered pairs of its own axes",
        )?;
        let mut value = Self {
            sheets: Vec::new(),
            cells,
            knot_before: axes.iter().map(|axis| knots_before(&axis.knots)).collect(),
            entering: vec![Vec::new(); width],
            sheets_of: vec![Vec::new(); count],
            sheet_between: vec![NO_SHEET; count * count],
            axes,
        };
        for (index, axis) in value.axes.iter().enumerate() {
            for &(at, coefficient) in &axis.form {
                value.entering[at].push((index, coefficient));
            }
        }
        let mut first = 0;
        for (index, &(rows, columns)) in pairs.iter().enumerate() {
            let stride = value.axes[columns].knots.len();
            value.sheets.push(Sheet {
                rows,
                columns,
                first,
                stride,
            });
            first += value.axes[rows].knots.len() * stride;
            for (one, other) in [(rows, columns), (columns, rows)] {
                value.sheets_of[one].push(index);
                value.sheet_between[one * count + other] = index as u32;
            }
        }
        require(
            value.cells.len() == first && value.cells.iter().all(|cell| cell.is_finite()),
            "a guide needs one finite number per cell",
        )?;
        Ok(value)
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
    fn spot(&self, axis: usize, value: i32) -> Spot {
        let before = &self.knot_before[axis];
        let value = value.clamp(0, before.len() as i32 - 1);
        let knot = usize::from(before[value as usize]);
        let ends = &self.axes[axis].knots[knot..knot + 2];
        Spot {
            knot: knot as u32,
            ahead: f64::from(value - ends[0]) / f64::from(ends[1] - ends[0]),
        }
    }

    #[inline(always)]
    fn read(&self, sheet: &Sheet, row: Spot, column: Spot) -> f64 {
        let at = sheet.corner(row, column);
        // SAFETY: a spot's knot is never an axis's last, so all four cells are in the sheet.
        let cell = |offset: usize| unsafe { *self.cells.get_unchecked(at + offset) };
        let near = cell(0) + row.ahead * (cell(sheet.stride) - cell(0));
        let far = cell(1) + row.ahead * (cell(sheet.stride + 1) - cell(1));
        near + column.ahead * (far - near)
    }

    /// Centres `probe` on `state`.
    pub fn probe(&self, state: &[i32], probe: &mut Probe) {
        probe.values.clear();
        probe.spots.clear();
        for (index, axis) in self.axes.iter().enumerate() {
            let value: i32 = axis.form.iter().map(|&(at, by)| state[at] * by).sum();
            probe.values.push(value);
            probe
                .spots
                .push([-1, 0, 1].map(|step| self.spot(index, value + step)));
        }
        probe.slopes.clear();
        probe.slopes.resize(self.axes.len(), [0.0; 2]);
        probe.around.clear();
        probe.value = 0.0;
        for sheet in &self.sheets {
            let (row, column) = (&probe.spots[sheet.rows], &probe.spots[sheet.columns]);
            let here = self.read(sheet, row[1], column[1]);
            let change = |r: usize, c: usize| self.read(sheet, row[r], column[c]) - here;
            let around = [here, change(0, 1), change(2, 1), change(1, 0), change(1, 2)];
            probe.value += here;
            for way in 0..2 {
                probe.slopes[sheet.rows][way] += around[1 + way];
                probe.slopes[sheet.columns][way] += around[3 + way];
            }
            probe.around.push(around);
        }
    }

    /// Takes in hand the move that adds `edits` to the state's coordinates.
    #[inline]
    pub fn shift(&self, probe: &mut Probe, edits: impl Iterator<Item = (usize, i32)>) {
        probe.shift.clear();
        for (at, change) in edits {
            for &(axis, coefficient) in &self.entering[at] {
                match probe.shift.iter_mut().find(|(moved, _)| *moved == axis) {
                    Some((_, step)) => *step += change * coefficient,
                    None => probe.shift.push((axis, change * coefficient)),
                }
            }
        }
        probe.shift.retain(|&(_, step)| step != 0);
    }

    /// The change of V under the move in hand.
    #[inline]
    pub fn change(&self, probe: &Probe) -> f64 {
        let mut change = 0.0;
        if probe.shift.iter().any(|&(_, step)| step.abs() > 1) {
            self.each_shifted(probe, |index, row, column| {
                change += self.read(&self.sheets[index], row, column) - probe.around[index][0];
            });
            return change;
        }
        // Each axis's own slope, corrected on the sheets where both axes move.
        for (done, &one) in probe.shift.iter().enumerate() {
            change += probe.slopes[one.0][usize::from(one.1 > 0)];
            for &other in &probe.shift[..done] {
                let index = self.sheet_between[one.0 * self.axes.len() + other.0];
                if index != NO_SHEET {
                    let (row, column) = (one.min(other), one.max(other));
                    let spot = |(axis, step): (usize, i32)| probe.spots[axis][(1 + step) as usize];
                    let around = &probe.around[index as usize];
                    change += self.read(&self.sheets[index as usize], spot(row), spot(column))
                        - around[0]
                        - around[1 + usize::from(row.1 > 0)]
                        - around[3 + usize::from(column.1 > 0)];
                }
            }
        }
        change
    }

    /// Calls `visit` once for each sheet that the move in hand touches, with its new spots.
    #[inline]
    fn each_shifted(&self, probe: &Probe, mut visit: impl FnMut(usize, Spot, Spot)) {
        let step_of = |axis: usize| {
            let moved = probe.shift.iter().find(|&&(moved, _)| moved == axis);
            moved.map_or(0, |&(_, step)| step)
        };
        let spot = |axis: usize, step: i32| match step {
            -1..=1 => probe.spots[axis][(1 + step) as usize],
            _ => self.spot(axis, probe.values[axis] + step),
        };
        for &(axis, _) in &probe.shift {
            for &index in &self.sheets_of[axis] {
                let Sheet { rows, columns, .. } = self.sheets[index];
                let (down, across) = (step_of(rows), step_of(columns));
                if axis == rows || down == 0 {
                    visit(index, spot(rows, down), spot(columns, across));
                }
            }
        }
    }

    /// Emits the cells that make up V at the probe, each with its weight.
    pub fn weights(&self, probe: &Probe, mut emit: impl FnMut(usize, f64)) {
        for sheet in &self.sheets {
            let (row, column) = (probe.spots[sheet.rows][1], probe.spots[sheet.columns][1]);
            corners(sheet, row, column, &mut emit);
        }
    }

    /// Emits how the move in hand changes those weights; a cell may come several times.
    pub fn weight_changes(&self, probe: &Probe, mut emit: impl FnMut(usize, f64)) {
        self.each_shifted(probe, |index, row, column| {
            let sheet = &self.sheets[index];
            corners(sheet, row, column, &mut emit);
            let (row, column) = (probe.spots[sheet.rows][1], probe.spots[sheet.columns][1]);
            corners(sheet, row, column, &mut |cell, weight| emit(cell, -weight));
        });
    }
}

#[inline(always)]
fn corners(sheet: &Sheet, row: Spot, column: Spot, emit: &mut impl FnMut(usize, f64)) {
    let at = sheet.corner(row, column);
    for (line, share) in [(at, 1.0 - row.ahead), (at + sheet.stride, row.ahead)] {
        emit(line, share * (1.0 - column.ahead));
        emit(line + 1, share * column.ahead);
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Stream;

    #[test]
    fn changes_and_weights_agree_with_values_read_afresh() {
        let axis = |form: &[(usize, i32)]| Axis {
            form: form.to_vec(),
            knots: vec![0, 1, 3, 8],
        };
        let layout = Layout {
            axes: vec![axis(&[(0, 1)]), axis(&[(1, 1)]), axis(&[(0, 1), (2, 2)])],
            pairs: vec![(0, 1), (0, 2), (1, 2)],
        };
        let mut stream = Stream::new(2, 0);
        let cells: Vec<f64> = (0..48).map(|_| stream.uniform()).collect();
        let value = Value::new(layout, cells.clone(), 3).unwrap();
        let (mut here, mut there) = (Probe::default(), Probe::default());
        for _ in 0..2_000 {
            let state: [i32; 3] = std::array::from_fn(|_| 1 + stream.below(9) as i32);
            let steps: [i32; 3] = std::array::from_fn(|_| stream.below(3) as i32 - 1);
            value.probe(&state, &mut here);
            value.probe(&[0, 1, 2].map(|at| state[at] + steps[at]), &mut there);
            value.shift(&mut here, steps.into_iter().enumerate());
            assert!((here.value + value.change(&here) - there.value).abs() < 1e-12);
            let mut weighted = 0.0;
            value.weights(&here, |cell, weight| weighted += weight * cells[cell]);
            value.weight_changes(&here, |cell, weight| weighted += weight * cells[cell]);
            assert!((weighted - there.value).abs() < 1e-12);
        }
    }
}
