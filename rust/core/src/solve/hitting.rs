//! The mean time until the targets first reach the level.
//!
//! Solved at once, a long wait makes the equations as ill-conditioned as the event is rare. So
//! the walk is cut at its visits to a common state, and the library joins the two kinds of leg:
//! the first, from the start, and those from that state, which repeat until one hits.

use serde::Serialize;

use super::cycle::{absence, anchor};
use super::logarithm::log_sum;
use super::occupation::Occupation;
use super::passage::{Passage, Released};
use super::region::Region;
use super::start::{Law, Start};
use super::successors::Successors;
use super::system::End;
use crate::chain::{Chain, Fate, Goal};
use crate::control::Control;
use crate::error::Result;

/// A walk until it hits, escapes or comes to the common state. All are logarithms.
#[derive(Debug, Clone, Serialize)]
pub struct Leg {
    #[serde(flatten)]
    pub passage: Passage,
    /// Its mean duration, and the probability that it ends at the common state.
    pub time: f64,
    pub miss: f64,
    /// For how long a walk that has escaped may stay away.
    pub absence: f64,
}

/// The first leg and a later one. `common` is a guess at lengths that the network often has.
pub fn legs(
    chain: &Chain,
    goal: &Goal,
    (start, common): (&Start, &[i32]),
    region: &Region,
    control: &Control,
) -> Result<[Leg; 2]> {
    goal.validate(chain)?;
    chain.validate_start(common)?;
    let is_short = |state: &[i32]| goal.sum(state) < goal.level && region.holds(state);
    let anchor = anchor(chain, common, &mut Successors::new(chain, &[]), is_short);
    let fate = |before: &[i32], after: &[i32]| match goal.sum(after) >= goal.level {
        true => Fate::Hit,
        false if after == anchor && before != anchor => Fate::Miss,
        false => Fate::Going,
    };
    let leg = |law: Law| {
        let mut walk = Released::new(chain, goal, law, region, control, fate)?;
        let (mut logs, mut error, mut age) = (Vec::new(), 0.0, 1.0);
        if !walk.system.sources.is_empty() {
            walk.system.drain_dead_ends(|_| true);
            Occupation { logs, error, age } = Occupation::of_chain(&walk.system, control)?;
        }
        let [hit, escape, miss] =
            [End::Hit, End::Escape, End::Miss].map(|end| walk.system.flow(&logs, end));
        let time = log_sum(logs.iter().map(|&log| (1.0, log)));
        let pace = walk.system.steps(&logs) - time;
        Ok(Leg {
            absence: absence(age, pace, region),
            passage: walk.passage(hit, escape, error, &logs),
            time,
            miss,
        })
    };
    let first = leg(start.law(chain, goal, region, control)?)?;
    Ok([first, leg(Law::certain(anchor.clone()))?])
}
