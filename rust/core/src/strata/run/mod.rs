//! One independent estimate: the stages that a question needs, and its answer from their solves.

mod rounds;

use rounds::Solved;
use serde::Serialize;

use super::cells::Dynamics;
use super::coarse::{Coarse, LEAK};
use super::ensemble::Particles;
use super::{Answer, Passage, Question, Start, Strata, transient};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::meter::{Measure, rise};
use crate::random::Stream;

/// A horizon in stages serves where its error is below this; the library allows for that much.
const STAGES_ERROR: f64 = 2e-3;
/// Particles are followed from the start only if their way takes at most this many steps.
const LONGEST_FOLLOWED: f64 = 3_000.0;
const FOLLOWED: [f64; 2] = [32.0, 20_000.0];
/// Answers are trusted between exp(±this), some 10⁴⁰ clear of the [`LEAK`].
const LOG_RANGE: f64 = 480.0;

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
}

fn out_of_range() -> Error {
    Error::Numerical("the answer is beyond the range of the cells' chain".into())
}
