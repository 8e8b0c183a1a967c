//! One step of policy iteration: the change of V's cells that best cancels the residuals
//! of the first-step equations at the surveyed states.
//!
//! At a state x, r = Σ q(y)·[V(y) + ln(P / q)] − V(x) is the residual, φ(x) the weights of
//! the cells in V(x), and ψ = φ(x) − Σ q(y)·φ(y). The step solves
//!
//! ```text
//! [Σ (φ + c·ψ)·ψᵀ + R + D]·step = Σ (φ + c·ψ)·r,
//! ```
//!
//! where R ties neighbouring knots together and the diagonal D holds the step back.

use serde::Deserialize;

use super::survey::Survey;
use super::walk::Lookout;
use super::{Guide, dense};
use crate::control::Control;
use crate::error::Result;

const UNUSED: u32 = u32::MAX;
const SPREADING_SWEEPS: usize = 40;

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

/// The sampled equations, over the cells that they use, renumbered in order of first use.
#[derive(Default)]
struct Equations {
    /// Per cell of V.
    unknown_of: Vec<u32>,
    /// The entries of every ψ, state after state.
    slopes: Vec<(u32, f32)>,
    /// Per unknown: each state's span of `slopes`, with the weight of that state in its row.
    rows: Vec<Vec<(u32, u32, f32)>>,
    right_sides: Vec<f64>,
    diagonal: Vec<f64>,
}

/// The step for every cell, and the number of unknowns that were solved for.
pub fn improve(
    guide: &Guide,
    survey: &Survey,
    damping: &Damping,
    control: &Control,
) -> Result<(Vec<f64>, usize)> {
    let equations = Equations::sample(guide, survey, damping, control)?;
    let (size, samples) = (equations.rows.len(), survey.counts.iter().sum::<f64>());
    let mut matrix = vec![0.0; size * (size + 1)];
    for (index, row) in matrix.chunks_exact_mut(size + 1).enumerate() {
        control.check()?;
        for &(from, to, weight) in &equations.rows[index] {
            let weight = f64::from(weight);
            for &(column, slope) in &equations.slopes[from as usize..to as usize] {
                // SAFETY: every column is an unknown, and the row has a place for each.
                *unsafe { row.get_unchecked_mut(column as usize) } += weight * f64::from(slope);
            }
        }
        row[index] += equations.diagonal[index] + damping.ridge * samples;
        row[size] = equations.right_sides[index];
    }
    let ties = ties(guide);
    for &(one, other, strength) in &ties {
        let (a, b) = (equations.unknown_of[one], equations.unknown_of[other]);
        if a != UNUSED && b != UNUSED {
            for (row, column) in [(a as usize, b as usize), (b as usize, a as usize)] {
                matrix[row * (size + 1) + row] += damping.smoothing * samples * strength;
                matrix[row * (size + 1) + column] -= damping.smoothing * samples * strength;
            }
        }
    }
    let solution = dense::solve(&mut matrix, size, control)?;
    Ok((spread(&solution, &equations.unknown_of, &ties), size))
}

impl Equations {
    fn sample(
        guide: &Guide,
        survey: &Survey,
        damping: &Damping,
        control: &Control,
    ) -> Result<Self> {
        let cells = guide.value.cell_count();
        let mut equations = Self {
            unknown_of: vec![UNUSED; cells],
            ..Self::default()
        };
        let (mut lookout, mut ways) = (Lookout::default(), Vec::new());
        let mut local = Weights::new(cells);
        for (id, &count) in survey.counts.iter().enumerate() {
            if id.is_multiple_of(256) {
                control.check()?;
            }
            let state = survey.states.get(id as u32);
            let sum = guide.course.sum(state);
            ways.clear();
            lookout.look(guide, state, &mut ways);
            let (mut residual, mut before, mut ending) = (0.0, 0.0, 0.0);
            for way in &ways {
                let q = way.cumulative - std::mem::replace(&mut before, way.cumulative);
                residual += q * way.factor.ln();
                if lookout.try_move(guide, state, sum, way.index as usize) >= guide.course.level {
                    ending += q;
                } else {
                    let emit = |cell, change: f64| local.add(cell, 0.0, -q * change);
                    guide.value.weight_changes(&lookout.probe, emit);
                }
            }
            let emit = |cell, weight: f64| local.add(cell, weight, ending * weight);
            guide.value.weights(&lookout.probe, emit);
            let braking = survey.trapped[id] / count * (-residual).max(0.0) / damping.most_fall;
            equations.take(&mut local, count, residual, braking, damping);
        }
        Ok(equations)
    }

    fn take(
        &mut self,
        local: &mut Weights,
        count: f64,
        residual: f64,
        braking: f64,
        damping: &Damping,
    ) {
        let count = count * (1.0 + damping.optimism * f64::from(residual > 0.0));
        let entries = local.drain();
        let (from, to) = (self.slopes.len(), self.slopes.len() + entries.len());
        for (cell, phi, psi) in entries {
            if self.unknown_of[cell] == UNUSED {
                self.unknown_of[cell] = self.rows.len() as u32;
                self.rows.push(Vec::new());
                self.right_sides.push(0.0);
                self.diagonal.push(0.0);
            }
            let unknown = self.unknown_of[cell] as usize;
            let weight = count * (phi + damping.squares * psi);
            self.slopes.push((unknown as u32, psi as f32));
            self.rows[unknown].push((from as u32, to as u32, weight as f32));
            self.right_sides[unknown] += weight * residual;
            self.diagonal[unknown] += count * (damping.inertia * (phi + psi.abs()) + braking * phi);
        }
    }
}

/// φ and ψ of one state, gathered cell by cell.
struct Weights {
    values: Vec<[f64; 2]>,
    /// A bit per cell that was added to.
    touched: Vec<u64>,
}

impl Weights {
    fn new(cells: usize) -> Self {
        Self {
            values: vec![[0.0; 2]; cells],
            touched: vec![0; cells.div_ceil(64)],
        }
    }

    #[inline(always)]
    fn add(&mut self, cell: usize, phi: f64, psi: f64) {
        self.touched[cell / 64] |= 1 << (cell % 64);
        self.values[cell][0] += phi;
        self.values[cell][1] += psi;
    }

    fn drain(&mut self) -> Vec<(usize, f64, f64)> {
        let mut entries = Vec::with_capacity(256);
        for (word, bits) in self.touched.iter_mut().enumerate() {
            while *bits != 0 {
                let cell = 64 * word + bits.trailing_zeros() as usize;
                *bits &= *bits - 1;
                let [phi, psi] = std::mem::take(&mut self.values[cell]);
                if phi != 0.0 || psi.abs() > 1e-12 {
                    entries.push((cell, phi, psi));
                }
            }
        }
        entries
    }
}

/// Each pair of neighbouring cells, with the reciprocal of the gap between their knots.
fn ties(guide: &Guide) -> Vec<(usize, usize, f64)> {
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
fn spread(solution: &[f64], unknown_of: &[u32], ties: &[(usize, usize, f64)]) -> Vec<f64> {
    let solved = |&unknown: &u32| solution.get(unknown as usize).copied();
    let mut step: Vec<Option<f64>> = unknown_of.iter().map(solved).collect();
    let loose = |cell: usize| unknown_of[cell] == UNUSED;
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
