//! Solves a dense linear system on one thread, so that no digit depends on a thread count.

use crate::control::Control;
use crate::error::Result;

const PANEL: usize = 32;

/// A matrix after block elimination, with the inverse of each pivot block in its place.
/// Pivots stay on the diagonal, which suits a matrix that is close to positive definite;
/// otherwise solutions may be poor or not finite.
pub struct Factors {
    rows: Vec<f64>,
    size: usize,
}

impl Factors {
    pub fn new(mut rows: Vec<f64>, size: usize, control: &Control) -> Result<Self> {
        assert_eq!(rows.len(), size * size);
        let mut scaled = Vec::new();
        for first in (0..size).step_by(PANEL) {
            control.check()?;
            let next = (first + PANEL).min(size);
            let (panel, rest) = (next - first, size - next);
            let inverse = inverted(&rows[first * size + first..], size, panel);
            scaled.clear();
            scaled.resize(panel * rest, 0.0);
            let (one, step) = (1, size as isize);
            let matrix = rows.as_mut_ptr();
            if rest > 0 {
                // SAFETY: every block lies within `rows`, and none written to overlaps one read.
                #[rustfmt::skip]
                unsafe {
                    let at = |row: usize, column: usize| matrix.add(row * size + column);
                    let (wide, narrow) = (rest as isize, panel as isize);
                    matrixmultiply::dgemm(
                        panel, panel, rest, 1.0, inverse.as_ptr(), narrow, one,
                        at(first, next), step, one, 0.0, scaled.as_mut_ptr(), wide, one,
                    );
                    matrixmultiply::dgemm(
                        rest, panel, rest, -1.0, at(next, first), step, one,
                        scaled.as_ptr(), wide, one, 1.0, at(next, next), step, one,
                    );
                };
            }
            for at in 0..panel {
                let row = &mut rows[(first + at) * size..][first..size];
                row[..panel].copy_from_slice(&inverse[at * panel..][..panel]);
                row[panel..].copy_from_slice(&scaled[at * rest..][..rest]);
            }
        }
        Ok(Self { rows, size })
    }

    /// Replaces the right-hand sides with the solution.
    pub fn solve(&self, values: &mut [f64]) {
        let row = |index: usize| &self.rows[index * self.size..][..self.size];
        for first in (0..self.size).step_by(PANEL) {
            let panel = first..(first + PANEL).min(self.size);
            let left: Vec<f64> = (panel.clone())
                .map(|index| values[index] - dot(&row(index)[..first], &values[..first]))
                .collect();
            for index in panel.clone() {
                values[index] = dot(&row(index)[panel.clone()], &left);
            }
        }
        for index in (0..self.size).rev() {
            let next = ((index / PANEL + 1) * PANEL).min(self.size);
            values[index] -= dot(&row(index)[next..], &values[next..]);
        }
    }
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let sums = a.iter().zip(b).fold([0.0; 8], |sums, (a, b)| {
        std::array::from_fn(|lane| sums[lane] + a[lane] * b[lane])
    });
    let rest = a_rest.iter().zip(b_rest).map(|(a, b)| a * b);
    sums.into_iter().chain(rest).sum()
}

/// The inverse of the square block at the start of `rows`, by Gauss and Jordan.
fn inverted(rows: &[f64], stride: usize, size: usize) -> Vec<f64> {
    let block = (0..size).flat_map(|row| &rows[row * stride..][..size]);
    let mut block: Vec<f64> = block.copied().collect();
    let mut pivot_row = vec![0.0; size];
    for pivot in 0..size {
        pivot_row.copy_from_slice(&block[pivot * size..][..size]);
        let scale = 1.0 / std::mem::replace(&mut pivot_row[pivot], 1.0);
        pivot_row.iter_mut().for_each(|value| *value *= scale);
        for row in block.chunks_exact_mut(size) {
            let multiple = std::mem::take(&mut row[pivot]);
            for (value, above) in row.iter_mut().zip(&pivot_row) {
                *value -= multiple * above;
            }
        }
        block[pivot * size..][..size].copy_from_slice(&pivot_row);
    }
    block
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Stream;

    #[test]
    fn a_known_solution_is_recovered_across_panel_edges() {
        let mut stream = Stream::new(8, 0);
        for size in [1, PANEL, 2 * PANEL + 7] {
            let truth: Vec<f64> = (0..size).map(|_| stream.uniform()).collect();
            let (mut rows, mut found) = (Vec::new(), Vec::new());
            for index in 0..size {
                let mut row: Vec<f64> = (0..size).map(|_| stream.uniform() - 0.5).collect();
                row[index] += 10.0;
                found.push(row.iter().zip(&truth).map(|(a, x)| a * x).sum());
                rows.extend(row);
            }
            let factors = Factors::new(rows, size, &Control::default()).unwrap();
            factors.solve(&mut found);
            assert!(found.iter().zip(&truth).all(|(x, y)| (x - y).abs() < 1e-10));
        }
    }
}
