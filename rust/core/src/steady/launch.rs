//! Decides at which of a trunk's states a guided family is launched, and weighs it.

use std::sync::Arc;

use serde::Deserialize;

use super::meter::{Measure, Meter, metered_step};
use crate::error::Result;
use crate::guide::{Budget, Guide, Observer, Particle, Walk, follow};
use crate::random::Stream;
use crate::simulator::Simulator;

/// A guide, and what its families are worth.
pub struct Launcher {
    pub guide: Arc<Guide>,
    /// A state gets a family with probability exp(its promise − this), at most 1.
    pub log_quota: f64,
    /// Without one, a particle earns 1 at the goal.
    pub reward: Option<Reward>,
}

/// What a particle earns from the goal until it is home again, as the mean of several
/// `copies`. Few come back once the targets hold only `checkpoint` jobs, so from there the
/// first copy goes on alone, and stands for them all.
#[derive(Debug, Clone, Deserialize)]
pub struct Reward {
    pub measure: Measure,
    pub copies: u32,
    pub checkpoint: i32,
}

/// Takes each particle that has reached the goal home again, under the network's own law.
struct Aftermath<'a> {
    guide: &'a Guide,
    simulator: Simulator,
    reward: Option<(&'a Reward, [Meter<'a>; 1])>,
    earned: f64,
}

impl Observer for Aftermath<'_> {
    fn hit(
        &mut self,
        state: &[i32],
        particle: &Particle,
        stream: &mut Stream,
        budget: &mut Budget,
    ) -> Result<()> {
        let Some((reward, meters)) = &mut self.reward else {
            self.earned += particle.score;
            return Ok(());
        };
        let (course, simulator) = (&self.guide.course, &mut self.simulator);
        for copy in 0..reward.copies {
            simulator.reset(state);
            meters[0].reset_after_crossing(state);
            let legs = [
                (reward.checkpoint, 1.0 / f64::from(reward.copies)),
                (-1, 1.0),
            ];
            for (floor, share) in legs.into_iter().take(if copy == 0 { 2 } else { 1 }) {
                while course.sum(simulator.state()) > floor
                    && !course.home.contains(simulator.state())
                    && budget.spend()?
                {
                    metered_step(simulator, meters, stream);
                }
                self.earned += particle.score * share * std::mem::take(&mut meters[0].total);
            }
        }
        Ok(())
    }
}

/// One thread's launcher.
pub struct Pad<'a> {
    log_quota: f64,
    walk: Walk<'a>,
    aftermath: Aftermath<'a>,
    /// The launch probabilities add up here, and each whole one is a launch. Begun
    /// uniformly, this gives each state its probability and each run an even count.
    credit: f64,
    /// The logarithm of what this run's families have earned.
    pub log_total: f64,
}

impl<'a> Pad<'a> {
    pub fn new(launcher: &'a Launcher) -> Self {
        let guide = &*launcher.guide;
        let metered = |reward: &'a Reward| (reward, [Meter::new(&guide.chain, &reward.measure)]);
        Self {
            log_quota: launcher.log_quota,
            walk: Walk::new(guide),
            aftermath: Aftermath {
                guide,
                simulator: Simulator::new(guide.chain.clone()),
                reward: launcher.reward.as_ref().map(metered),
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
    pub fn is_home(&self, state: &[i32]) -> bool {
        self.walk.guide.course.home.contains(state)
    }

    /// Accounts for the trunk's way from `state` to its next visit home, if it gets
    /// to the goal within `time_left`.
    pub fn offer(
        &mut self,
        state: &[i32],
        time_left: f64,
        stream: &mut Stream,
        budget: &mut Budget,
    ) -> Result<()> {
        let site = self.walk.enter(state);
        let discount = self.walk.guide.course.discount;
        let log_leeway = if discount > 0.0 {
            discount * time_left
        } else {
            0.0
        };
        let log_chance = (site.promise() + log_leeway - self.log_quota).min(0.0);
        self.credit += log_chance.exp();
        if self.credit >= 1.0 {
            self.credit -= 1.0;
            self.aftermath.earned = 0.0;
            follow(
                &mut self.walk,
                site,
                time_left,
                stream,
                budget,
                &mut self.aftermath,
            )?;
            let log_earned = site.value + log_leeway - log_chance + self.aftermath.earned.ln();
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
