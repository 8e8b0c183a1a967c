//! Approximate solves of x = b + Q·x, with Q the steps of a walk that ends for certain.
//!
//! Relaxation removes the errors that vary from state to state, and what varies slowly
//! is corrected on a coarser [`Level`], twice over where that is much smaller (a W-cycle).
//! Where memory allows, the cycles are combined so as to minimise the residual.
//! Single precision is enough, because the caller refines the result.

use std::cell::RefCell;

use super::coarse::{Equations, Level};
use super::dissection;
use super::dissection::Dissection;
use super::elimination::{Diagonal, Factors};
use super::states::States;
use super::system::Pattern;
use crate::control::Control;
use crate::error::{Error, Result};

/// A level is eliminated once that takes this many multiply-adds per state of the finest.
const COARSEST_WORK: f64 = 30.0;
/// A correction that is constant on each box falls short of a smooth error.
const OVERCORRECTION: f32 = 1.2;
/// The cycles that are combined, on chains of at most so many states.
const DIRECTIONS: usize = 10;
const COMBINE_UP_TO: usize = 4_000_000;

/// A solver for one pattern, whose `shares` change from time to time.
pub struct Multigrid<'a> {
    states: &'a States,
    pattern: &'a Pattern,
    /// Q, entry by entry. Call [`prepare`](Self::prepare) after changing it much.
    pub shares: Vec<f32>,
    /// Whether elimination takes the place of all coarse levels.
    direct: bool,
    levels: Vec<Level>,
    coarsest: Option<Factors>,
    /// Vectors to reuse, for each level.
    spare: RefCell<Vec<Vec<Vec<f32>>>>,
}

impl<'a> Multigrid<'a> {
    pub fn new(states: &'a States, pattern: &'a Pattern, direct: bool) -> Self {
        Self {
            states,
            pattern,
            shares: vec![0.0; pattern.from.len()],
            direct,
            levels: Vec::new(),
            coarsest: None,
            spare: RefCell::new(vec![Vec::new()]),
        }
    }

    pub fn equations(&self, depth: usize) -> Equations<'_> {
        match depth.checked_sub(1) {
            Some(level) => self.levels[level].equations(),
            None => Equations {
                states: self.states,
                pattern: self.pattern,
                shares: &self.shares,
                diagonal: &[],
            },
        }
    }

    /// Builds the coarse levels. `leaks` is what each row of Q lacks to add up to 1.
    pub fn prepare(&mut self, mut leaks: Vec<(u32, f32)>, control: &Control) -> Result<()> {
        let may_grow = self.coarsest.take().is_none() && !self.direct;
        let affordable = COARSEST_WORK * self.states.len() as f64;
        let mut known = std::mem::take(&mut self.levels).into_iter();
        loop {
            control.check()?;
            let (depth, finer) = (self.levels.len(), self.levels.last());
            let fine = self.equations(depth);
            let mut level = match known.next() {
                Some(level) => level,
                None if may_grow && (depth == 0 || dissection::work(fine.states) > affordable) => {
                    self.spare.borrow_mut().push(Vec::new());
                    Level::new(fine, finer)
                }
                None => break,
            };
            let mut scratch = self.borrow(depth);
            level.lump(fine, finer, &mut leaks, &mut scratch);
            self.give_back(depth, [scratch]);
            self.levels.push(level);
        }
        let last = self.equations(self.levels.len());
        let share = |entry: usize| f64::from(last.shares[entry]);
        let row = |state| last.pattern.entries(state).map(share).sum();
        let mut outflows: Vec<f64> = (0..last.states.len()).map(row).collect();
        for (state, leak) in leaks {
            outflows[state as usize] += f64::from(leak);
        }
        let diagonal = Diagonal::Outflows(&outflows);
        let order = Dissection::new(last.states);
        let factors = Factors::new(&order, last.pattern, share, diagonal, control)?;
        let stuck = || Error::Numerical("its equations are too ill-conditioned".to_owned());
        self.coarsest = Some(factors.ok_or_else(stuck)?);
        Ok(())
    }

    /// Solves for `x` until `enough` says so of the count of cycles and of the residual,
    /// which replaces `b`.
    pub fn solve(
        &self,
        b: &mut [f32],
        x: &mut [f32],
        control: &Control,
        mut enough: impl FnMut(usize, &[f32]) -> bool,
    ) -> Result<()> {
        x.fill(0.0);
        if self.direct {
            return self.cycle(0, b, x, control);
        }
        let mut kept = Vec::new();
        for cycles in 1.. {
            let mut step = self.borrow(0);
            self.cycle(0, b, &mut step, control)?;
            if b.len() <= COMBINE_UP_TO {
                self.combine(step, &mut kept, b, x);
            } else {
                add_scaled(x, 1.0, &step);
                self.equations(0).add_image(b, -1.0, &step);
                self.give_back(0, [step]);
            }
            if enough(cycles, b) {
                break;
            }
        }
        self.give_back(0, kept.into_iter().flat_map(|(vectors, _)| vectors));
        Ok(())
    }

    /// A step of generalised conjugate residuals. `kept` has the last steps, their images,
    /// and the squared lengths of those.
    fn combine(
        &self,
        mut step: Vec<f32>,
        kept: &mut Vec<([Vec<f32>; 2], f64)>,
        residual: &mut [f32],
        x: &mut [f32],
    ) {
        let mut image = self.borrow(0);
        image.fill(0.0);
        self.equations(0).add_image(&mut image, 1.0, &step);
        for ([old_step, old_image], norm) in kept.iter() {
            let overlap = (dot(&image, old_image) / norm) as f32;
            add_scaled(&mut image, -overlap, old_image);
            add_scaled(&mut step, -overlap, old_step);
        }
        let norm = dot(&image, &image).max(f64::MIN_POSITIVE);
        let length = (dot(&image, residual) / norm) as f32;
        add_scaled(x, length, &step);
        add_scaled(residual, -length, &image);
        if kept.len() == DIRECTIONS {
            self.give_back(0, kept.remove(0).0);
        }
        kept.push(([step, image], norm));
    }

    /// One approximate solve: correct on the next level, then relax.
    fn cycle(&self, depth: usize, b: &[f32], x: &mut [f32], control: &Control) -> Result<()> {
        let Some(level) = self.levels.get(depth) else {
            let mut values: Vec<f64> = b.iter().copied().map(f64::from).collect();
            if let Some(factors) = &self.coarsest {
                factors.solve(&mut values);
            }
            (x.iter_mut().zip(values)).for_each(|(x, value)| *x = value as f32);
            return Ok(());
        };
        control.check()?;
        let equations = self.equations(depth);
        let (mut lumped, mut correction) = (self.borrow(depth + 1), self.borrow(depth + 1));
        lumped.fill(0.0);
        for ((&own, weight), b) in level.boxes.iter().zip(&level.weights).zip(b) {
            lumped[own as usize] += weight * b;
        }
        self.cycle(depth + 1, &lumped, &mut correction, control)?;
        if depth + 1 < self.levels.len() && 3 * lumped.len() <= b.len() {
            let mut second = self.borrow(depth + 1);
            self.equations(depth + 1)
                .add_image(&mut lumped, -1.0, &correction);
            self.cycle(depth + 1, &lumped, &mut second, control)?;
            add_scaled(&mut correction, 1.0, &second);
            self.give_back(depth + 1, [second]);
        }
        for (value, &own) in x.iter_mut().zip(&level.boxes) {
            *value = OVERCORRECTION * correction[own as usize];
        }
        self.give_back(depth + 1, [lumped, correction]);
        equations.relax(b, x);
        equations.relax(b, x);
        Ok(())
    }

    fn borrow(&self, depth: usize) -> Vec<f32> {
        let spare = self.spare.borrow_mut()[depth].pop();
        spare.unwrap_or_else(|| vec![0.0; self.equations(depth).states.len()])
    }

    fn give_back(&self, depth: usize, vectors: impl IntoIterator<Item = Vec<f32>>) {
        self.spare.borrow_mut()[depth].extend(vectors);
    }
}

pub fn dot(a: &[f32], b: &[f32]) -> f64 {
    const LANES: usize = 8;
    let product = |(&a, &b): (&f32, &f32)| f64::from(a) * f64::from(b);
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let mut sums = [0.0; LANES];
    for (a, b) in a.iter().zip(b) {
        for (sum, pair) in sums.iter_mut().zip(a.iter().zip(b)) {
            *sum += product(pair);
        }
    }
    let rest = a_rest.iter().zip(b_rest).map(product);
    sums.into_iter().chain(rest).sum()
}

fn add_scaled(values: &mut [f32], factor: f32, other: &[f32]) {
    for (value, term) in values.iter_mut().zip(other) {
        *value += factor * term;
    }
}
