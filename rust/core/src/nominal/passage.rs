//! One nominal path on its way to a level: whether it gets there before it is stopped, by time
//! or by emptiness, or else how long it takes.

use std::sync::Arc;

use serde::Deserialize;

use super::launch::{Launch, Launcher};
use crate::budget::Budget;
use crate::chain::Chain;
use crate::control::Control;
use crate::error::{Result, require};
use crate::guide::Walk;
use crate::meter::Gauge;
use crate::random::Stream;
use crate::simulator::Simulator;
use crate::starts::{StartLaw, Starts};
use crate::tally::Tally;

/// A guide values only the first excursion, and the later ones need typical starts.
const PLAIN_STARTS: f64 = 0.5;
const START_LEAVES: usize = 2_048;

#[derive(Debug, Clone, Deserialize)]
pub struct PassagePlan {
    pub lengths: Vec<i32>,
    /// The run proper begins after this time, and then once the `waking` nodes have stopped
    /// being empty this many times.
    pub warm_up: f64,
    pub awakenings: u64,
    pub waking: Vec<usize>,
    pub targets: Vec<usize>,
    pub level: i32,
    /// A step that empties these nodes ends the run; with none, only the horizon does.
    pub watched: Vec<usize>,
    pub horizon: Option<f64>,
    /// A run's value is its time, in place of 1 for a hit.
    pub is_timed: bool,
    pub max_steps: u64,
}

/// With a launch, the path's own overflow only ends the run: the trees have accounted for
/// it. The recurrence set must then contain every state that ends a run.
pub struct Passage {
    chain: Arc<Chain>,
    plan: PassagePlan,
    starts: Starts,
    launch: Option<Launch>,
}

impl Passage {
    pub fn new(chain: Arc<Chain>, plan: PassagePlan, launch: Option<Launch>) -> Result<Self> {
        let nodes = [&plan.targets, &plan.watched, &plan.waking];
        require(
            nodes.into_iter().flatten().all(|&node| node < chain.len()),
            "a passage names a node that does not exist",
        )?;
        let law = |leaves| StartLaw::new(chain.clone(), &plan.lengths, leaves);
        let starts = match &launch {
            Some(launch) if plan.awakenings == 0 && plan.warm_up == 0.0 => {
                let mut walk = Walk::new(&launch.guide);
                law(START_LEAVES)?.tilted(PLAIN_STARTS, |state| walk.enter(state).lookahead())
            }
            _ => law(0)?.tilted(1.0, |_| 0.0),
        };
        Ok(Self {
            chain,
            plan,
            starts,
            launch,
        })
    }

    pub fn chunk(&self, mut stream: Stream, runs: u64, control: &Control) -> Result<Tally> {
        let (chain, plan, stream) = (&self.chain, &self.plan, &mut stream);
        let mut path = Simulator::new(chain.clone());
        let [mut targets, mut watched, mut waking] =
            [&plan.targets, &plan.watched, &plan.waking].map(|nodes| Gauge::new(chain, nodes));
        let mut launcher = self.launch.as_ref().map(Launcher::new);
        let (mut start, mut tally) = (vec![0; chain.width()], Tally::default());
        for run in 0..runs {
            if run.is_multiple_of(64) {
                control.check()?;
            }
            let mut budget = Budget::new(plan.max_steps, control);
            let log_weight = self.starts.draw(stream, &mut start);
            path.reset(&start);
            self.warm_up(&mut path, &mut waking, stream, &mut budget)?;
            targets.reset(path.state());
            watched.reset(path.state());
            let (mut time_left, mut is_first) = (plan.horizon.unwrap_or(f64::INFINITY), true);
            let mut mean_time = 0.0;
            launcher.iter_mut().for_each(|each| each.begin_run(stream));
            while targets.jobs < plan.level && budget.spend()? {
                if let Some(launcher) = &mut launcher
                    && (std::mem::take(&mut is_first) || launcher.recurs_at(path.state()))
                {
                    launcher.offer(path.state(), time_left, stream, &mut budget)?;
                }
                if plan.is_timed {
                    mean_time += 1.0 / path.rate();
                } else if time_left.is_finite() {
                    time_left -= stream.exponential() / path.rate();
                    if time_left < 0.0 {
                        break;
                    }
                }
                let step = path.step(stream);
                targets.follow(step);
                if watched.follow(step) > 0 && watched.jobs == 0 {
                    break;
                }
            }
            match &launcher {
                Some(launcher) if !is_first => tally.record(log_weight + launcher.log_total),
                _ if plan.is_timed => tally.record(f64::ln(mean_time)),
                _ if targets.jobs >= plan.level => tally.record(0.0),
                _ => tally.miss(),
            }
            tally.transitions += budget.steps;
            tally.cut += u64::from(budget.is_spent());
        }
        tally.finish()
    }

    fn warm_up(
        &self,
        path: &mut Simulator,
        waking: &mut Gauge,
        stream: &mut Stream,
        budget: &mut Budget,
    ) -> Result<()> {
        let mut time_left = self.plan.warm_up;
        while time_left > 0.0 && budget.spend()? {
            time_left -= stream.exponential() / path.rate();
            if time_left > 0.0 {
                path.step(stream);
            }
        }
        waking.reset(path.state());
        let mut awakenings = 0;
        while awakenings < self.plan.awakenings && budget.spend()? {
            let before = waking.follow(path.step(stream));
            awakenings += u64::from(before == 0 && waking.jobs > 0);
        }
        Ok(())
    }
}
