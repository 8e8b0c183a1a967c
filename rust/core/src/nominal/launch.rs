//! Decides at which states of a nominal path a splitting tree is launched, and weighs it.

use std::sync::Arc;

use serde::Deserialize;

use crate::budget::Budget;
use crate::error::Result;
use crate::guide::{Guide, Observer, Particle, Walk, follow};
use crate::meter::{Measure, Meter, metered_step};
use crate::random::Stream;
use crate::simulator::Simulator;

/// A guide, and what its trees are worth.
pub struct Launch {
    pub guide: Arc<Guide>,
    /// A state gets a tree with probability exp(its lookahead − this), at most 1.
    pub log_quota: f64,
    /// And with at least this one, which bounds the weight of a state that the guide underrates.
    pub least_chance: f64,
    pub reward: Reward,
}

/// What a particle earns from the goal until it is back in the recurrence set.
#[derive(Debug, Clone, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reward {
    One,
    /// The mean over several `copies`. Few come back once the targets hold only `checkpoint`
    /// jobs, so from there the first copy goes on alone, and stands for them all.
    Measured {
        measure: Measure,
        copies: u32,
        checkpoint: i32,
    },
    /// The time during which this excursion's last visit to the level is at most so long ago,
    /// and no later excursion has been there. Its long-run share is the chance that a window of
    /// that length sees the level.
    Recent(f64),
}

impl Launch {
    pub(super) fn validate(&self) -> Result<()> {
        match &self.reward {
            Reward::Measured { measure, .. } => measure.validate(&self.guide.chain),
            _ => Ok(()),
        }
    }
}

/// Takes each particle that has reached the goal back down, under the network's own law.
struct Descent<'a> {
    launch: &'a Launch,
    simulator: Simulator,
    meter: Option<Meter<'a>>,
    earned: f64,
}

impl Descent<'_> {
    /// Steps on until the targets hold at most `floor` jobs, or the excursion has ended.
    fn measure(&mut self, floor: i32, stream: &mut Stream, budget: &mut Budget) -> Result<f64> {
        let (problem, path) = (&self.launch.guide.problem, &mut self.simulator);
        let meters = self.meter.as_mut_slice();
        while problem.sum(path.state()) > floor
            && !problem.recurrence.contains(path.state())
            && budget.spend()?
        {
            metered_step(path, meters, stream);
        }
        Ok(meters
            .iter_mut()
            .map(|each| std::mem::take(&mut each.total))
            .sum())
    }

    fn recent(&mut self, window: f64, stream: &mut Stream, budget: &mut Budget) -> Result<f64> {
        let (problem, path) = (&self.launch.guide.problem, &mut self.simulator);
        let (mut total, mut since, mut has_ended) = (0.0, 0.0, false);
        loop {
            let is_there = problem.sum(path.state()) >= problem.level;
            has_ended = has_ended || problem.recurrence.contains(path.state());
            if (has_ended && (is_there || since >= window)) || !budget.spend()? {
                return Ok(total);
            }
            let stay = stream.exponential() / path.rate();
            (total, since) = match is_there {
                true => (total + stay, 0.0),
                false => (total + stay.min(window - since).max(0.0), since + stay),
            };
            path.step(stream);
        }
    }
}

impl Observer for Descent<'_> {
    fn hit(
        &mut self,
        state: &[i32],
        particle: &Particle,
        stream: &mut Stream,
        budget: &mut Budget,
    ) -> Result<()> {
        let mut earned = 0.0;
        match self.launch.reward {
            Reward::One => earned = 1.0,
            Reward::Measured {
                copies, checkpoint, ..
            } => {
                for copy in 0..copies {
                    self.simulator.reset(state);
                    (self.meter.iter_mut()).for_each(|meter| meter.reset_after_crossing(state));
                    earned += self.measure(checkpoint, stream, budget)? / f64::from(copies);
                    if copy == 0 {
                        earned += self.measure(-1, stream, budget)?;
                    }
                }
            }
            Reward::Recent(window) => {
                self.simulator.reset(state);
                earned = self.recent(window, stream, budget)?;
            }
        }
        self.earned += particle.score * earned;
        Ok(())
    }
}

/// One thread's means of launching.
pub struct Launcher<'a> {
    walk: Walk<'a>,
    descent: Descent<'a>,
    /// The launch probabilities add up here, and each whole one is a launch. Begun
    /// uniformly, this gives each state its probability and each run an even count.
    credit: f64,
    /// The logarithm of what this run's trees have earned.
    pub log_total: f64,
}

impl<'a> Launcher<'a> {
    pub fn new(launch: &'a Launch) -> Self {
        let chain = &launch.guide.chain;
        Self {
            walk: Walk::new(&launch.guide),
            descent: Descent {
                launch,
                simulator: Simulator::new(chain.clone()),
                meter: match &launch.reward {
                    Reward::Measured { measure, .. } => Some(Meter::new(chain, measure)),
                    _ => None,
                },
                earned: 0.0,
            },
            credit: 0.0,
            log_total: f64::NEG_INFINITY,
        }
    }

    pub fn begin_run(&mut self, stream: &mut Stream) {
        self.credit = stream.uniform();
        self.log_total = f64::NEG_INFINITY;
    }

    #[inline]
    pub fn recurs_at(&self, state: &[i32]) -> bool {
        self.walk.guide.problem.recurrence.contains(state)
    }

    /// Accounts for the path's excursion from `state`, if it gets to the goal within `time_left`.
    pub fn offer(
        &mut self,
        state: &[i32],
        time_left: f64,
        stream: &mut Stream,
        budget: &mut Budget,
    ) -> Result<()> {
        let (site, launch) = (self.walk.enter(state), self.descent.launch);
        let discount = launch.guide.problem.discount;
        let log_leeway = if discount > 0.0 {
            discount * time_left
        } else {
            0.0
        };
        let chance = (site.lookahead() + log_leeway - launch.log_quota).exp();
        let chance = chance.max(launch.least_chance).min(1.0) * f64::from(site.exits > 0);
        self.credit += chance;
        if self.credit >= 1.0 {
            self.credit -= 1.0;
            self.descent.earned = 0.0;
            follow(
                &mut self.walk,
                site,
                time_left,
                stream,
                budget,
                &mut self.descent,
            )?;
            let log_earned = site.value + log_leeway + (self.descent.earned / chance).ln();
            self.log_total = log_sum(self.log_total, log_earned);
        }
        Ok(())
    }
}

/// ln(eᵃ + eᵇ).
pub fn log_sum(a: f64, b: f64) -> f64 {
    if a == f64::NEG_INFINITY {
        return b;
    }
    a.max(b) + (-(a - b).abs()).exp().ln_1p()
}
