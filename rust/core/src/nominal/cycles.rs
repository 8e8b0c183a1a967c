//! Long-run ratios: the mean reward of a stretch of the nominal path over its mean base.

use std::sync::Arc;

use serde::Deserialize;

use super::launch::{Launch, Launcher, log_sum};
use crate::budget::Budget;
use crate::chain::Chain;
use crate::control::Control;
use crate::error::{Result, require};
use crate::meter::{Measure, Meter, metered_step};
use crate::random::Stream;
use crate::simulator::Simulator;
use crate::tally::Tally;

/// A run begins at `start`. With no `warm_up` that is a regeneration state: the run takes
/// `steps` steps and goes on until it is back there, so runs laid end to end are one endless
/// path, and their ratio has no warm-up bias. Otherwise it takes `warm_up` steps that do not
/// count, and then exactly `steps`.
#[derive(Debug, Clone, Deserialize)]
pub struct CyclesPlan {
    pub start: Vec<i32>,
    pub warm_up: u64,
    pub steps: u64,
    pub max_steps: u64,
    pub base: Measure,
    /// The parts of the reward that are common enough to read off the path itself.
    pub rewards: Vec<Measure>,
}

pub struct Cycles {
    chain: Arc<Chain>,
    plan: CyclesPlan,
    launches: Vec<Launch>,
}

impl Cycles {
    pub fn new(chain: Arc<Chain>, plan: CyclesPlan, launches: Vec<Launch>) -> Result<Self> {
        require(
            plan.start.len() == chain.width() && plan.steps > 0,
            "cycles need a start of their chain, and a step",
        )?;
        launches.iter().try_for_each(Launch::validate)?;
        (plan.rewards.iter().chain([&plan.base])).try_for_each(|each| each.validate(&chain))?;
        Ok(Self {
            chain,
            plan,
            launches,
        })
    }

    pub fn chunk(&self, mut stream: Stream, runs: u64, control: &Control) -> Result<Tally> {
        let (plan, stream) = (&self.plan, &mut stream);
        let mut path = Simulator::new(self.chain.clone());
        let measures = [&plan.base].into_iter().chain(&plan.rewards);
        let mut meters: Vec<_> = measures.map(|each| Meter::new(&self.chain, each)).collect();
        let mut launchers: Vec<_> = self.launches.iter().map(Launcher::new).collect();
        let mut tally = Tally::default();
        for _ in 0..runs {
            control.check()?;
            let mut budget = Budget::new(plan.max_steps, control);
            path.reset(&plan.start);
            meters.iter_mut().for_each(|meter| meter.reset(&plan.start));
            while budget.steps < plan.warm_up && budget.spend()? {
                metered_step(&mut path, &mut meters, stream);
            }
            meters.iter_mut().for_each(|meter| meter.total = 0.0);
            launchers.iter_mut().for_each(|each| each.begin_run(stream));
            let mut steps = 0;
            let regenerates = |state: &[i32]| plan.warm_up > 0 || state == plan.start;
            while (steps < plan.steps || !regenerates(path.state())) && budget.spend()? {
                for launcher in &mut launchers {
                    if launcher.recurs_at(path.state()) {
                        launcher.offer(path.state(), f64::INFINITY, stream, &mut budget)?;
                    }
                }
                metered_step(&mut path, &mut meters, stream);
                steps += 1;
            }
            let common: f64 = meters[1..].iter().map(|meter| meter.total).sum();
            let rare = launchers.iter().map(|launcher| launcher.log_total);
            tally.record_ratio(rare.fold(common.ln(), log_sum), meters[0].total);
            tally.transitions += budget.steps;
            tally.cut += u64::from(budget.is_spent());
        }
        tally.finish()
    }
}
