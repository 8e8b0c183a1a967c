//! The probability of overflow before the walk comes home.

use serde::Serialize;

use super::deadlock::Holds;
use super::logarithm::{LogSum, log_sum};
use super::occupation::Occupation;
use super::region::Region;
use super::start::{Law, Start};
use super::successors::Successors;
use super::survey::Survey;
use super::system::{End, Explorer, System, Weights};
use crate::chain::{Chain, Fate, Goal};
use crate::control::Control;
use crate::error::Result;

/// The answer lies between `hit` and `hit` + `escape`. All are logarithms.
#[derive(Debug, Clone, Serialize)]
pub struct Passage {
    /// The probability of overflow without leaving the region.
    pub hit: f64,
    /// The probability of leaving the region first.
    pub escape: f64,
    /// The probability by which a stationary start may be off, either way.
    pub misplaced: f64,
    /// A bound on the numerical error of these.
    pub error: f64,
    /// Whether the walk can get where it will never overflow, though it is not home.
    pub can_strand: bool,
    pub states: usize,
    /// One of the walk, and one of the long run where that is the start.
    pub surveys: Vec<Survey>,
}

pub fn passage(
    chain: &Chain,
    goal: &Goal,
    start: &Start,
    region: &Region,
    control: &Control,
) -> Result<Passage> {
    goal.validate(chain)?;
    let law = start.law(chain, goal, region, control)?;
    let fate = |before: &[i32], after: &[i32]| goal.fate(chain, before, after);
    let mut walk = Released::new(chain, goal, law, region, control, fate)?;
    if walk.system.sources.is_empty() {
        return Ok(walk.passage(f64::NEG_INFINITY, f64::NEG_INFINITY, 0.0, &[]));
    }
    walk.system.drain_dead_ends(|_| true);
    let system = &walk.system;
    let Occupation { logs, error, .. } = Occupation::of_chain(system, control)?;
    let (hit, escape) = (
        system.flow(&logs, End::Hit),
        system.flow(&logs, End::Escape),
    );
    Ok(walk.passage(hit, escape, error, &logs))
}

/// The chain's equations from a start, and what is settled before the first step.
pub struct Released {
    pub system: System,
    law: Law,
    hit: f64,
    escape: f64,
}

impl Released {
    pub fn new(
        chain: &Chain,
        goal: &Goal,
        law: Law,
        region: &Region,
        control: &Control,
        fate: impl Fn(&[i32], &[i32]) -> Fate,
    ) -> Result<Self> {
        let mut explorer = Explorer::new(chain, chain.width(), region)?;
        let (mut hit, mut escape, mut sources) = (LogSum::default(), LogSum::default(), Vec::new());
        for (state, &log) in law.states.chunks_exact(chain.width()).zip(&law.logs) {
            if goal.sum(state) >= goal.level {
                hit.add(1.0, log);
            } else if let Some(number) = explorer.admit(state) {
                sources.push((number, log));
            } else {
                escape.add(1.0, log);
            }
        }
        let holds = Holds::new(chain);
        let mut successors = Successors::new(chain, &[]);
        let mut system = explorer.explore(Weights::Rates, control, |state, explorer| {
            successors.each(state, |rate, _, next| match fate(state, next) {
                Fate::Hit => explorer.exit(rate, End::Hit),
                Fate::Miss => explorer.exit(rate, End::Miss),
                Fate::Going => explorer.step(rate, next, || {
                    if holds.is_hopeless(goal, next) {
                        End::Stranded
                    } else {
                        End::Escape
                    }
                }),
            });
        })?;
        system.release(sources);
        Ok(Self {
            system,
            law,
            hit: hit.ln(),
            escape: escape.ln(),
        })
    }

    /// The whole answer, given the flows after the start.
    pub fn passage(self, hit: f64, escape: f64, error: f64, occupation: &[f64]) -> Passage {
        Passage {
            hit: log_sum([(1.0, hit), (1.0, self.hit)]),
            escape: log_sum([(1.0, escape), (1.0, self.escape)]),
            misplaced: self.law.misplaced,
            error: error + self.law.error,
            can_strand: self
                .system
                .exits
                .iter()
                .any(|exit| exit.end == End::Stranded),
            states: self.system.len(),
            surveys: [Survey::new(&self.system, occupation)]
                .into_iter()
                .chain(self.law.survey)
                .collect(),
        }
    }
}
