//! Sparse Gaussian elimination by dense fronts (Duff and Reid, 1983).
//!
//! It solves `outflow`(j) · x(j) = b(j) + Σ weight(i → j) · x(i) with non-negative
//! weights. Eliminating a state reroutes the flow through it, which only adds and
//! multiplies. For a chain, the pivot too can be had without a subtraction, as the
//! flow to the remaining states plus the flow out of the system (Grassmann, Taksar
//! and Heyman, 1985). Then every x(j) has a small relative error, however
//! ill-conditioned the equations are.

use super::dissection::Dissection;
use super::states::States;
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

/// One block's share of the factors.
struct Front {
    pivots: usize,
    /// Places in the order: the pivots, then the later states that they touch.
    members: Vec<u32>,
    /// The pivots' rows in full, then the other rows' first `pivots` columns.
    values: Vec<f64>,
}

pub struct Factors {
    order: Vec<u32>,
    fronts: Vec<Front>,
}

/// The flow among the states that a block leaves behind; each row ends with its leak.
struct Remainder {
    front: usize,
    values: Vec<f64>,
}

impl Factors {
    /// Returns `None` on a pivot that is not positive: the walk's weight never dies out.
    pub fn new(
        states: &States,
        pattern: &Pattern,
        weight: impl Fn(usize) -> f64,
        diagonal: Diagonal,
        control: &Control,
    ) -> Result<Option<Self>> {
        let Dissection { order, blocks } = Dissection::new(states);
        let links = Links::new(pattern, &order, weight);
        let mut fronts: Vec<Front> = Vec::with_capacity(blocks.len());
        let mut remainders: Vec<Remainder> = Vec::new();
        let mut local = vec![0; order.len()];
        let mut seen = vec![usize::MAX; order.len()];
        let (mut dense, mut columns) = (Vec::new(), Vec::new());
        for (index, block) in blocks.iter().enumerate() {
            if index.is_multiple_of(LARGE_FRONT) {
                control.check()?;
            }
            let children = remainders.split_off(remainders.len() - block.children);
            let own = links.of(block.pivots.start, block.pivots.end);
            let inherited = children.iter().flat_map(|child| fronts[child.front].rest());
            let mut members: Vec<u32> = block.pivots.clone().map(|place| place as u32).collect();
            let touched = own.iter().map(|link| link.from.max(link.to));
            members.extend(inherited.copied().chain(touched).filter(|&place| {
                place as usize >= block.pivots.end
                    && std::mem::replace(&mut seen[place as usize], index) != index
            }));
            let (pivots, size) = (block.pivots.len(), members.len());
            members[pivots..].sort_unstable();
            for (at, &place) in members.iter().enumerate() {
                local[place as usize] = at;
            }

            let stride = size + 1;
            dense.clear();
            dense.resize(size * stride, 0.0);
            for link in own {
                dense[local[link.from as usize] * stride + local[link.to as usize]] += link.weight;
            }
            for (at, &state) in order[block.pivots.clone()].iter().enumerate() {
                match diagonal {
                    Diagonal::Leaks(leaks) => dense[at * stride + size] = leaks[state as usize],
                    Diagonal::Outflows(flows) => dense[at * stride + at] = -flows[state as usize],
                }
            }
            for child in children {
                let rest = fronts[child.front].rest();
                columns.clear();
                columns.extend(rest.iter().map(|&place| local[place as usize]));
                columns.push(size);
                for (values, &row) in child.values.chunks_exact(columns.len()).zip(&columns) {
                    let row = &mut dense[row * stride..][..stride];
                    for (&value, &column) in values.iter().zip(&columns) {
                        row[column] += value;
                    }
                }
            }

            let sums = matches!(diagonal, Diagonal::Leaks(_));
            if !eliminate(&mut dense, stride, pivots, sums, control)? {
                return Ok(None);
            }
            let mut values = Vec::with_capacity(pivots * (2 * size - pivots));
            let mut left = Vec::with_capacity((size - pivots) * (stride - pivots));
            for (at, row) in dense.chunks_exact(stride).enumerate() {
                if at < pivots {
                    values.extend_from_slice(&row[..size]);
                } else {
                    values.extend_from_slice(&row[..pivots]);
                    left.extend_from_slice(&row[pivots..]);
                }
            }
            remainders.push(Remainder {
                front: index,
                values: left,
            });
            fronts.push(Front {
                pivots,
                members,
                values,
            });
        }
        Ok(Some(Self { order, fronts }))
    }

    /// Replaces b with x.
    pub fn solve(&self, values: &mut [f64]) {
        let mut ordered: Vec<f64> = self.order.iter().map(|&at| values[at as usize]).collect();
        let mut local = Vec::new();
        let mut visit = |front: &Front, substitute: fn(&Front, &mut [f64])| {
            local.clear();
            local.extend(front.members.iter().map(|&place| ordered[place as usize]));
            substitute(front, &mut local);
            for (&place, &value) in front.members.iter().zip(&local) {
                ordered[place as usize] = value;
            }
        };
        for front in &self.fronts {
            visit(front, Front::pass_on);
        }
        for front in self.fronts.iter().rev() {
            visit(front, Front::gather);
        }
        for (&state, value) in self.order.iter().zip(ordered) {
            values[state as usize] = value;
        }
    }
}

impl Front {
    fn rest(&self) -> &[u32] {
        &self.members[self.pivots..]
    }

    /// Hands each pivot's source to the states after it.
    fn pass_on(&self, local: &mut [f64]) {
        let size = local.len();
        for at in 0..self.pivots {
            let (source, row) = (local[at], &self.values[at * size..][..size]);
            add_scaled(&mut local[at + 1..], source, &row[at + 1..]);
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

#[derive(Clone, Copy, Default)]
struct Link {
    from: u32,
    to: u32,
    weight: f64,
}

/// The weights between places in the order, sorted by the earlier of their two ends.
struct Links {
    starts: Vec<usize>,
    links: Vec<Link>,
}

impl Links {
    fn new(pattern: &Pattern, order: &[u32], weight: impl Fn(usize) -> f64) -> Self {
        let mut places = vec![0; order.len()];
        for (place, &state) in order.iter().enumerate() {
            places[state as usize] = place as u32;
        }
        let places = &places;
        let ends = || {
            (0..pattern.len()).flat_map(move |state| {
                let link = move |at| (at, places[pattern.from[at] as usize], places[state]);
                pattern.entries(state).map(link)
            })
        };
        let mut starts = vec![0; order.len() + 2];
        ends().for_each(|(_, from, to)| starts[from.min(to) as usize + 2] += 1);
        for place in 1..starts.len() {
            starts[place] += starts[place - 1];
        }
        let mut links = vec![Link::default(); pattern.from.len()];
        ends().for_each(|(entry, from, to)| {
            let (next, weight) = (&mut starts[from.min(to) as usize + 1], weight(entry));
            links[*next] = Link { from, to, weight };
            *next += 1;
        });
        Self { starts, links }
    }

    fn of(&self, first: usize, end: usize) -> &[Link] {
        &self.links[self.starts[first]..self.starts[end]]
    }
}

#[inline(always)]
fn add_scaled(row: &mut [f64], factor: f64, other: &[f64]) {
    for (value, &term) in row.iter_mut().zip(other) {
        *value += factor * term;
    }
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
