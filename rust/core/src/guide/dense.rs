//! Solves a dense linear system on one thread, so that no digit depends on a thread count.

use crate::control::Control;
use crate::error::Result;

const PANEL: usize = 96;

/// Solves `size` equations, each a row of `size` coefficients and its right-hand side,
/// by block elimination. Pivots stay on the diagonal, which suits a matrix that is close
/// to positive definite; otherwise the answer may be poor or not finite.
pub fn solve(rows: &mut [f64], size: usize, control: &Control) -> Result<Vec<f64>> {
    let stride = size + 1;
    assert_eq!(rows.len(), size * stride);
    let mut scaled = Vec::new();
    for first in (0..size).step_by(PANEL) {
        control.check()?;
        let next = (first + PANEL).min(size);
        let (panel, rest) = (next - first, stride - next);
        let inverse = inverted(&rows[first * stride + first..], stride, panel);
        scaled.clear();
        scaled.resize(panel * rest, 0.0);
        let (one, step) = (1, stride as isize);
        let matrix = rows.as_mut_ptr();
        // SAFETY: every block lies within `rows`, and the block written to overlaps none read.
        unsafe {
            let at = |row: usize, column: usize| matrix.add(row * stride + column);
            let (wide, narrow) = (rest as isize, panel as isize);
            #[rustfmt::skip]
            matrixmultiply::dgemm(
                panel, panel, rest, 1.0, inverse.as_ptr(), narrow, one,
                at(first, next), step, one, 0.0, scaled.as_mut_ptr(), wide, one,
            );
            if next < size {
                #[rustfmt::skip]
                matrixmultiply::dgemm(
                    size - next, panel, rest, -1.0, at(next, first), step, one,
                    scaled.as_ptr(), wide, one, 1.0, at(next, next), step, one,
                );
            }
        }
        for (row, values) in (first..next).zip(scaled.chunks_exact(rest)) {
            rows[row * stride + next..][..rest].copy_from_slice(values);
        }
    }
    let mut solution = vec![0.0; size];
    for (index, row) in rows.chunks_exact(stride).enumerate().rev() {
        let next = ((index / PANEL + 1) * PANEL).min(size);
        let known = row[next..size].iter().zip(&solution[next..]);
        solution[index] = row[size] - known.map(|(a, x)| a * x).sum::<f64>();
    }
    Ok(solution)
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
            let mut rows = Vec::new();
            for index in 0..size {
                let mut row: Vec<f64> = (0..size).map(|_| stream.uniform() - 0.5).collect();
                row[index] += 10.0;
                row.push(row.iter().zip(&truth).map(|(a, x)| a * x).sum());
                rows.extend(row);
            }
            let found = solve(&mut rows, size, &Control::default()).unwrap();
            assert!(found.iter().zip(&truth).all(|(x, y)| (x - y).abs() < 1e-10));
        }
    }
}
