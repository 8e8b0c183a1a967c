//! Weighted particles that step together, and are thinned within each cell.

use super::cells::{Cells, Child};
use super::sieve::Sieve;
use crate::control::Control;
use crate::error::Result;
use crate::random::Stream;
use crate::states::States;

/// Marks a child that is a particle of the source.
const FRESH: u32 = u32::MAX;
const PARTICLES_PER_CHECK: u32 = 1_024;
/// In a push, a move that adds a job counts this many times one that adds none.
const PUSH: f64 = 3.0;

/// A step that only moves the particles about within their cells, and estimates nothing.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Push {
    /// By the moves' own chances, leaning to longer queues, or strongly to shorter ones.
    Up,
    Down,
    /// To longer queues, with no regard to rates.
    Anywhere,
}

/// Distinct states, each with its cell and weight.
#[derive(Clone)]
pub struct Particles {
    pub states: States,
    pub cells: Vec<u32>,
    pub weights: Vec<f64>,
}

impl Particles {
    pub fn new(width: usize) -> Self {
        Self {
            states: States::new(width),
            cells: Vec::new(),
            weights: Vec::new(),
        }
    }

    #[inline]
    pub fn add(&mut self, state: &[i32], cell: u32, weight: f64) {
        match self.states.insert(state) {
            (known, false) => self.weights[known as usize] += weight,
            _ => {
                self.cells.push(cell);
                self.weights.push(weight);
            }
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (&[i32], u32, f64)> {
        let numbered = (0..).zip(self.cells.iter().zip(&self.weights));
        numbered.map(|(id, (&cell, &weight))| (self.states.get(id), cell, weight))
    }

    /// The weight in each of `count` cells.
    pub fn totals(&self, count: usize) -> Vec<f64> {
        let mut totals = vec![0.0; count];
        (self.iter()).for_each(|(_, cell, weight)| totals[cell as usize] += weight);
        totals
    }

    fn clear(&mut self) {
        self.states.clear();
        self.cells.clear();
        self.weights.clear();
    }
}

/// How many particles a cell should have, and the weight that it is thought to have.
#[derive(Debug, Clone, Copy)]
pub struct Quota {
    pub particles: f64,
    pub weight: f64,
}

impl Quota {
    /// For a cell that nothing is known of.
    const ONE: Self = Self {
        particles: 1.0,
        weight: 1.0,
    };

    /// The weight below which a child survives only by chance, if all have `total`.
    fn unit(&self, total: f64) -> f64 {
        if self.particles >= 1.0 {
            total / self.particles
        } else {
            total.max(self.weight / self.particles.max(f64::MIN_POSITIVE))
        }
    }
}

/// The weights stand for visits, so a step is one sweep of ν = source + ν P on the jump chain.
pub struct Ensemble {
    pub particles: Particles,
    pub source: Particles,
    quotas: Vec<Quota>,
    spare: Particles,
    children: Vec<Child>,
    /// Per cell, with its unit of weight.
    sieves: Vec<(f64, Sieve)>,
}

impl Ensemble {
    pub fn new(source: Particles, width: usize) -> Self {
        Self {
            particles: Particles::new(width),
            source,
            quotas: Vec::new(),
            spare: Particles::new(width),
            children: Vec::new(),
            sieves: Vec::new(),
        }
    }

    /// Gives each cell the weight of its quota, and a particle if it lacks one. Cells past the
    /// quotas get one particle of weight 1.
    pub fn reweight(&mut self, cells: &mut Cells, quotas: Vec<Quota>) {
        let totals = self.particles.totals(cells.all.len());
        let quota = |cell: usize| quotas.get(cell).unwrap_or(&Quota::ONE);
        self.spare.clear();
        for (state, cell, weight) in self.particles.iter().filter(|particle| particle.2 > 0.0) {
            let at = cell as usize;
            cells.remember(at, state);
            (self.spare).add(state, cell, weight / totals[at] * quota(at).weight);
        }
        for cell in (0..totals.len()).filter(|&cell| totals[cell] == 0.0) {
            (self.spare).add(cells.member(cell), cell as u32, quota(cell).weight);
        }
        std::mem::swap(&mut self.particles, &mut self.spare);
        self.quotas = quotas;
    }

    pub fn step(
        &mut self,
        cells: &mut Cells,
        stream: &mut Stream,
        control: &Control,
    ) -> Result<()> {
        self.branch(cells, control)?;
        let fresh = (0..).zip(self.source.iter());
        self.children
            .extend(fresh.map(|(parent, (_, cell, weight))| Child {
                parent,
                transition: FRESH,
                cell,
                weight,
            }));
        self.thin(cells, stream);
        Ok(())
    }

    pub fn push(
        &mut self,
        push: Push,
        cells: &mut Cells,
        stream: &mut Stream,
        control: &Control,
    ) -> Result<()> {
        self.particles.weights.fill(1.0);
        self.branch(cells, control)?;
        for child in &mut self.children {
            let edits = cells.chain.transition(child.transition).edits().iter();
            let lengths = edits.filter(|edit| (edit.0 as usize) < cells.chain.len());
            let lean = PUSH.powi(lengths.map(|edit| edit.1).sum::<i32>().signum());
            child.weight = match push {
                Push::Up => child.weight * lean,
                Push::Down => child.weight / lean.powi(3),
                Push::Anywhere => lean,
            };
        }
        self.thin(cells, stream);
        Ok(())
    }

    fn branch(&mut self, cells: &mut Cells, control: &Control) -> Result<()> {
        self.children.clear();
        for (parent, (state, cell, weight)) in (0_u32..).zip(self.particles.iter()) {
            if parent.is_multiple_of(PARTICLES_PER_CHECK) {
                control.check()?;
            }
            cells.expand(state, cell, weight, parent, &mut self.children);
        }
        Ok(())
    }

    /// A child above its cell's unit keeps its own weight: copies would add nothing, since
    /// every move is followed.
    fn thin(&mut self, cells: &Cells, stream: &mut Stream) {
        self.sieves.clear();
        self.sieves.resize(cells.all.len(), Default::default());
        (self.children.iter()).for_each(|child| self.sieves[child.cell as usize].0 += child.weight);
        for (cell, (total, sieve)) in self.sieves.iter_mut().enumerate() {
            if *total > 0.0 {
                let quota = self.quotas.get(cell).unwrap_or(&Quota::ONE);
                (*total, *sieve) = (quota.unit(*total), Sieve::new(stream));
            }
        }
        self.spare.clear();
        let mut state = vec![0; cells.chain.width()];
        for child in self
            .children
            .iter()
            .filter(|child| child.weight.is_normal())
        {
            let (unit, sieve) = &mut self.sieves[child.cell as usize];
            let mut weight = child.weight;
            if weight < *unit {
                match sieve.copies(weight / *unit, stream) {
                    0 => continue,
                    copies => weight = f64::from(copies) * *unit,
                }
            }
            if child.transition == FRESH {
                state.copy_from_slice(self.source.states.get(child.parent));
            } else {
                state.copy_from_slice(self.particles.states.get(child.parent));
                (cells.chain).apply(&mut state, cells.chain.transition(child.transition));
            }
            self.spare.add(&state, child.cell, weight);
        }
        std::mem::swap(&mut self.particles, &mut self.spare);
    }
}
