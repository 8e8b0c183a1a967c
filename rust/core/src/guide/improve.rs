//! One step of policy iteration: the change of V's cells that best cancels the residuals
//! of the first-step [`Equations`] at the sampled states. It solves
//!
//! ```text
//! [Σ (φ + c·ψ)·ψᵀ + R + D]·step = Σ (φ + c·ψ)·r,
//! ```
//!
//! where R ties neighbouring knots together and the diagonal D holds the step back. Groups
//! of tables are solved exactly, and combined by generalised conjugate residuals. That
//! converges slowly only for changes that cancel between tables, which walks do not feel.

use std::ops::Range;

use serde::Deserialize;

use super::Guide;
use super::dense::Factors;
use super::equations::Equations;
use super::training::TrainingSet;
use crate::control::Control;
use crate::error::Result;

/// The most unknowns that tables are grouped into; one table may have more.
const GROUP: usize = 300;
/// The iteration ends at this share of the residuals, or after this many steps.
const TOLERANCE: f64 = 0.01;
const MOST_STEPS: usize = 25;
const SPREADING_SWEEPS: usize = 40;

type Tie = (usize, usize, f64);

/// What keeps the iteration from blowing up.
#[derive(Debug, Clone, Copy, Deserialize)]
pub struct Damping {
    /// c, the weight of least squares beside the temporal-difference equations.
    pub squares: f64,
    /// R is this, per sampled state, times Σ (difference of the step)² / gap.
    pub smoothing: f64,
    /// D is this times Σ (φ + |ψ|), plus `ridge` per sampled state.
    pub inertia: f64,
    pub ridge: f64,
    /// Where a walk is trapped, the residuals would push V down without end, and wall
    /// that region off for good. D grows with them, so that V falls by about this at most.
    pub most_fall: f64,
    /// The extra weight of a state where V is too low, the fault that splitting cannot repair.
    pub optimism: f64,
}

/// The step for every cell, and roughly the nanoseconds that finding it takes.
pub fn improve(
    guide: &Guide,
    sample: &TrainingSet,
    damping: &Damping,
    control: &Control,
) -> Result<(Vec<f64>, f64)> {
    let mut equations = Equations::sample(guide, sample, damping, control)?;
    let samples: f64 = sample.counts.iter().sum();
    let is_used: Vec<bool> = equations.diagonal.iter().map(|&sum| sum > 0.0).collect();
    (equations.diagonal.iter_mut()).for_each(|sum| *sum += damping.ridge * samples);
    let all_ties = ties(guide);
    let ties = (all_ties.iter())
        .filter(|tie| is_used[tie.0] && is_used[tie.1])
        .map(|&(one, other, strength)| (one, other, damping.smoothing * samples * strength));
    let mut system = System {
        ties: ties.collect(),
        equations,
        work: 0.0,
    };
    let groups = system.groups(guide, &is_used, control)?;
    let solution = system.solve(&groups, control)?;
    Ok((spread(&solution, &is_used, &all_ties), system.work))
}

struct System {
    equations: Equations,
    ties: Vec<Tie>,
    work: f64,
}

/// The used cells of some tables, and the factors of their own equations.
struct Group {
    cells: Vec<usize>,
    factors: Factors,
    /// The reciprocals of the diagonal, which put the residuals on one scale.
    scales: Vec<f64>,
    work: f64,
}

impl System {
    fn groups(&mut self, guide: &Guide, is_used: &[bool], control: &Control) -> Result<Vec<Group>> {
        let used = |cells: &Range<usize>| is_used[cells.clone()].iter().filter(|&&it| it).count();
        // Of sheets, and of their cells.
        let mut ranges: Vec<[Range<usize>; 2]> = Vec::new();
        for (sheet, (cells, ..)) in guide.value.tables().enumerate() {
            match ranges.last_mut() {
                Some([sheets, last]) if used(last) + used(&cells) <= GROUP => {
                    (sheets.end, last.end) = (sheet + 1, cells.end);
                }
                _ => ranges.push([sheet..sheet + 1, cells]),
            }
        }
        let groups = control.map(ranges.len(), |at| self.group(&ranges[at], is_used, control));
        let groups = groups.into_iter().collect::<Result<Vec<_>>>()?;
        self.work += 12.0 * self.equations.term_count() as f64;
        self.work += groups.iter().map(|group| group.work).sum::<f64>();
        Ok(groups)
    }

    fn group(
        &self,
        [sheets, range]: &[Range<usize>; 2],
        is_used: &[bool],
        control: &Control,
    ) -> Result<Group> {
        let cells: Vec<usize> = range.clone().filter(|&cell| is_used[cell]).collect();
        let size = cells.len();
        let (mut matrix, mut places) = (vec![0.0; size * size], vec![0; range.len()]);
        for (at, &cell) in cells.iter().enumerate() {
            places[cell - range.start] = at;
            matrix[at * size + at] = self.equations.diagonal[cell];
        }
        let place = |cell: usize| places[cell - range.start];
        for &(one, other, strength) in self.ties.iter().filter(|tie| range.contains(&tie.0)) {
            for (row, column) in [(place(one), place(other)), (place(other), place(one))] {
                matrix[row * size + row] += strength;
                matrix[row * size + column] -= strength;
            }
        }
        let (mut columns, mut products) = (Vec::new(), 0);
        for (id, terms) in self.equations.states(sheets.clone()).enumerate() {
            if id.is_multiple_of(1024) {
                control.check()?;
            }
            columns.clear();
            columns.extend(
                terms
                    .iter()
                    .map(|term| (place(term.cell as usize), f64::from(term.psi))),
            );
            for (term, &(row, _)) in terms.iter().zip(&columns) {
                let row = &mut matrix[row * size..][..size];
                for &(column, psi) in &columns {
                    row[column] += f64::from(term.test) * psi;
                }
            }
            products += columns.len() * columns.len();
        }
        Ok(Group {
            scales: (0..size)
                .map(|at| 1.0 / matrix[at * size + at].abs())
                .collect(),
            factors: Factors::new(matrix, size, control)?,
            cells,
            work: 0.7 * products as f64 + (size as f64).powi(3) / 20.0,
        })
    }

    fn solve(&mut self, groups: &[Group], control: &Control) -> Result<Vec<f64>> {
        let mut residual = self.equations.right_sides.clone();
        let (mut solution, mut scales) = (vec![0.0; residual.len()], vec![0.0; residual.len()]);
        for group in groups {
            (group.cells.iter().zip(&group.scales))
                .for_each(|(&cell, &scale)| scales[cell] = scale);
        }
        let dot = |a: &[f64], b: &[f64]| -> f64 {
            (a.iter().zip(b).zip(&scales))
                .map(|((a, b), scale)| a * b * scale)
                .sum()
        };
        let enough = dot(&residual, &residual) * TOLERANCE.powi(2);
        let mut kept: Vec<[Vec<f64>; 2]> = Vec::new();
        while kept.len() < MOST_STEPS && dot(&residual, &residual) > enough {
            control.check()?;
            let mut step = vec![0.0; residual.len()];
            for group in groups {
                let mut own: Vec<f64> = group.cells.iter().map(|&cell| residual[cell]).collect();
                group.factors.solve(&mut own);
                (group.cells.iter().zip(own)).for_each(|(&cell, value)| step[cell] = value);
                self.work += 0.3 * (group.cells.len() as f64).powi(2);
            }
            let mut image = self.image(&step, control);
            for [old_step, old_image] in &kept {
                let overlap = dot(&image, old_image);
                add_scaled(&mut image, -overlap, old_image);
                add_scaled(&mut step, -overlap, old_step);
            }
            let norm = dot(&image, &image).sqrt();
            if !norm.is_normal() {
                break;
            }
            (step.iter_mut().chain(&mut image)).for_each(|value| *value /= norm);
            let length = dot(&image, &residual);
            add_scaled(&mut solution, length, &step);
            add_scaled(&mut residual, -length, &image);
            kept.push([step, image]);
        }
        Ok(solution)
    }

    fn image(&mut self, step: &[f64], control: &Control) -> Vec<f64> {
        let mut image = self.equations.image(step, control);
        for ((sum, weight), value) in image.iter_mut().zip(&self.equations.diagonal).zip(step) {
            *sum += weight * value;
        }
        for &(one, other, strength) in &self.ties {
            let pull = strength * (step[one] - step[other]);
            image[one] += pull;
            image[other] -= pull;
        }
        self.work += 1.2 * self.equations.term_count() as f64;
        image
    }
}

fn add_scaled(values: &mut [f64], factor: f64, other: &[f64]) {
    for (value, term) in values.iter_mut().zip(other) {
        *value += factor * term;
    }
}

/// Each pair of neighbouring cells, with the reciprocal of the gap between their knots.
fn ties(guide: &Guide) -> Vec<Tie> {
    let mut ties = Vec::new();
    for (cells, rows, columns) in guide.value.tables() {
        for (offset, cell) in cells.enumerate() {
            let (row, column) = (offset / columns.len(), offset % columns.len());
            for (knots, at, stride) in [(rows, row, columns.len()), (columns, column, 1)] {
                if at + 1 < knots.len() {
                    ties.push((
                        cell,
                        cell + stride,
                        1.0 / f64::from(knots[at + 1] - knots[at]),
                    ));
                }
            }
        }
    }
    ties
}

/// The step for all cells: those that no state used follow their neighbours.
fn spread(solution: &[f64], is_used: &[bool], ties: &[Tie]) -> Vec<f64> {
    let solved = solution.iter().zip(is_used);
    let mut step: Vec<Option<f64>> = solved.map(|(&value, used)| used.then_some(value)).collect();
    let loose = |cell: usize| !is_used[cell];
    let ties: Vec<_> = ties
        .iter()
        .filter(|tie| loose(tie.0) || loose(tie.1))
        .collect();
    let mut pulls = vec![[0.0; 2]; step.len()];
    for _ in 0..SPREADING_SWEEPS {
        for &&(one, other, strength) in &ties {
            for (cell, neighbour) in [(one, other), (other, one)] {
                if let Some(value) = step[neighbour] {
                    pulls[cell][0] += strength * value;
                    pulls[cell][1] += strength;
                }
            }
        }
        for (cell, pull) in pulls.iter_mut().enumerate() {
            let [sum, strength] = std::mem::take(pull);
            if loose(cell) && strength > 0.0 {
                step[cell] = Some(sum / strength);
            }
        }
    }
    step.into_iter().map(|value| value.unwrap_or(0.0)).collect()
}
