//! Long-run ratios: the mean reward of a stretch of the trunk over its mean base.

use std::sync::Arc;

use serde::Deserialize;

use super::launch::{Launcher, Pad, log_sum};
use super::meter::{Measure, Meter, metered_step};
use crate::chain::Chain;
use crate::control::Control;
use crate::error::{Result, require};
use crate::guide::Budget;
use crate::random::Stream;
use crate::simulator::Simulator;
use crate::tally::Tally;

/// A run starts at `anchor`. With no `warm_up` it takes `steps` steps and goes on until
/// it is back there: such runs laid end to end are one endless trajectory, so their
/// ratio has no warm-up bias. Otherwise it takes `warm_up` steps that do not count, and
/// then exactly `steps`.
#[derive(Debug, Clone, Deserialize)]
pub struct CyclesPlan {
    pub anchor: Vec<i32>,
    pub warm_up: u64,
    pub steps: u64,
    pub max_steps: u64,
    pub base: Measure,
    /// The part of the reward that is common enough to read off the trunk itself.
    pub reward: Option<Measure>,
}

pub struct Cycles {
    chain: Arc<Chain>,
    plan: CyclesPlan,
    launchers: Vec<Launcher>,
}

impl Cycles {
    pub fn new(chain: Arc<Chain>, plan: CyclesPlan, launchers: Vec<Launcher>) -> Result<Self> {
        require(
            plan.anchor.len() == chain.width() && plan.steps > 0,
            "cycles need an anchor of their chain, and a step",
        )?;
        let rewards = launchers.iter().flat_map(|launcher| &launcher.reward);
        let measures = rewards.map(|reward| &reward.measure);
        for measure in measures.chain(&plan.reward).chain([&plan.base]) {
            measure.validate(&chain)?;
        }
        Ok(Self {
            chain,
            plan,
            launchers,
        })
    }

    pub fn chunk(&self, mut stream: Stream, runs: u64, control: &Control) -> Result<Tally> {
        let (plan, stream) = (&self.plan, &mut stream);
        let mut trunk = Simulator::new(self.chain.clone());
        let measures = [&plan.base].into_iter().chain(&plan.reward);
        let mut meters: Vec<_> = measures.map(|each| Meter::new(&self.chain, each)).collect();
        let mut pads: Vec<_> = self.launchers.iter().map(Pad::new).collect();
        let mut tally = Tally::default();
        for _ in 0..runs {
            control.check()?;
            let mut budget = Budget::new(plan.max_steps, control);
            trunk.reset(&plan.anchor);
            meters
                .iter_mut()
                .for_each(|meter| meter.reset(&plan.anchor));
            while budget.steps < plan.warm_up && budget.spend()? {
                metered_step(&mut trunk, &mut meters, stream);
            }
            meters.iter_mut().for_each(|meter| meter.total = 0.0);
            pads.iter_mut().for_each(|pad| pad.begin_run(stream));
            let mut steps = 0;
            let is_anchored = |state: &[i32]| state.iter().eq(&plan.anchor);
            while (steps < plan.steps || (plan.warm_up == 0 && !is_anchored(trunk.state())))
                && budget.spend()?
            {
                for pad in &mut pads {
                    if pad.is_home(trunk.state()) {
                        pad.offer(trunk.state(), f64::INFINITY, stream, &mut budget)?;
                    }
                }
                metered_step(&mut trunk, &mut meters, stream);
                steps += 1;
            }
            let common = meters.get(1).map_or(0.0, |meter| meter.total).ln();
            let log_reward = pads.iter().map(|pad| pad.log_total).fold(common, log_sum);
            tally.record_ratio(log_reward, meters[0].total);
            tally.transitions += budget.steps;
            tally.cut += u64::from(budget.is_spent());
        }
        tally.finish()
    }
}
