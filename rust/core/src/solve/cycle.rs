//! The long run, from one cycle between visits to an anchor state.
//!
//! The stationary law is proportional to the time spent in each state during such
//! a cycle. A cycle that leaves the region is cut short, so every total is a lower
//! bound. What is missing is the chance of that, times the time that the walk would
//! have needed to come back. That time is not solved for: it is taken to be at most
//! [`RETURN_MARGIN`] times the longest that the walk needs to get anywhere in the region,
//! or [`Region::absence`] if that is more.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::logarithm::{LogSum, log_sum};
use super::occupation::Occupation;
use super::region::Region;
use super::start::Law;
use super::successors::Successors;
use super::survey::Survey;
use super::system::{End, Explorer, System, Weights};
use crate::chain::{Chain, Counter, Event, Goal, Transition};
use crate::control::Control;
use crate::error::{Error, Result, require};
use crate::random::Stream;

const RETURN_MARGIN: f64 = 30.0;
const BEYOND_ANY_AGE: f64 = 1e9;
/// The length of the walk that looks for an anchor.
const SCOUTING_STEPS: usize = 6_000;

/// What is measured in the long run, beside what every solve reports.
#[derive(Debug, Clone, Deserialize)]
pub struct Observables {
    pub counters: Vec<Counter>,
    /// Coordinates with thresholds; a state is *stopped* if any has reached its own.
    pub stops: Vec<(usize, i32)>,
}

/// Logarithms of long-run means, and of rates per unit of time.
#[derive(Debug, Clone, Serialize)]
pub struct LongRun {
    /// The share of time in stopped states.
    pub stopped: f64,
    /// The mean number of jobs in the network.
    pub jobs: f64,
    /// The rate of each counter.
    pub counters: Vec<f64>,
    /// For each node, the rate at which it completes services.
    pub completions: Vec<f64>,
    /// The law of the number of jobs at the targets. This and the next end at the level, and
    /// its last entry is for all numbers from there on.
    pub distribution: Vec<f64>,
    /// For each number of jobs there, the rate of steps from below it to it, or past it.
    pub crossings: Vec<f64>,
    /// The share of time that the cut cycles may have left out.
    pub escape: f64,
    /// A bound on the mean time for which a cycle has lasted when it is found in any one state.
    pub longest: f64,
    /// A bound on the numerical error of these.
    pub error: f64,
    pub states: usize,
    pub surveys: Vec<Survey>,
}

/// `common` is a guess at lengths that the network often has. Those of the `saturated`
/// nodes never change, as if their backlogs were endless.
pub fn long_run(
    chain: &Chain,
    (goal, observables): (&Goal, &Observables),
    common: &[i32],
    saturated: &[usize],
    region: &Region,
    control: &Control,
) -> Result<LongRun> {
    let Observables { counters, stops } = observables;
    goal.validate(chain)?;
    counters.iter().try_for_each(|each| each.validate(chain))?;
    require(
        stops.iter().all(|&(at, _)| at < chain.width()),
        "a stop names a coordinate that does not exist",
    )?;
    let cycle = Cycle::new(chain, common, saturated, region, control)?;
    let rise = |step: &Transition| -> i32 {
        let is_target = |edit: &&(u32, i32)| goal.targets.contains(&(edit.0 as usize));
        step.edits()
            .iter()
            .filter(is_target)
            .map(|edit| edit.1)
            .sum()
    };
    let rises: Vec<i32> = chain.transitions().iter().map(rise).collect();
    // Every counter is a linear form of the rates at which the transitions are made.
    let mut made = vec![LogSum::default(); rises.len()];
    let (mut stopped, mut jobs) = (LogSum::default(), LogSum::default());
    let mut distribution = vec![LogSum::default(); goal.level.max(0) as usize + 1];
    let mut crossings = distribution.clone();
    cycle.each_state(control, |state, log| {
        let held = goal.sum(state);
        distribution[held.min(goal.level) as usize].add(1.0, log);
        stopped.add(
            f64::from(stops.iter().any(|&(at, from)| state[at] >= from)),
            log,
        );
        jobs.add(f64::from(state[..chain.len()].iter().sum::<i32>()), log);
        for clock in 0..chain.clocks().len() {
            chain.each_of_clock(state, clock, |rate, step| {
                made[step.id as usize].add(rate, log);
                for reached in held + 1..=(held + rises[step.id as usize]).min(goal.level) {
                    crossings[reached as usize].add(rate, log);
                }
            });
        }
    })?;
    let mut completions = vec![LogSum::default(); chain.len()];
    for (step, rate) in chain.transitions().iter().zip(&made) {
        if let Event::Transfer { from, .. } | Event::Exit { from } = step.event {
            completions[from].add(1.0, rate.ln());
        }
    }
    let counted = |counter: &Counter| {
        log_sum((counter.0.iter()).map(|&(id, weight)| (weight, made[id as usize].ln())))
    };
    Ok(LongRun {
        crossings: crossings.iter().map(LogSum::ln).collect(),
        stopped: stopped.ln(),
        jobs: jobs.ln(),
        counters: counters.iter().map(counted).collect(),
        completions: completions.iter().map(LogSum::ln).collect(),
        distribution: distribution.iter().map(LogSum::ln).collect(),
        escape: cycle.escape,
        longest: cycle.longest,
        error: cycle.error,
        states: cycle.system.len(),
        surveys: vec![Survey::new(&cycle.system, &cycle.logs)],
    })
}

pub struct Cycle<'a> {
    chain: &'a Chain,
    system: System,
    /// The stationary law.
    logs: Vec<f64>,
    error: f64,
    escape: f64,
    longest: f64,
    /// The mean rate of steps.
    pace: f64,
}

impl<'a> Cycle<'a> {
    pub fn new(
        chain: &'a Chain,
        common: &[i32],
        saturated: &[usize],
        region: &Region,
        control: &Control,
    ) -> Result<Self> {
        chain.validate_start(common)?;
        require(
            saturated.iter().all(|&node| node < chain.len()),
            "a saturated node does not exist",
        )?;
        let mut successors = Successors::new(chain, saturated);
        let anchor = anchor(chain, common, &mut successors, |state| region.holds(state));
        let mut explorer = Explorer::new(chain, chain.width(), region)?;
        require(
            explorer.admit(&anchor).is_some(),
            "the region lacks the common lengths",
        )?;
        let mut system = explorer.explore(Weights::Rates, control, |state, explorer| {
            successors.each(state, |rate, _, next| {
                if next.iter().eq(&anchor) && next != state {
                    explorer.exit(rate, End::Miss);
                } else {
                    explorer.step(rate, next, || End::Escape);
                }
            });
        })?;
        system.release(vec![(0, 0.0)]);
        system.drain_dead_ends(|_| true);
        if system.len() > 1 && system.exits.iter().any(|exit| exit.end == End::Stranded) {
            return Err(Error::Numerical(
                "the chain has no single steady state".to_owned(),
            ));
        }
        let Occupation {
            mut logs,
            error,
            age,
        } = Occupation::of_chain(&system, control)?;
        let duration = log_sum(logs.iter().map(|&log| (1.0, log)));
        logs.iter_mut().for_each(|log| *log -= duration);
        let pace = system.steps(&logs);
        let outflows = (0..system.len()).map(|state| system.outflow.get(state));
        Ok(Self {
            chain,
            escape: system.flow(&logs, End::Escape) + absence(age, pace, region),
            longest: age.ln() - outflows.fold(f64::INFINITY, f64::min).ln(),
            system,
            logs,
            error: 2.0 * error,
            pace,
        })
    }

    fn each_state(&self, control: &Control, mut visit: impl FnMut(&[i32], f64)) -> Result<()> {
        let mut state = vec![0; self.chain.width()];
        for (index, &log) in self.logs.iter().enumerate() {
            if index.is_multiple_of(1 << 14) {
                control.check()?;
            }
            self.system.states.read(index, &mut state);
            visit(&state, log);
        }
        Ok(())
    }

    /// The stationary law itself.
    pub fn law(&self, control: &Control) -> Result<Law> {
        let mut states = Vec::new();
        self.each_state(control, |state, _| states.extend_from_slice(state))?;
        Ok(Law {
            states,
            logs: self.logs.clone(),
            error: self.error,
            misplaced: self.escape,
            survey: Some(Survey::new(&self.system, &self.logs)),
        })
    }

    /// The law of the state just after a step out of the `until` condition.
    pub fn leaving(&self, goal: &Goal, control: &Control) -> Result<Law> {
        let (mut states, mut logs) = (Vec::new(), Vec::new());
        let mut successors = Successors::new(self.chain, &[]);
        self.each_state(control, |state, log| {
            if goal.is_home(self.chain, state) {
                successors.each(state, |rate, _, next| {
                    if !goal.is_home(self.chain, next) {
                        states.extend_from_slice(next);
                        logs.push(log + rate.ln());
                    }
                });
            }
        })?;
        let rate = log_sum(logs.iter().map(|&log| (1.0, log)));
        logs.iter_mut().for_each(|log| *log -= rate);
        Ok(Law {
            states,
            logs,
            error: self.error,
            misplaced: self.escape + self.pace - rate,
            survey: Some(Survey::new(&self.system, &self.logs)),
        })
    }
}

/// The logarithm of the time for which an escaped walk may stay away, given the `age` of an
/// occupation and the logarithm of its mean rate of steps.
pub(super) fn absence(age: f64, pace: f64, region: &Region) -> f64 {
    // An age too great for a double stays finite, lest it turn no escape into a NaN.
    let inside = RETURN_MARGIN.ln() + age.ln().min(BEYOND_ANY_AGE) - pace;
    inside.max(region.absence.unwrap_or(f64::NEG_INFINITY))
}

/// The state that a short walk from `common` visits most. Any recurrent state gives the
/// same answer, but a rare one makes cycles long and the equations ill-conditioned.
pub(super) fn anchor(
    chain: &Chain,
    common: &[i32],
    successors: &mut Successors,
    is_allowed: impl Fn(&[i32]) -> bool,
) -> Vec<i32> {
    let mut stream = Stream::new(0, 0);
    let mut state = vec![0; chain.width()];
    chain.draw_start(common, &mut stream, &mut state);
    let (mut best, mut most) = (state.clone(), 0);
    let mut visits: FxHashMap<Vec<i32>, u32> = FxHashMap::default();
    for steps in 0..SCOUTING_STEPS {
        successors.draw(&mut state, &mut stream);
        if steps >= SCOUTING_STEPS / 3 && is_allowed(&state) {
            let count = visits.entry(state.clone()).or_default();
            *count += 1;
            if *count > most {
                most = *count;
                best.copy_from_slice(&state);
            }
        }
    }
    best
}
