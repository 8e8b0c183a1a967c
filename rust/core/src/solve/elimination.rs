//! Sparse Gaussian elimination by dense fronts (Duff and Reid, 1983).
//!
//! It solves `outflow`(j) · x(j) = b(j) + Σ weight(i → j) · x(i) with non-negative
//! weights. Eliminating a state reroutes the flow through it, which only adds and
//! multiplies. For a chain, the pivot too can be had without a subtraction, as the
//! flow to the remaining states plus the flow out of the system (Grassmann, Taksar
//! and Heyman, 1985). Then every x(j) has a small relative error, however
//! ill-conditioned the equations are.

use std::mem::take;

use super::assembly::Assembly;
use super::dissection::Dissection;
use super::system::Pattern;
use crate::control::Control;
use crate::error::Result;

/// Pivots whose rows are applied to another row in one pass.
const PANEL: usize = 4;
/// Fronts at least this large look at the clock between panels, smaller ones now and then.
const LARGE_FRONT: usize = 256;

/// Where the pivots come from.
#[derive(Clone, Copy)]
pub enum Diagonal<'a> {
    /// The flow out of the system from each state; pivots are sums.
    Leaks(&'a [f64]),
    /// The outflow of each state; pivots are differences.
    Outflows(&'a [f64]),
}

impl<'a> Diagonal<'a> {
    pub fn values(self) -> &'a [f64] {
        let (Self::Leaks(values) | Self::Outflows(values)) = self;
        values
    }
}

/// The share of the factors of all blocks with one recipe.
struct Front {
    pivots: usize,
    /// The pivots' rows in full, then the other rows' first `pivots` columns.
    values: Vec<f64>,
}

type Substitution = fn(&Front, &mut [f64]);

pub struct Factors {
    assembly: Assembly,
    fronts: Vec<Front>,
}

impl Factors {
    /// Returns `None` on a pivot that is not positive: the walk's weight never dies out.
    pub fn new(
        dissection: &Dissection,
        pattern: &Pattern,
        weight: impl Fn(usize) -> f64,
        diagonal: Diagonal,
        control: &Control,
    ) -> Result<Option<Self>> {
        let assembly = Assembly::new(dissection, pattern, weight, diagonal.values(), control)?;
        Self::of(assembly, diagonal, control)
    }

    /// `diagonal` is that of the assembly.
    pub fn of(
        mut assembly: Assembly,
        diagonal: Diagonal,
        control: &Control,
    ) -> Result<Option<Self>> {
        let (recipes, sums) = (
            take(&mut assembly.recipes),
            matches!(diagonal, Diagonal::Leaks(_)),
        );
        let mut uses = vec![0_u32; recipes.len()];
        let children = recipes.iter().flat_map(|recipe| &recipe.children);
        children.for_each(|&child| uses[child as usize] += 1);
        let mut fronts: Vec<Front> = Vec::with_capacity(recipes.len());
        // The flow among the states that a front leaves behind; each row ends with its leak.
        let mut remainders: Vec<(usize, Vec<f64>)> = Vec::with_capacity(recipes.len());
        let mut dense = Vec::new();
        for (index, recipe) in recipes.into_iter().enumerate() {
            if index.is_multiple_of(LARGE_FRONT) {
                control.check()?;
            }
            let (pivots, size, stride) = (recipe.pivots(), recipe.size, recipe.size + 1);
            dense.clear();
            dense.resize(size * stride, 0.0);
            for &(from, to, weight) in &recipe.links {
                dense[from as usize * stride + to as usize] += f64::from_bits(weight);
            }
            for (at, &bits) in recipe.diagonal.iter().enumerate() {
                match sums {
                    true => dense[at * stride + size] = f64::from_bits(bits),
                    false => dense[at * stride + at] = -f64::from_bits(bits),
                }
            }
            let mut inherited = &recipe.inherited[..];
            for child in recipe.children.iter().map(|&child| child as usize) {
                let (rest, flows) = &mut remainders[child];
                let columns;
                (columns, inherited) = inherited.split_at(*rest);
                for (values, &row) in flows.chunks_exact(*rest + 1).zip(columns) {
                    let row = &mut dense[row as usize * stride..][..stride];
                    for (&value, &column) in values.iter().zip(columns) {
                        row[column as usize] += value;
                    }
                    row[size] += values[*rest];
                }
                uses[child] -= 1;
                if uses[child] == 0 {
                    *flows = Vec::new();
                }
            }

            if !eliminate(&mut dense, stride, pivots, sums, control)? {
                return Ok(None);
            }
            let mut values = Vec::with_capacity(recipe.entries());
            let mut left = Vec::with_capacity(recipe.rest() * (stride - pivots));
            for (at, row) in dense.chunks_exact(stride).enumerate() {
                if at < pivots {
                    values.extend_from_slice(&row[..size]);
                } else {
                    values.extend_from_slice(&row[..pivots]);
                    left.extend_from_slice(&row[pivots..]);
                }
            }
            remainders.push((recipe.rest(), left));
            fronts.push(Front { pivots, values });
        }
        Ok(Some(Self { assembly, fronts }))
    }

    /// Replaces b with x.
    pub fn solve(&self, values: &mut [f64]) {
        self.substitute(values, Front::pass_on, Front::gather);
    }

    /// The same with every weight reversed: rewards per unit of time in each state become
    /// the expected totals from there on.
    pub fn solve_transposed(&self, values: &mut [f64]) {
        self.substitute(values, Front::earn, Front::look_ahead);
    }

    fn substitute(&self, values: &mut [f64], forward: Substitution, backward: Substitution) {
        let Assembly {
            order,
            fronts,
            members,
            ..
        } = &self.assembly;
        let mut ordered: Vec<f64> = order.iter().map(|&at| values[at as usize]).collect();
        let mut local = Vec::new();
        let mut visit = |block: usize, substitute: Substitution| {
            let first = block.checked_sub(1).map_or(0, |before| fronts[before].end);
            let members = &members[first..fronts[block].end];
            local.clear();
            local.extend(members.iter().map(|&place| ordered[place as usize]));
            substitute(&self.fronts[fronts[block].recipe as usize], &mut local);
            for (&place, &value) in members.iter().zip(&local) {
                ordered[place as usize] = value;
            }
        };
        (0..fronts.len()).for_each(|block| visit(block, forward));
        (0..fronts.len())
            .rev()
            .for_each(|block| visit(block, backward));
        for (&state, value) in order.iter().zip(ordered) {
            values[state as usize] = value;
        }
    }
}

impl Front {
    /// Hands each pivot's source to the states after it.
    fn pass_on(&self, local: &mut [f64]) {
        let size = local.len();
        for at in 0..self.pivots {
            let (source, row) = (local[at], &self.values[at * size..][..size]);
            add_scaled(&mut local[at + 1..], source, &row[at + 1..]);
        }
    }

    /// Finds what each pivot earns until it reaches a later state, and credits those.
    fn earn(&self, local: &mut [f64]) {
        let (size, pivots) = (local.len(), self.pivots);
        let (upper, lower) = self.values.split_at(pivots * size);
        for at in 0..pivots {
            let row = &upper[at * size..];
            local[at] = (local[at] + dot(&local[..at], row)) / row[at];
        }
        let (own, rest) = local.split_at_mut(pivots);
        for (at, value) in rest.iter_mut().enumerate() {
            *value += dot(own, &lower[at * pivots..]);
        }
    }

    /// Adds to each pivot what the states after it earn.
    fn look_ahead(&self, local: &mut [f64]) {
        let size = local.len();
        for at in (0..self.pivots).rev() {
            local[at] += dot(&local[at + 1..], &self.values[at * size + at + 1..]);
        }
    }

    /// Finds each pivot's x from the flow out of the states after it.
    fn gather(&self, local: &mut [f64]) {
        let (size, pivots) = (local.len(), self.pivots);
        let (upper, lower) = self.values.split_at(pivots * size);
        let (own, rest) = local.split_at_mut(pivots);
        for (at, &value) in rest.iter().enumerate() {
            add_scaled(own, value, &lower[at * pivots..]);
        }
        for at in (0..pivots).rev() {
            let value = own[at] / upper[at * size + at];
            own[at] = value;
            add_scaled(&mut own[..at], value, &upper[at * size..]);
        }
    }
}

#[inline(always)]
fn add_scaled(row: &mut [f64], factor: f64, other: &[f64]) {
    for (value, &term) in row.iter_mut().zip(other) {
        *value += factor * term;
    }
}

fn dot(values: &[f64], row: &[f64]) -> f64 {
    values.iter().zip(row).map(|(a, b)| a * b).sum()
}

/// Eliminates the first `pivots` states of a dense front; false on a pivot that is not
/// positive. No multiply-add is fused, so every instruction set gives the same digits.
fn eliminate(
    dense: &mut [f64],
    stride: usize,
    pivots: usize,
    sums: bool,
    control: &Control,
) -> Result<bool> {
    for first in (0..pivots).step_by(PANEL) {
        if stride > LARGE_FRONT {
            control.check()?;
        }
        let count = PANEL.min(pivots - first);
        let (panel, rest) = dense[first * stride..].split_at_mut(count * stride);
        for at in 0..count {
            let (done, row) = panel[..(at + 1) * stride].split_at_mut(at * stride);
            reroute(row, done, stride, first);
            let (head, onward) = row.split_at_mut(first + at + 1);
            let slot = &mut head[first + at];
            *slot = if sums { onward.iter().sum() } else { -*slot };
            // A pivot that has overflowed says nothing; it spoils the solution, where it is seen.
            if *slot <= 0.0 && slot.is_finite() {
                return Ok(false);
            }
            let share = slot.recip();
            onward.iter_mut().for_each(|value| *value *= share);
        }
        reroute(rest, panel, stride, first);
    }
    Ok(true)
}

/// Sends what each of `rows` gives to the pivots of `panel` on to where they send it.
fn reroute(rows: &mut [f64], panel: &[f64], stride: usize, first: usize) {
    #[cfg(target_arch = "x86_64")]
    if std::arch::is_x86_feature_detected!("avx2") {
        #[target_feature(enable = "avx2")]
        fn wide(rows: &mut [f64], panel: &[f64], stride: usize, first: usize) {
            reroute_portably(rows, panel, stride, first);
        }
        // SAFETY: the processor has AVX2.
        return unsafe { wide(rows, panel, stride, first) };
    }
    reroute_portably(rows, panel, stride, first);
}

#[inline(always)]
fn reroute_portably(rows: &mut [f64], panel: &[f64], stride: usize, first: usize) {
    if panel.len() < PANEL * stride {
        for row in rows.chunks_exact_mut(stride) {
            for (at, pivot) in (first..).zip(panel.chunks_exact(stride)) {
                let flow = row[at];
                add_scaled(&mut row[at + 1..], flow, &pivot[at + 1..]);
            }
        }
        return;
    }
    let width = stride - first;
    let [p0, p1, p2, p3] = std::array::from_fn(|at| &panel[at * stride + first..][..width]);
    for row in rows.chunks_exact_mut(stride) {
        let row = &mut row[first..][..width];
        let f0 = row[0];
        let f1 = row[1] + f0 * p0[1];
        let f2 = row[2] + f0 * p0[2] + f1 * p1[2];
        let f3 = row[3] + f0 * p0[3] + f1 * p1[3] + f2 * p2[3];
        if f0 + f1 + f2 + f3 == 0.0 {
            continue;
        }
        row[1..PANEL].copy_from_slice(&[f1, f2, f3]);
        let terms =
            (p0[PANEL..].iter().zip(&p1[PANEL..])).zip(p2[PANEL..].iter().zip(&p3[PANEL..]));
        for (value, ((a, b), (c, d))) in row[PANEL..].iter_mut().zip(terms) {
            *value += (f0 * a + f1 * b) + (f2 * c + f3 * d);
        }
    }
}
