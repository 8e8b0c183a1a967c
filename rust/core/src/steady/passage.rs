//! The chance that one trunk reaches a level before it is stopped, by time or by emptiness.

use std::sync::Arc;

use serde::Deserialize;

use super::launch::{Launcher, Pad};
use super::meter::Gauge;
use crate::chain::Chain;
use crate::control::Control;
use crate::error::{Result, require};
use crate::guide::Budget;
use crate::random::Stream;
use crate::simulator::Simulator;
use crate::tally::Tally;

#[derive(Debug, Clone, Deserialize)]
pub struct PassagePlan {
    pub lengths: Vec<i32>,
    /// The run proper begins once the network has stopped being empty this many times.
    pub awakenings: u64,
    pub targets: Vec<usize>,
    pub level: i32,
    /// A step that empties these nodes ends the run; with none, only the horizon does.
    pub watched: Vec<usize>,
    pub horizon: Option<f64>,
    pub max_steps: u64,
}

/// With a launcher, the trunk's own overflow only ends the run: the families have
/// accounted for it. The launcher's home must contain every state that ends a run.
pub struct Passage {
    chain: Arc<Chain>,
    plan: PassagePlan,
    launcher: Option<Launcher>,
}

impl Passage {
    pub fn new(chain: Arc<Chain>, plan: PassagePlan, launcher: Option<Launcher>) -> Result<Self> {
        chain.validate_start(&plan.lengths)?;
        require(
            (plan.targets.iter().chain(&plan.watched)).all(|&node| node < chain.len()),
            "a passage names a node that does not exist",
        )?;
        Ok(Self {
            chain,
            plan,
            launcher,
        })
    }

    pub fn chunk(&self, mut stream: Stream, runs: u64, control: &Control) -> Result<Tally> {
        let (chain, plan, stream) = (&self.chain, &self.plan, &mut stream);
        let mut trunk = Simulator::new(chain.clone());
        let mut targets = Gauge::new(chain, &plan.targets);
        let mut watched = Gauge::new(chain, &plan.watched);
        let mut everywhere = Gauge::new(chain, &Vec::from_iter(0..chain.len()));
        let mut pad = self.launcher.as_ref().map(Pad::new);
        let (mut start, mut tally) = (vec![0; chain.width()], Tally::default());
        for run in 0..runs {
            if run.is_multiple_of(64) {
                control.check()?;
            }
            let mut budget = Budget::new(plan.max_steps, control);
            chain.draw_start(&plan.lengths, stream, &mut start);
            trunk.reset(&start);
            everywhere.reset(&start);
            let mut awakenings = 0;
            while awakenings < plan.awakenings && budget.spend()? {
                let before = everywhere.follow(trunk.step(stream));
                awakenings += u64::from(before == 0 && everywhere.jobs > 0);
            }
            targets.reset(trunk.state());
            watched.reset(trunk.state());
            let (mut time_left, mut is_first) = (plan.horizon.unwrap_or(f64::INFINITY), true);
            if let Some(pad) = &mut pad {
                pad.begin_run(stream);
            }
            while targets.jobs < plan.level && budget.spend()? {
                if let Some(pad) = &mut pad
                    && (std::mem::take(&mut is_first) || pad.is_home(trunk.state()))
                {
                    pad.offer(trunk.state(), time_left, stream, &mut budget)?;
                }
                if time_left.is_finite() {
                    time_left -= stream.exponential() / trunk.rate();
                    if time_left < 0.0 {
                        break;
                    }
                }
                let step = trunk.step(stream);
                targets.follow(step);
                if watched.follow(step) > 0 && watched.jobs == 0 {
                    break;
                }
            }
            match &pad {
                Some(pad) if !is_first => tally.record(pad.log_total),
                _ if targets.jobs >= plan.level => tally.record(0.0),
                _ => tally.miss(),
            }
            tally.transitions += budget.steps;
            tally.cut += u64::from(budget.is_spent());
        }
        tally.finish()
    }
}
