//! The first-step equations at the sampled states, linearised in the cells of V.
//!
//! At a state x, r = Σ q(y)·[V(y) + ln(P / q)] − V(x) is the residual, φ(x) the weights of
//! the cells in V(x), and ψ = φ(x) − Σ q(y)·φ(y). The matrix Σ (φ + c·ψ)·ψᵀ is kept as
//! its terms: forming it would cost the square of the number of tables.

use std::ops::Range;

use super::improve::Damping;
use super::kernel::Kernel;
use super::training::TrainingSet;
use super::value::{Axis, Spot};
use super::{Guide, SHARDS};
use crate::control::Control;
use crate::error::Result;

/// The states times sheets that repay starting a thread.
const LEAST_SHARD: usize = 20_000;

/// One cell's part in one state's equation.
#[derive(Debug, Clone, Copy)]
pub struct Term {
    pub cell: u32,
    /// φ + c·ψ, times the state's weight.
    pub test: f32,
    pub psi: f32,
}

/// The equations of some of the states.
#[derive(Debug)]
struct Shard {
    /// State after state, and within a state sheet after sheet. A cell may come twice.
    terms: Vec<Term>,
    /// Where the terms of each state and sheet begin, and where the last end.
    starts: Vec<u32>,
    sheets: usize,
    right_sides: Vec<f64>,
    diagonal: Vec<f64>,
}

#[derive(Debug)]
pub struct Equations {
    shards: Vec<Shard>,
    /// Per cell: Σ (φ + c·ψ)·r, and the D that holds the step back.
    pub right_sides: Vec<f64>,
    pub diagonal: Vec<f64>,
}

impl Equations {
    pub fn sample(
        guide: &Guide,
        sample: &TrainingSet,
        damping: &Damping,
        control: &Control,
    ) -> Result<Self> {
        let states = sample.counts.len();
        let count = (states * guide.value.sheets.len() / LEAST_SHARD).clamp(1, SHARDS);
        let shards = control.map(count, |at| {
            let ids = states * at / count..states * (at + 1) / count;
            Shard::sample(guide, sample, ids, damping, control)
        });
        let shards = shards.into_iter().collect::<Result<Vec<_>>>()?;
        Ok(Self {
            right_sides: total(shards.iter().map(|shard| &shard.right_sides)),
            diagonal: total(shards.iter().map(|shard| &shard.diagonal)),
            shards,
        })
    }

    /// Each state's terms in these sheets.
    pub fn states(&self, sheets: Range<usize>) -> impl Iterator<Item = &[Term]> {
        (self.shards.iter()).flat_map(move |shard| shard.states(sheets.clone()))
    }

    pub fn term_count(&self) -> usize {
        self.shards.iter().map(|shard| shard.terms.len()).sum()
    }

    /// Σ (φ + c·ψ)·ψᵀ·`step`.
    pub fn image(&self, step: &[f64], control: &Control) -> Vec<f64> {
        let images = control.map(self.shards.len(), |at| self.shards[at].image(step));
        total(images.iter())
    }
}

fn total<'a>(mut vectors: impl Iterator<Item = &'a Vec<f64>>) -> Vec<f64> {
    let mut sums = vectors.next().cloned().unwrap_or_default();
    for vector in vectors {
        (sums.iter_mut().zip(vector)).for_each(|(sum, term)| *sum += term);
    }
    sums
}

impl Shard {
    fn sample(
        guide: &Guide,
        sample: &TrainingSet,
        ids: Range<usize>,
        damping: &Damping,
        control: &Control,
    ) -> Result<Self> {
        let cells = guide.value.cell_count();
        let mut shard = Self {
            terms: Vec::with_capacity(7 * guide.value.sheets.len() * ids.len()),
            starts: vec![0],
            sheets: guide.value.sheets.len(),
            right_sides: vec![0.0; cells],
            diagonal: vec![0.0; cells],
        };
        let mut local = Local::default();
        for id in ids {
            if id.is_multiple_of(256) {
                control.check()?;
            }
            let (count, residual) = (
                sample.counts[id],
                local.look(guide, sample.states.get(id as u32)),
            );
            let braking = sample.trapped[id] / count * (-residual).max(0.0) / damping.most_fall;
            let count = count * (1.0 + damping.optimism * f64::from(residual > 0.0));
            for sheet in 0..shard.sheets {
                local.each_weight(guide, sheet, |cell, phi, psi| {
                    let test = count * (phi + damping.squares * psi);
                    shard.terms.push(Term {
                        cell: cell as u32,
                        test: test as f32,
                        psi: psi as f32,
                    });
                    shard.right_sides[cell] += test * residual;
                    shard.diagonal[cell] +=
                        count * (damping.inertia * (phi + psi.abs()) + braking * phi);
                });
                shard.starts.push(shard.terms.len() as u32);
            }
        }
        Ok(shard)
    }

    fn states(&self, sheets: Range<usize>) -> impl Iterator<Item = &[Term]> {
        let states = self.starts.windows(self.sheets + 1).step_by(self.sheets);
        states.map(move |own| &self.terms[own[sheets.start] as usize..own[sheets.end] as usize])
    }

    fn image(&self, step: &[f64]) -> Vec<f64> {
        let mut image = vec![0.0; step.len()];
        let product = |term: &Term| f64::from(term.psi) * step[term.cell as usize];
        for terms in self.states(0..self.sheets) {
            let (fours, rest) = terms.as_chunks::<4>();
            let sums = (fours.iter()).fold([0.0; 4], |sums, four| {
                std::array::from_fn(|lane| sums[lane] + product(&four[lane]))
            });
            let sum: f64 = sums.into_iter().chain(rest.iter().map(product)).sum();
            for term in terms {
                image[term.cell as usize] += f64::from(term.test) * sum;
            }
        }
        image
    }
}

/// An axis's weights on three knots from `first`, which hold its value ± 1.
#[derive(Debug, Clone, Copy, Default)]
struct Window {
    first: usize,
    here: [f64; 3],
    /// Their changes under a fall and a rise, and their mean change.
    changes: [[f64; 3]; 2],
    drift: [f64; 3],
    /// The knots up to the last whose weight may be used.
    len: usize,
}

impl Window {
    fn new(axis: &Axis, spot: &Spot, chances: &[f64]) -> Self {
        let gaps = spot.gaps;
        let first = (gaps[0] as usize).clamp(1, axis.knots.len() - 1) - 1;
        let mut window = Self {
            first,
            len: (gaps[1] as usize + 1).min(axis.knots.len()) - first,
            ..Self::default()
        };
        window.here[spot.knot as usize - first..][..2]
            .copy_from_slice(&[1.0 - spot.ahead, spot.ahead]);
        for (way, sign) in [-1.0, 1.0].into_iter().enumerate() {
            let (gap, change) = (gaps[way] as usize, &mut window.changes[way]);
            let slope = sign * axis.per_width(gap);
            if slope != 0.0 {
                change[gap - 1 - first..][..2].copy_from_slice(&[-slope, slope]);
            }
            window.drift = std::array::from_fn(|at| window.drift[at] + chances[way] * change[at]);
        }
        window
    }
}

/// The law of the step from one state, as V's axes see it.
#[derive(Debug, Default)]
struct Local {
    kernel: Kernel,
    /// The chance of each heading; and per sheet, of each pair of its axes' headings.
    chances: Vec<f64>,
    pairs: Vec<[[f64; 2]; 2]>,
    /// The far jumps with their chances, and the chance to reach the goal.
    far: Vec<(u32, f64)>,
    ending: f64,
    windows: Vec<Window>,
}

impl Local {
    /// Returns the residual.
    fn look(&mut self, guide: &Guide, state: &[i32]) -> f64 {
        let (value, sum) = (&guide.value, guide.problem.sum(state));
        self.kernel.look(guide, state, sum, None);
        let (moves, probe) = (&self.kernel.moves, &self.kernel.probe);
        self.chances.clear();
        self.chances.resize(2 * probe.spots.len(), 0.0);
        self.pairs.clear();
        self.pairs.resize(value.sheets.len(), [[0.0; 2]; 2]);
        self.far.clear();
        self.ending = 0.0;
        let total: f64 = moves.iter().map(|way| way.rate * way.lift).sum();
        let mut residual = (total / self.kernel.pace).ln();
        for way in moves {
            let q = way.rate * way.lift / total;
            let jump = &self.kernel.jumps.all[way.jump as usize];
            residual += q * f64::from(way.change - way.tilt);
            if sum + jump.rise >= guide.problem.level {
                self.ending += q;
            } else if jump.is_far {
                self.far.push((way.jump, q));
            } else {
                (jump.headings.iter()).for_each(|&heading| self.chances[heading as usize] += q);
                for twist in &jump.twists {
                    let [row, column] = twist.headings.map(|heading| heading as usize % 2);
                    self.pairs[twist.sheet as usize][row][column] += q;
                }
            }
        }
        let axes = (value.axes.iter().zip(&probe.spots)).zip(self.chances.chunks_exact(2));
        self.windows.clear();
        (self.windows).extend(axes.map(|((axis, spot), q)| Window::new(axis, spot, q)));
        residual
    }

    /// Emits a sheet's cells with their φ and ψ.
    #[inline(always)]
    fn each_weight(&self, guide: &Guide, sheet: usize, mut emit: impl FnMut(usize, f64, f64)) {
        let (sheet, pairs) = (&guide.value.sheets[sheet], &self.pairs[sheet]);
        let mut leaving = self.ending;
        for &(jump, q) in &self.far {
            let shift = &self.kernel.jumps.all[jump as usize].shift;
            if let Some([row, column]) = guide.value.shifted(sheet, &self.kernel.probe, shift) {
                leaving += q;
                let at = sheet.corner(&row, &column);
                for (line, share) in [(at, 1.0 - row.ahead), (at + sheet.stride, row.ahead)] {
                    let corners = [(line, 1.0 - column.ahead), (line + 1, column.ahead)];
                    for (cell, weight) in corners.into_iter().filter(|c| share * c.1 != 0.0) {
                        emit(cell, 0.0, -q * share * weight);
                    }
                }
            }
        }
        let (rows, columns) = (&self.windows[sheet.rows], &self.windows[sheet.columns]);
        for row in 0..rows.len {
            let line = sheet.first + (rows.first + row) * sheet.stride + columns.first;
            let [fall, rise] = [0, 1].map(|way| {
                pairs[0][way] * rows.changes[0][row] + pairs[1][way] * rows.changes[1][row]
            });
            for column in 0..columns.len {
                let phi = rows.here[row] * columns.here[column];
                let change = rows.drift[row] * columns.here[column]
                    + rows.here[row] * columns.drift[column]
                    + fall * columns.changes[0][column]
                    + rise * columns.changes[1][column];
                let psi = leaving * phi - change;
                if phi != 0.0 || psi.abs() > 1e-12 {
                    emit(line + column, phi, psi);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::guide::tests::{random_cells, random_guide};
    use crate::random::Stream;
    use crate::simulator::Simulator;

    #[test]
    fn the_weights_give_v_and_its_mean_change() {
        let (guide, cells) = (random_guide(4), random_cells());
        let (mut local, mut stream) = (Local::default(), Stream::new(3, 0));
        let mut simulator = Simulator::new(guide.chain.clone());
        simulator.reset(&vec![0; guide.chain.width()]);
        for _ in 0..5_000 {
            simulator.step(&mut stream);
            if guide.problem.sum(simulator.state()) >= guide.problem.level {
                continue;
            }
            local.look(&guide, simulator.state());
            let (mut value, mut fall) = (0.0, 0.0);
            for sheet in 0..guide.value.sheets.len() {
                local.each_weight(&guide, sheet, |cell, phi, psi| {
                    value += phi * cells[cell];
                    fall += psi * cells[cell];
                });
            }
            let moves = local.kernel.moves.iter();
            let total: f64 = moves.clone().map(|way| way.rate * way.lift).sum();
            let rise: f64 = moves
                .map(|way| way.rate * way.lift * f64::from(way.change))
                .sum();
            assert!((value - local.kernel.probe.value).abs() < 1e-12);
            assert!((fall + rise / total).abs() < 1e-5);
        }
    }
}
