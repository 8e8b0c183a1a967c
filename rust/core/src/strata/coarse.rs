//! The Markov chain on the cells, solved by elimination without subtraction, so that no
//! stiffness costs accuracy.
//!
//! Every question is put to a chain that ends: at the level, on emptying, at a discount rate,
//! or on coming back to a *reference* cell, which cuts the long run into cycles.

use super::cells::{Cell, Cells};
use super::dissection::dissect;
use crate::control::Control;
use crate::error::{Error, Result};
use crate::solve::dissection::Dissection;
use crate::solve::elimination::{Diagonal, Factors};
use crate::solve::system::Pattern;

/// Every step ends the chain with this chance, which keeps the deepest trap within doubles.
pub const LEAK: f64 = 1e-250;
/// And with this one in a cell from which no particle has yet found a way to an end.
const STRANDED_LEAK: f64 = 1e-2;
/// Values that differ by less than this share of themselves differ only by rounding.
const ROUNDING: f64 = 1e-12;
/// Noise in the values inflates the elasticity of a cell that is visited very often.
const MOST_ELASTICITY: f64 = 10.0;

/// The cells and edges as they now are, ready to be solved with any ending.
pub struct Coarse<'a> {
    cells: &'a [Cell],
    /// Cell by cell, the bin on each axis.
    pub bins: Vec<u32>,
    dissection: Dissection,
    /// The multiply-adds of one factorisation.
    pub work: f64,
    /// The edges into each cell, each with its rate and that cell.
    pattern: Pattern,
    edges: Vec<(f64, u32)>,
}

/// What a chain earns until it ends.
pub struct Solution {
    /// The expected time in each cell, and the expected reward and base from there on.
    pub times: Vec<f64>,
    pub rewards: Vec<f64>,
    bases: Vec<f64>,
    /// From the source.
    pub reward: f64,
    pub base: f64,
    reference: Option<usize>,
}

impl<'a> Coarse<'a> {
    pub fn new(cells: &'a Cells<'a>, control: &Control) -> Result<Self> {
        let (mut bins, mut values, mut onward) = (Vec::new(), Vec::new(), Pattern::default());
        let mut edges = Vec::new();
        onward.starts.push(0);
        for (number, cell) in cells.all.iter().enumerate() {
            cells.partition.read(cells.member(number), &mut values);
            bins.extend((values.iter().enumerate()).map(|(at, &x)| cells.partition.bin(at, x)));
            for edge in cell.edges.iter().filter(|edge| edge.rate > 0.0) {
                onward.from.push(edge.to);
                edges.push((edge.rate, edge.to));
            }
            onward.starts.push(edges.len() as u32);
        }
        let mut sorted = edges.clone();
        let pattern = onward.transposed(|old, new| sorted[new] = edges[old]);
        let (dissection, work) = dissect(cells, &bins, control)?;
        Ok(Self {
            cells: &cells.all,
            bins,
            dissection,
            work,
            pattern,
            edges: sorted,
        })
    }

    pub fn factors(
        &self,
        discount: f64,
        reference: Option<usize>,
        control: &Control,
    ) -> Result<Factors> {
        let mut leaks: Vec<f64> = (self.cells.iter())
            .map(|cell| cell.rates.ending + discount)
            .collect();
        for entry in reference
            .into_iter()
            .flat_map(|at| self.pattern.entries(at))
        {
            leaks[self.pattern.from[entry] as usize] += self.edges[entry].0;
        }
        let can_end = self.leading_to(leaks.iter().map(|&leak| leak > 0.0).collect());
        for ((leak, cell), can_end) in leaks.iter_mut().zip(self.cells).zip(can_end) {
            *leak += cell.rates.steps * if can_end { LEAK } else { STRANDED_LEAK };
        }
        let weight = |entry: usize| {
            let (rate, to) = self.edges[entry];
            rate * f64::from(Some(to as usize) != reference)
        };
        let diagonal = Diagonal::Leaks(&leaks);
        Factors::new(&self.dissection, &self.pattern, weight, diagonal, control)?
            .ok_or_else(|| Error::Numerical("a cell has no moves".into()))
    }

    /// Extends a set of cells by all that lead into it.
    fn leading_to(&self, mut is_in: Vec<bool>) -> Vec<bool> {
        let mut front: Vec<usize> = (0..is_in.len()).filter(|&cell| is_in[cell]).collect();
        while let Some(cell) = front.pop() {
            for &from in &self.pattern.from[self.pattern.entries(cell)] {
                if !std::mem::replace(&mut is_in[from as usize], true) {
                    front.push(from as usize);
                }
            }
        }
        is_in
    }

    /// For a chain that starts with these weights in the cells.
    pub fn passage(&self, source: &[f64], discount: f64, control: &Control) -> Result<Solution> {
        let factors = self.factors(discount, None, control)?;
        Ok(self.solution(&factors, source.to_vec(), None))
    }

    /// For one cycle from `reference` back to it.
    pub fn cycle(&self, reference: usize, control: &Control) -> Result<Solution> {
        let mut source = vec![0.0; self.cells.len()];
        source[reference] = 1.0;
        let factors = self.factors(0.0, Some(reference), control)?;
        Ok(self.solution(&factors, source, Some(reference)))
    }

    fn solution(
        &self,
        factors: &Factors,
        mut times: Vec<f64>,
        reference: Option<usize>,
    ) -> Solution {
        factors.solve(&mut times);
        let earn = |rate: fn(&Cell) -> f64| {
            let mut values: Vec<f64> = self.cells.iter().map(rate).collect();
            let total: f64 = values.iter().zip(&times).map(|(a, b)| a * b).sum();
            factors.solve_transposed(&mut values);
            (values, total)
        };
        let (rewards, reward) = earn(|cell| cell.rates.reward);
        let (bases, base) = earn(|cell| cell.rates.base);
        Solution {
            times,
            rewards,
            bases,
            reward,
            base,
            reference,
        }
    }

    /// The expected steps in each cell.
    pub fn visits(&self, solution: &Solution) -> Vec<f64> {
        let pairs = solution.times.iter().zip(self.cells);
        pairs.map(|(time, cell)| time * cell.rates.steps).collect()
    }

    /// How much the answer depends on each cell: the elasticities of ln(reward), less ln(base)
    /// for a cycle, in each of the cell's rates, added up without their signs. The share of the
    /// way to the reward that is spent there counts too, since rounding hides the elasticities
    /// within a deep trap.
    pub fn importance(&self, solution: &Solution) -> Vec<f64> {
        let scaled = |value: f64, total: f64| if total > 0.0 { value / total } else { 0.0 };
        let base = solution.base * f64::from(solution.reference.is_some());
        let values = |cell: usize| {
            let (own, other) = (solution.rewards[cell], solution.bases[cell]);
            [scaled(own, solution.reward), scaled(other, base)]
        };
        let distance = |here: [f64; 2], there: [f64; 2]| -> f64 {
            let gap = |at: usize| (here[at] - there[at]).abs() - ROUNDING * here[at];
            gap(0).max(0.0) + gap(1).max(0.0)
        };
        let mut on_the_way = self.visits(solution);
        (on_the_way.iter_mut().zip(&solution.rewards)).for_each(|(visits, h)| *visits *= h);
        let whole_way: f64 = on_the_way.iter().sum();
        let of_cell = |(at, cell): (usize, &Cell)| {
            let (here, rates) = (values(at), &cell.rates);
            let mut sum = scaled(rates.reward, solution.reward) + scaled(rates.base, base);
            sum += rates.ending * distance(here, [0.0; 2]);
            for edge in &cell.edges {
                let is_end = Some(edge.to as usize) == solution.reference;
                let there = if is_end {
                    [0.0; 2]
                } else {
                    values(edge.to as usize)
                };
                sum += edge.rate * distance(here, there);
            }
            let sum = solution.times[at] * sum + scaled(on_the_way[at], whole_way);
            if sum > 0.0 {
                sum.min(MOST_ELASTICITY)
            } else {
                0.0
            }
        };
        self.cells.iter().enumerate().map(of_cell).collect()
    }
}

impl Solution {
    /// The mean of `amounts`, added up over the way to the reward, given that it is earned.
    pub fn on_the_way(&self, amounts: &[f64]) -> f64 {
        let weighted = amounts.iter().zip(&self.rewards);
        weighted.map(|(amount, h)| amount * (h / self.reward)).sum()
    }
}
