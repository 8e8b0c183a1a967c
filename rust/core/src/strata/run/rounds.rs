//! Brings a stage's cells to their true weights: rounds of particles' steps, each followed by a
//! solve.

use super::Run;
use crate::error::{Error, Result};
use crate::strata::Answer;
use crate::strata::cells::{Cells, Dynamics};
use crate::strata::coarse::{Coarse, Solution};
use crate::strata::ensemble::{Ensemble, Particles, Push, Quota};

/// Enough to lift an unresolved queue by some tens of jobs.
const DISPERSING_STEPS: usize = 24;
/// The search for cells ends after so many pushes in a row that find none, or so many in all.
const FRUITLESS_PUSHES: usize = 6;
const MOST_PUSHES: usize = 500;
/// The first rounds keep a particle in every cell, until it is known which ones matter.
const THOROUGH_ROUNDS: usize = 2;
/// A reference cell is replaced by one that is visited this many times as often.
const BUSIER: f64 = 1e3;
/// The particles are noted this often in the last round, as a sample of the long run.
const SNAPSHOTS: usize = 16;
/// The discount suits a horizon once the way to the level takes this share of it.
const PUNCTUAL: std::ops::Range<f64> = 0.6..1.1;
const MOST_DISCOUNTS: usize = 10;
const STATES_REPORTED: usize = 128;

/// The cells of one chain with their particles. `answer` is `None` for the long run.
pub struct Stage<'a> {
    pub cells: Cells<'a>,
    pub ensemble: Ensemble,
    answer: Option<Answer>,
    reference: usize,
    /// Of the particles of the last round.
    pub sample: Particles,
}

/// A solution, and how much it depends on each cell.
pub struct Solved {
    pub solution: Solution,
    pub visits: Vec<f64>,
    importance: Vec<f64>,
    bins: Vec<u32>,
}

impl<'a> Run<'a> {
    pub(super) fn stage<'b>(
        &self,
        dynamics: Dynamics<'b>,
        answer: Option<Answer>,
        starts: &[(f64, Vec<i32>)],
    ) -> Stage<'b>
    where
        'a: 'b,
    {
        let (chain, width) = (&*self.strata.chain, self.strata.chain.width());
        let mut cells = Cells::new(chain, &self.strata.partition, dynamics);
        if let Some(Answer::Within(horizon)) = answer {
            cells.discount = 1.0 / horizon;
        }
        let mut source = Particles::new(width);
        for (share, state) in starts {
            let cell = cells.cell_of(state);
            if answer.is_some() {
                source.add(state, cell, *share);
            }
        }
        Stage {
            cells,
            ensemble: Ensemble::new(source, width),
            answer,
            reference: 0,
            sample: Particles::new(width),
        }
    }

    pub(super) fn converge(&mut self, stage: &mut Stage) -> Result<Solved> {
        let (effort, control) = (&self.strata.effort, self.control);
        stage.cells.explore(effort.most_cells, control)?;
        let mut quotas = Vec::new();
        for (round, &steps) in effort.rounds.iter().enumerate() {
            if round == 0 {
                self.discover(stage)?;
            } else {
                quotas = (self.solve(stage)?).quotas(effort.particles, round < THOROUGH_ROUNDS);
            }
            let Stage {
                cells,
                ensemble,
                sample,
                ..
            } = stage;
            ensemble.reweight(cells, std::mem::take(&mut quotas));
            let is_sampled = round + 1 == effort.rounds.len() && stage.answer.is_none();
            for step in 0..steps {
                ensemble.step(cells, self.stream, control)?;
                cells.explore(effort.most_cells, control)?;
                // Two steps in a row, because the jump chain may have period 2.
                if is_sampled && step % steps.div_ceil(SNAPSHOTS / 2).max(2) < 2 {
                    (ensemble.particles.iter()).for_each(|(x, cell, w)| sample.add(x, cell, w));
                }
            }
            cells.settle();
        }
        let solved = self.solve(stage)?;
        self.note(stage, &solved);
        Ok(solved)
    }

    /// Finds the cells that only an unresolved queue leads to, by filling such queues. It then
    /// drains them again, or in a dispersed run scatters them further.
    fn discover(&mut self, stage: &mut Stage) -> Result<()> {
        let (cells, ensemble) = (&mut stage.cells, &mut stage.ensemble);
        let mut push = |push: Push, cells: &mut Cells| {
            ensemble.reweight(cells, Vec::new());
            ensemble.push(push, cells, self.stream, self.control)?;
            cells.explore(self.strata.effort.most_cells, self.control)
        };
        let (mut pushes, mut fruitful) = (0, 0);
        while pushes < MOST_PUSHES.min(fruitful + FRUITLESS_PUSHES) {
            let known = cells.all.len();
            push(Push::Up, cells)?;
            pushes += 1;
            // A few new cells among many will be found in the rounds too.
            if cells.all.len() > known + known / 100 || !cells.has_reward {
                fruitful = pushes;
            }
        }
        let last = if self.disperse {
            Push::Anywhere
        } else {
            Push::Down
        };
        (0..DISPERSING_STEPS).try_for_each(|_| push(last, cells))?;
        cells.settle();
        Ok(())
    }

    fn solve(&mut self, stage: &mut Stage) -> Result<Solved> {
        let (coarse, control) = (Coarse::new(&stage.cells, self.control)?, self.control);
        if coarse.work > self.strata.effort.most_work {
            return Err(Error::TooLarge("the cells take too long to solve".into()));
        }
        let source = stage.ensemble.source.totals(stage.cells.all.len());
        let (mut discount, mut solves) = (stage.cells.discount, 1.0);
        let mut solution = match stage.answer {
            None => coarse.cycle(stage.reference, control)?,
            Some(_) => coarse.passage(&source, discount, control)?,
        };
        let visits = coarse.visits(&solution);
        let busiest = (0..visits.len()).max_by(|&a, &b| visits[a].total_cmp(&visits[b]));
        let busiest = busiest.unwrap_or(0);
        let mut cycle = None;
        match stage.answer {
            None if visits[busiest] > BUSIER * visits[stage.reference] => {
                (stage.reference, solves) = (busiest, 2.0);
                solution = coarse.cycle(busiest, control)?;
            }
            // A long wait is many cycles, and only theirs shows which cells matter.
            Some(Answer::MeanTime) => {
                (cycle, solves) = (Some(coarse.cycle(busiest, control)?), 2.0)
            }
            Some(Answer::Within(horizon)) => {
                let mut bracket = [1.0 / horizon, f64::INFINITY];
                for _ in 0..MOST_DISCOUNTS {
                    let lateness = solution.on_the_way(&solution.times) / horizon;
                    let is_least = lateness < 1.0 && discount <= 1.5 / horizon;
                    if PUNCTUAL.contains(&lateness) || is_least || !lateness.is_finite() {
                        break;
                    }
                    bracket[usize::from(lateness < 1.0)] = discount;
                    discount = (bracket[0] * bracket[1]).sqrt().min(4.0 * discount);
                    solution = coarse.passage(&source, discount, control)?;
                    solves += 1.0;
                }
            }
            _ => {}
        }
        self.report.solving += solves * coarse.work;
        let solved = Solved {
            importance: coarse.importance(cycle.as_ref().unwrap_or(&solution)),
            visits: coarse.visits(&solution),
            bins: coarse.bins,
            solution,
        };
        stage.cells.discount = discount;
        Ok(solved)
    }

    /// Adds a stage to the report.
    fn note(&mut self, stage: &Stage, solved: &Solved) {
        let report = &mut self.report;
        let mut axes = solved.bins.iter();
        for importance in &solved.importance {
            for (own, &bin) in report.importance.iter_mut().zip(&mut axes) {
                own[bin as usize] += importance;
            }
        }
        let total: f64 = solved.importance.iter().map(|each| each.sqrt()).sum();
        let mut credit = self.stream.uniform();
        for (cell, importance) in solved.importance.iter().enumerate() {
            credit += importance.sqrt() / total * STATES_REPORTED as f64;
            if credit >= 1.0 {
                credit = credit.fract();
                report.states.push(stage.cells.member(cell).to_vec());
            }
        }
        report.path_steps = (solved.solution.on_the_way(&solved.visits)).max(report.path_steps);
        report.cells = stage.cells.all.len().max(report.cells);
        report.steps += stage.cells.steps;
    }
}

impl Solved {
    /// Particles go by the root of the importance, a hedge against its own errors.
    fn quotas(&self, particles: usize, is_thorough: bool) -> Vec<Quota> {
        let total: f64 = self.importance.iter().map(|each| each.sqrt()).sum();
        let quota = |(importance, &weight): (&f64, &f64)| Quota {
            particles: (particles as f64 * importance.sqrt() / total).max(f64::from(is_thorough)),
            weight,
        };
        self.importance
            .iter()
            .zip(&self.visits)
            .map(quota)
            .collect()
    }
}
