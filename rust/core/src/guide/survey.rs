//! Samples the states that a guide's walks pass through, and how well those walks do.

use serde::{Deserialize, Serialize};

use super::family::{Budget, Observer, Particle, follow};
use super::walk::{Site, Walk};
use super::{Guide, detour};
use crate::control::Control;
use crate::error::{Result, require};
use crate::random::Stream;
use crate::states::States;

#[derive(Debug, Clone, Deserialize)]
pub struct SurveyPlan {
    /// Groups of states to start from, taken in turn.
    pub origins: Vec<Vec<Vec<i32>>>,
    /// Walks from the origins that never split; they are the trials.
    pub trials: usize,
    /// Families from the origins, which go where the trials miss weight.
    pub families: usize,
    /// Walks from places that the others shun, which look for other ways to the goal.
    pub detours: usize,
    pub backlog_nodes: Vec<usize>,
    pub most_backlog: f64,
    pub states_per_walk: usize,
    /// A family gives one state per this many steps, so a large one gives many.
    pub family_stride: f64,
    pub max_steps: u64,
    /// The time that a family has.
    pub horizon: Option<f64>,
}

/// One walk from an origin, or one family.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Trial {
    pub group: usize,
    /// The logarithm of its likelihood ratio, discount included; `None` unless it got there.
    pub log_weight: Option<f64>,
    pub steps: u64,
    /// The sum of a walk's mean holding times.
    pub time: f64,
}

#[derive(Debug)]
pub struct Survey {
    pub trials: Vec<Trial>,
    pub families: Vec<Trial>,
    pub steps: u64,
    pub states: States,
    /// How often each state was drawn.
    pub counts: Vec<f64>,
    /// How many of those draws came from walks that never ended.
    pub trapped: Vec<f64>,
}

/// Keeps evenly spaced states of a walk whose length is not known beforehand.
struct Spaced {
    wanted: usize,
    width: usize,
    stride: u64,
    countdown: u64,
    states: Vec<i32>,
    scores: f64,
}

impl Observer for Spaced {
    #[inline]
    fn visit(&mut self, walk: &Walk, site: &Site, _: &mut Particle) {
        if self.countdown > 0 {
            self.countdown -= 1;
        } else if site.ways > 0 {
            if self.states.len() >= 8 * self.wanted * self.width {
                let halved = self.states.chunks_exact(self.width).step_by(2).flatten();
                self.states = halved.copied().collect();
                self.stride *= 2;
            }
            self.states.extend_from_slice(walk.state(site));
            self.countdown = self.stride - 1;
        }
    }

    fn hit(
        &mut self,
        _: &[i32],
        particle: &Particle,
        _: &mut Stream,
        _: &mut Budget,
    ) -> Result<()> {
        self.scores += particle.score;
        Ok(())
    }
}

struct Surveyor<'a> {
    walk: Walk<'a>,
    plan: &'a SurveyPlan,
    stream: Stream,
    control: &'a Control,
    spaced: Spaced,
    found: Survey,
}

pub fn survey(
    guide: &Guide,
    plan: &SurveyPlan,
    stream: Stream,
    control: &Control,
) -> Result<Survey> {
    let width = guide.chain.width();
    let is_sound =
        |group: &Vec<Vec<i32>>| !group.is_empty() && group.iter().all(|x| x.len() == width);
    require(
        !plan.origins.is_empty()
            && plan.origins.iter().all(is_sound)
            && plan.backlog_nodes.iter().all(|&at| at < guide.chain.len()),
        "a survey needs origins and nodes of its own chain",
    )?;
    let mut surveyor = Surveyor {
        walk: Walk::new(guide),
        plan,
        stream,
        control,
        spaced: Spaced {
            wanted: plan.states_per_walk.max(1),
            width,
            stride: 1,
            countdown: 0,
            states: Vec::new(),
            scores: 0.0,
        },
        found: Survey {
            trials: Vec::new(),
            families: Vec::new(),
            steps: 0,
            states: States::new(width),
            counts: Vec::new(),
            trapped: Vec::new(),
        },
    };
    surveyor.walk_from_origins()?;
    for turn in 0..plan.detours {
        let site = detour::start(
            &mut surveyor.walk,
            plan,
            &surveyor.found.states,
            turn,
            &mut surveyor.stream,
        );
        surveyor.unsplit(site, 0)?;
    }
    Ok(surveyor.found)
}

impl Surveyor<'_> {
    /// Within a group, an origin is drawn in proportion to its promise.
    fn walk_from_origins(&mut self) -> Result<()> {
        let plan = self.plan;
        for (group, origins) in plan.origins.iter().enumerate() {
            let mut promise_of = |state: &Vec<i32>| self.walk.enter(state).promise();
            let promises: Vec<f64> = origins.iter().map(&mut promise_of).collect();
            let best = promises.iter().copied().fold(f64::MIN, f64::max);
            let odds: Vec<f64> = promises.iter().map(|value| (value - best).exp()).collect();
            let total: f64 = odds.iter().sum();
            let turns = (group..plan.trials + plan.families).step_by(plan.origins.len());
            for turn in turns {
                let drawn = self.stream.choose(odds.iter().copied(), total);
                let site = self.walk.enter(&origins[drawn]);
                let start_ratio = total / (odds[drawn] * origins.len() as f64);
                let (mut trial, list) = if turn < plan.trials {
                    (self.unsplit(site, group)?, &mut self.found.trials)
                } else {
                    (self.family(site, group)?, &mut self.found.families)
                };
                trial.log_weight = trial.log_weight.map(|value| value + start_ratio.ln());
                list.push(trial);
            }
        }
        Ok(())
    }

    fn family(&mut self, site: Site, group: usize) -> Result<Trial> {
        let mut budget = Budget::new(self.plan.max_steps, self.control);
        let (walk, stream, spaced) = (&mut self.walk, &mut self.stream, &mut self.spaced);
        spaced.stride = (self.plan.family_stride as u64 / 2).max(1);
        spaced.countdown = stream.below(spaced.stride as usize) as u64;
        let horizon = self.plan.horizon;
        follow(
            walk,
            site,
            horizon.unwrap_or(f64::INFINITY),
            stream,
            &mut budget,
            spaced,
        )?;
        let log_leeway = walk.guide.course.discount * horizon.unwrap_or(0.0);
        let scores = std::mem::take(&mut spaced.scores);
        self.keep(
            budget.steps,
            budget.steps as f64 / self.plan.family_stride,
            false,
        )?;
        Ok(Trial {
            group,
            log_weight: (scores > 0.0).then(|| site.value + log_leeway + scores.ln()),
            steps: budget.steps,
            time: 0.0,
        })
    }

    fn unsplit(&mut self, mut site: Site, group: usize) -> Result<Trial> {
        let mut budget = Budget::new(self.plan.max_steps, self.control);
        let mut log_weight = site.value;
        let mut particle = Particle {
            score: 1.0,
            time: 0.0,
            mark: 0,
        };
        while site.ways > 0 && budget.spend()? {
            self.spaced.visit(&self.walk, &site, &mut particle);
            particle.time += 1.0 / site.pace;
            let (next, factor) = self.walk.step(&site, self.stream.uniform());
            site = next;
            particle.score *= factor;
            if !(1e-100..1e100).contains(&particle.score) {
                log_weight += std::mem::replace(&mut particle.score, 1.0).ln();
            }
        }
        self.keep(
            budget.steps,
            self.plan.states_per_walk as f64,
            site.ways > 0,
        )?;
        Ok(Trial {
            group,
            log_weight: (self.walk.is_goal(&site)).then(|| log_weight + particle.score.ln()),
            steps: budget.steps,
            time: particle.time,
        })
    }

    /// Adds the walk in hand to the sample. Its first state always counts: it stands
    /// for an origin, and few other walks pass there.
    fn keep(&mut self, steps: u64, wanted: f64, is_trapped: bool) -> Result<()> {
        let (spaced, found) = (&mut self.spaced, &mut self.found);
        let held = spaced.states.len() / spaced.width;
        let share = wanted / held as f64;
        for (index, state) in spaced.states.chunks_exact(spaced.width).enumerate() {
            if index == 0 || self.stream.uniform() < share {
                let (id, _) = found.states.insert(state);
                found.counts.resize(found.states.len(), 0.0);
                found.counts[id as usize] += 1.0;
                found.trapped.resize(found.states.len(), 0.0);
                found.trapped[id as usize] += f64::from(is_trapped);
            }
        }
        (spaced.stride, spaced.countdown) = (1, 0);
        spaced.states.clear();
        found.steps += steps;
        self.control.check()
    }
}
