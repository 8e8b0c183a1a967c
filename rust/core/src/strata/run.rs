//! One independent estimate: rounds of particles' steps, each followed by a solve.

use serde::Serialize;

use super::cells::{Cells, Dynamics};
use super::coarse::{Coarse, LEAK, Solution};
use super::ensemble::{Ensemble, Particles, Push, Quota};
use super::{Answer, Passage, Question, Start, Strata, transient};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::meter::{Measure, rise};
use crate::random::Stream;

/// Enough to lift an unresolved queue by some tens of jobs.
const DISPERSING_STEPS: usize = 24;
/// The search for cells ends after so many pushes in a row that find none, or so many in all.
const FRUITLESS_PUSHES: usize = 6;
const MOST_PUSHES: usize = 500;
/// A horizon in stages serves where its error is below this; the library allows for that much.
const STAGES_ERROR: f64 = 2e-3;
/// The first rounds keep a particle in every cell, until it is known which ones matter.
const THOROUGH_ROUNDS: usize = 2;
/// A reference cell is replaced by one that is visited this many times as often.
const BUSIER: f64 = 1e3;
/// The particles are noted this often in the last round, as a sample of the long run.
const SNAPSHOTS: usize = 16;
/// Particles are followed from the start only if their way takes at most this many steps.
const LONGEST_FOLLOWED: f64 = 3_000.0;
const FOLLOWED: [f64; 2] = [32.0, 20_000.0];
/// The discount suits a horizon once the way to the level takes this share of it.
const PUNCTUAL: std::ops::Range<f64> = 0.6..1.1;
const MOST_DISCOUNTS: usize = 10;
/// Answers are trusted between exp(±this), some 10⁴⁰ clear of the [`LEAK`].
const LOG_RANGE: f64 = 480.0;
const STATES_REPORTED: usize = 128;

#[derive(Debug, Default, Serialize)]
pub struct Report {
    pub log_value: f64,
    /// The steps that a trajectory takes to earn a typical reward.
    pub path_steps: f64,
    /// Per axis and bin: how much the answer depends on it; 1 is about in proportion.
    pub importance: Vec<Vec<f64>>,
    /// States of the cells that matter most.
    pub states: Vec<Vec<i32>>,
    pub cells: usize,
    /// The particles were followed from the start to the level, which leaves no bias.
    pub followed: bool,
    /// The particles' steps, and the multiply-adds of the solves.
    pub steps: u64,
    pub solving: f64,
}

/// The cells of one chain with their particles. `answer` is `None` for the long run.
struct Stage<'a> {
    cells: Cells<'a>,
    ensemble: Ensemble,
    answer: Option<Answer>,
    reference: usize,
    /// Of the particles of the last round.
    sample: Particles,
}

/// A solution, and how much it depends on each cell.
struct Solved {
    solution: Solution,
    visits: Vec<f64>,
    importance: Vec<f64>,
    bins: Vec<u32>,
}

pub struct Run<'a> {
    strata: &'a Strata,
    stream: &'a mut Stream,
    disperse: bool,
    control: &'a Control,
    report: Report,
}

impl<'a> Run<'a> {
    pub fn new(
        strata: &'a Strata,
        stream: &'a mut Stream,
        disperse: bool,
        control: &'a Control,
    ) -> Self {
        let bins = |axis: &super::Axis| vec![0.0; axis.edges.len() + 1];
        let report = Report {
            importance: strata.partition.axes.iter().map(bins).collect(),
            ..Report::default()
        };
        Self {
            strata,
            stream,
            disperse,
            control,
            report,
        }
    }

    pub fn answer(mut self) -> Result<Report> {
        let mut starts = Vec::new();
        (self.strata.starts).each(self.stream, |share, state| {
            starts.push((share, state.to_vec()))
        });
        self.report.log_value = match &self.strata.question {
            Question::LongRun { rewards, base } => {
                let mut stage = self.stage(Dynamics::Endless { rewards, base }, None, &starts);
                let solution = self.converge(&mut stage)?.solution;
                solution.reward.ln() - solution.base.ln()
            }
            Question::Passage(passage) => {
                if passage.start != Start::Given {
                    starts = self.long_run_starts(passage, &starts)?;
                }
                self.passage(passage, starts)?
            }
        };
        match self.report.log_value.abs() < LOG_RANGE {
            true => Ok(self.report),
            false => Err(out_of_range()),
        }
    }

    fn passage(&mut self, passage: &Passage, mut starts: Vec<(f64, Vec<i32>)>) -> Result<f64> {
        let (targets, level) = (&passage.targets[..], passage.level);
        let is_there = |state: &[i32]| targets.iter().map(|&at| state[at]).sum::<i32>() >= level;
        let there: f64 = (starts
            .iter()
            .filter(|each| is_there(&each.1))
            .map(|each| each.0))
        .sum();
        starts.retain(|each| !is_there(&each.1));
        if starts.is_empty() {
            return Err(out_of_range());
        }
        let watched = if passage.answer == Answer::Chance {
            &passage.watched[..]
        } else {
            &[]
        };
        let dynamics = Dynamics::Stopped {
            targets,
            level,
            watched,
        };
        let mut stage = self.stage(dynamics, Some(passage.answer), &starts);
        let Solved {
            solution, visits, ..
        } = self.converge(&mut stage)?;
        if LEAK * visits.iter().sum::<f64>() > f64::EPSILON * solution.reward {
            return Err(out_of_range());
        }
        let horizon = match passage.answer {
            Answer::MeanTime => return Ok((solution.base * (1.0 - there) / solution.reward).ln()),
            Answer::Within(horizon) => horizon,
            Answer::Chance => f64::INFINITY,
        };
        let (cells, source) = (&mut stage.cells, &stage.ensemble.source);
        let (steps, effort) = (solution.on_the_way(&visits), &self.strata.effort);
        let is_short = steps < LONGEST_FOLLOWED;
        // The cells' own chain gets the timing right if each is one state, or the way is long.
        let mut solved = (effort.rounds.is_empty() || !is_short).then_some(solution.reward.ln());
        if solved.is_some() && horizon.is_finite() {
            let (coarse, source) = (
                Coarse::new(cells, self.control)?,
                source.totals(cells.all.len()),
            );
            let (found, error) =
                transient::by_stages(cells, &coarse, &source, horizon, self.control)?;
            self.report.solving += 4.0 * coarse.work + 2e4 * source.len() as f64;
            solved = (error < STAGES_ERROR).then_some(found);
        }
        let log_chance = match solved {
            Some(found) => found,
            None => {
                let (before, worths) = (cells.steps, &solution.rewards);
                let count = (effort.transient_steps / steps).clamp(FOLLOWED[0], FOLLOWED[1]);
                let found = transient::follow(
                    cells,
                    source,
                    worths,
                    (horizon, count, steps),
                    self.stream,
                    self.control,
                )?;
                self.report.steps += cells.steps - before;
                self.report.followed = true;
                found
            }
        };
        Ok((there + log_chance.exp()).ln())
    }

    /// The law of a typical moment, or of the state after a typical awakening.
    fn long_run_starts(
        &mut self,
        passage: &Passage,
        any: &[(f64, Vec<i32>)],
    ) -> Result<Vec<(f64, Vec<i32>)>> {
        let rewards = &[Measure::time_above(&passage.targets, passage.level)];
        let base = &Measure::time_above(&[], 0);
        let mut stage = self.stage(Dynamics::Endless { rewards, base }, None, any);
        let visits = self.converge(&mut stage)?.visits;
        let (chain, mut moves, mut starts) = (stage.cells.chain, Vec::new(), Vec::new());
        let mut sample = std::mem::replace(&mut stage.sample, Particles::new(0));
        let seen = sample.totals(visits.len());
        for cell in (0..seen.len()).filter(|&cell| seen[cell] == 0.0) {
            sample.add(stage.cells.member(cell), cell as u32, 1.0);
        }
        let totals = sample.totals(visits.len());
        for (state, cell, weight) in sample.iter() {
            chain.moves(state, &mut moves);
            let pace: f64 = moves.iter().map(|each| each.rate).sum();
            let time = weight / totals[cell as usize] * visits[cell as usize] / pace;
            if passage.start == Start::SteadyState {
                starts.push((time, state.to_vec()));
            } else if passage.watched.iter().all(|&at| state[at] == 0) {
                for each in &moves {
                    let (step, mut after) = (chain.transition(each.id), state.to_vec());
                    chain.apply(&mut after, step);
                    starts.extend(
                        (rise(&passage.watched, step) > 0).then_some((time * each.rate, after)),
                    );
                }
            }
        }
        let total: f64 = starts.iter().map(|start| start.0).sum();
        starts.iter_mut().for_each(|start| start.0 /= total);
        starts.retain(|start| start.0 > 0.0);
        Ok(starts)
    }

    fn stage<'b>(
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

    fn converge(&mut self, stage: &mut Stage) -> Result<Solved> {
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

fn out_of_range() -> Error {
    Error::Numerical("the answer is beyond the range of the cells' chain".into())
}
