//! Approximate solves of x = b + Q·x, with Q the steps of a walk that ends for certain.
//!
//! Relaxation removes errors that vary from state to state; what varies slowly is
//! corrected on a coarser chain whose states are small boxes of the finer one's.
//! Each coarse solve is itself two steps of a minimal-residual iteration, which
//! makes up for the crudeness of constant corrections (Notay's K-cycle, 2010).
//! Single precision is enough, because the caller refines the result.

use super::dissection;
use super::elimination::{Diagonal, Factors};
use super::states::{Numbering, States};
use super::system::Pattern;
use crate::control::Control;
use crate::error::{Error, Result};

/// A level is eliminated once that takes this many multiply-adds per state of the finest.
const COARSEST_WORK: f64 = 30.0;
/// Coordinates that change this much less often than the busiest are not yet merged.
const WEAK: f64 = 0.15;
/// The numbers that the finest level may spend on remembering search directions.
const DIRECTION_MEMORY: usize = 40_000_000;
const MOST_DIRECTIONS: usize = 8;

/// Equations `diagonal`(j) · x(j) = b(j) + Σ `shares`(i → j) · x(i).
#[derive(Clone, Copy)]
struct Equations<'a> {
    states: &'a States,
    pattern: &'a Pattern,
    shares: &'a [f32],
    /// Empty where it is 1 throughout.
    diagonal: &'a [f32],
}

impl Equations<'_> {
    #[inline(always)]
    fn diagonal(&self, state: usize) -> f32 {
        self.diagonal.get(state).copied().unwrap_or(1.0)
    }

    #[inline(always)]
    fn inflow(&self, state: usize, x: &[f32]) -> f32 {
        let entries = self.pattern.entries(state);
        let terms = self.pattern.from[entries.clone()]
            .iter()
            .zip(&self.shares[entries]);
        terms.map(|(&from, share)| share * x[from as usize]).sum()
    }

    #[inline(always)]
    fn apply(&self, state: usize, x: &[f32]) -> f32 {
        self.diagonal(state) * x[state] - self.inflow(state, x)
    }

    fn relax(&self, b: &[f32], x: &mut [f32], order: impl Iterator<Item = usize>) {
        for state in order {
            x[state] = (b[state] + self.inflow(state, x)) / self.diagonal(state);
        }
    }

    /// The coordinates to halve: those along which the walk moves most.
    fn busiest(&self) -> Vec<bool> {
        let states = self.states;
        let mut traffic = vec![0.0; states.width()];
        for state in (0..states.len()).step_by(states.len() / 4096 + 1) {
            for entry in self.pattern.entries(state) {
                let from = self.pattern.from[entry] as usize;
                for (at, sum) in traffic.iter_mut().enumerate() {
                    if states.coordinate(from, at) != states.coordinate(state, at) {
                        *sum += f64::from(self.shares[entry] / self.diagonal(state));
                    }
                }
            }
        }
        let most = traffic.iter().copied().fold(0.0, f64::max);
        traffic.iter().map(|&sum| sum >= WEAK * most).collect()
    }
}

/// A coarse chain, with the map onto it from the next finer one.
struct Level {
    boxes: Vec<u32>,
    states: States,
    pattern: Pattern,
    shares: Vec<f32>,
    diagonal: Vec<f32>,
}

impl Level {
    fn new(fine: Equations) -> Self {
        let halved = fine.busiest();
        let mut numbering = Numbering::new(fine.states.emptied());
        let mut state = vec![0; halved.len()];
        let mut box_of = |index| {
            fine.states.read(index, &mut state);
            for (value, &halve) in state.iter_mut().zip(&halved) {
                *value = (*value as u32 >> u32::from(halve)) as i32;
            }
            numbering.number(&state)
        };
        let boxes: Vec<u32> = (0..fine.states.len()).map(&mut box_of).collect();
        let states = { numbering }.states;

        let mut members: Vec<u32> = (0..boxes.len() as u32).collect();
        members.sort_by_key(|&member| boxes[member as usize]);
        let mut pattern = Pattern {
            starts: vec![0],
            from: Vec::new(),
        };
        let mut seen = vec![u32::MAX; states.len()];
        for same in members.chunk_by(|&a, &b| boxes[a as usize] == boxes[b as usize]) {
            let own = boxes[same[0] as usize];
            seen[own as usize] = own;
            for entry in same
                .iter()
                .flat_map(|&at| fine.pattern.entries(at as usize))
            {
                let from = boxes[fine.pattern.from[entry] as usize];
                if std::mem::replace(&mut seen[from as usize], own) != own {
                    pattern.from.push(from);
                }
            }
            pattern.starts.push(pattern.from.len() as u32);
        }
        Self {
            boxes,
            shares: vec![0.0; pattern.from.len()],
            diagonal: vec![0.0; states.len()],
            states,
            pattern,
        }
    }

    /// Adds up the equations of each box, and what leaks from it.
    fn lump(&mut self, fine: Equations, leaks: &mut [(u32, f32)]) {
        self.shares.fill(0.0);
        self.diagonal.fill(0.0);
        for (state, &own) in self.boxes.iter().enumerate() {
            let entries = self.pattern.entries(own as usize);
            let (sources, shares) = (
                &self.pattern.from[entries.clone()],
                &mut self.shares[entries],
            );
            for entry in fine.pattern.entries(state) {
                let from = self.boxes[fine.pattern.from[entry] as usize];
                if from != own
                    && let Some(at) = sources.iter().position(|&source| source == from)
                {
                    shares[at] += fine.shares[entry];
                }
            }
        }
        for (state, leak) in leaks {
            *state = self.boxes[*state as usize];
            self.diagonal[*state as usize] += *leak;
        }
        for (state, diagonal) in self.diagonal.iter_mut().enumerate() {
            let shares = &self.shares[self.pattern.entries(state)];
            let sum: f64 = shares.iter().copied().map(f64::from).sum();
            *diagonal = (f64::from(*diagonal) + sum) as f32;
        }
    }

    fn equations(&self) -> Equations<'_> {
        Equations {
            states: &self.states,
            pattern: &self.pattern,
            shares: &self.shares,
            diagonal: &self.diagonal,
        }
    }
}

/// A solver for one pattern, whose `shares` change from time to time.
pub struct Multigrid<'a> {
    states: &'a States,
    pattern: &'a Pattern,
    /// Q, entry by entry. Call [`prepare`](Self::prepare) after changing it.
    pub shares: Vec<f32>,
    /// Elimination within this many multiply-adds takes the place of all coarse levels.
    affordable: f64,
    levels: Vec<Level>,
    coarsest: Option<Factors>,
    /// Vectors to reuse, for each level.
    spare: std::cell::RefCell<Vec<Vec<Vec<f32>>>>,
}

impl<'a> Multigrid<'a> {
    pub fn new(states: &'a States, pattern: &'a Pattern, affordable: f64) -> Self {
        Self {
            states,
            pattern,
            shares: vec![0.0; pattern.from.len()],
            affordable,
            levels: Vec::new(),
            coarsest: None,
            spare: Default::default(),
        }
    }

    fn equations(&self, depth: usize) -> Equations<'_> {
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
        let first_time = self.coarsest.take().is_none();
        let mut known = std::mem::take(&mut self.levels).into_iter();
        let mut affordable = self.affordable;
        loop {
            control.check()?;
            let fine = self.equations(self.levels.len());
            let mut level = match known.next() {
                Some(level) => level,
                None if first_time && dissection::work(fine.states) > affordable => {
                    Level::new(fine)
                }
                None => break,
            };
            level.lump(fine, &mut leaks);
            self.levels.push(level);
            affordable = COARSEST_WORK * (self.states.len() + 1000) as f64;
        }
        let last = self.equations(self.levels.len());
        let share = |entry: usize| f64::from(last.shares[entry]);
        let row = |state| last.pattern.entries(state).map(share).sum();
        let mut outflows: Vec<f64> = (0..last.states.len()).map(row).collect();
        for (state, leak) in leaks {
            outflows[state as usize] += f64::from(leak);
        }
        let diagonal = Diagonal::Outflows(&outflows);
        let factors = Factors::new(last.states, last.pattern, share, diagonal, control)?;
        let stuck = || Error::Numerical("the equations are too ill-conditioned".to_owned());
        self.coarsest = Some(factors.ok_or_else(stuck)?);
        (self.spare.get_mut()).resize_with(self.levels.len() + 1, Vec::new);
        Ok(())
    }

    /// Solves for `x` until `enough` says so of the residual, which replaces `b`.
    pub fn solve(
        &self,
        b: &mut [f32],
        x: &mut [f32],
        control: &Control,
        enough: impl FnMut(usize, &[f32]) -> bool,
    ) -> Result<()> {
        let directions = (DIRECTION_MEMORY / (2 * b.len())).clamp(1, MOST_DIRECTIONS);
        self.minimise(0, directions, b, x, control, enough)
    }

    /// The smallest entry of x − Q·x.
    pub fn least_image(&self, x: &[f32]) -> f32 {
        let equations = self.equations(0);
        let images = (0..x.len()).map(|state| equations.apply(state, x));
        images.fold(
            f32::INFINITY,
            |least, image| if image >= least { least } else { image },
        )
    }

    fn borrow(&self, depth: usize) -> Vec<f32> {
        let spare = self.spare.borrow_mut()[depth].pop();
        spare.unwrap_or_else(|| vec![0.0; self.equations(depth).states.len()])
    }

    fn give_back(&self, depth: usize, vectors: impl IntoIterator<Item = Vec<f32>>) {
        self.spare.borrow_mut()[depth].extend(vectors);
    }

    /// Generalised conjugate residuals, keeping the last few `directions`.
    fn minimise(
        &self,
        depth: usize,
        directions: usize,
        residual: &mut [f32],
        x: &mut [f32],
        control: &Control,
        mut enough: impl FnMut(usize, &[f32]) -> bool,
    ) -> Result<()> {
        let equations = self.equations(depth);
        let mut kept: Vec<([Vec<f32>; 2], f64)> = Vec::new();
        x.fill(0.0);
        for steps in 1.. {
            let (mut step, mut image) = (self.borrow(depth), self.borrow(depth));
            self.cycle(depth, residual, &mut step, control)?;
            if self.levels.is_empty() {
                x.copy_from_slice(&step);
                self.give_back(depth, [step, image]);
                break;
            }
            for (state, value) in image.iter_mut().enumerate() {
                *value = equations.apply(state, &step);
            }
            for ([old_step, old_image], norm) in &kept {
                let overlap = (dot(&image, old_image) / norm) as f32;
                add_scaled(&mut image, -overlap, old_image);
                add_scaled(&mut step, -overlap, old_step);
            }
            let norm = dot(&image, &image).max(f64::MIN_POSITIVE);
            let length = (dot(&image, residual) / norm) as f32;
            add_scaled(x, length, &step);
            add_scaled(residual, -length, &image);
            if kept.len() == directions {
                self.give_back(depth, kept.remove(0).0);
            }
            kept.push(([step, image], norm));
            if enough(steps, residual) {
                break;
            }
        }
        self.give_back(depth, kept.into_iter().flat_map(|(vectors, _)| vectors));
        Ok(())
    }

    /// One approximate solve: relax, correct on the next level, relax.
    fn cycle(&self, depth: usize, b: &[f32], x: &mut [f32], control: &Control) -> Result<()> {
        let Some(level) = self.levels.get(depth) else {
            let mut values: Vec<f64> = b.iter().copied().map(f64::from).collect();
            if let Some(factors) = &self.coarsest {
                factors.solve(&mut values);
            }
            x.iter_mut()
                .zip(values)
                .for_each(|(x, value)| *x = value as f32);
            return Ok(());
        };
        control.check()?;
        let equations = self.equations(depth);
        x.fill(0.0);
        equations.relax(b, x, 0..b.len());
        let (mut lumped, mut correction) = (self.borrow(depth + 1), self.borrow(depth + 1));
        lumped.fill(0.0);
        for (state, &own) in level.boxes.iter().enumerate() {
            lumped[own as usize] += b[state] - equations.apply(state, x);
        }
        // Two coarse steps are worth their cost only on a much smaller level.
        if depth + 1 < self.levels.len() && 3 * lumped.len() <= b.len() {
            let twice = |steps, _: &[f32]| steps == 2;
            self.minimise(depth + 1, 1, &mut lumped, &mut correction, control, twice)?;
        } else {
            self.cycle(depth + 1, &lumped, &mut correction, control)?;
        }
        for (value, &own) in x.iter_mut().zip(&level.boxes) {
            *value += correction[own as usize];
        }
        self.give_back(depth + 1, [lumped, correction]);
        equations.relax(b, x, 0..b.len());
        Ok(())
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
    sums.into_iter()
        .chain(a_rest.iter().zip(b_rest).map(product))
        .sum()
}

fn add_scaled(values: &mut [f32], factor: f32, other: &[f32]) {
    for (value, term) in values.iter_mut().zip(other) {
        *value += factor * term;
    }
}
