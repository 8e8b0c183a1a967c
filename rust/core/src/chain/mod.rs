//! A continuous-time Markov chain, run from its [declaration].
//!
//! A state is a slice of [`Chain::width`] integers, of which the first are the lengths of the
//! nodes. [`Clock`]s ring at rates that depend on the state, and each time one of their
//! [`Transition`]s makes its fixed edits. Nothing here knows what a node does: the library
//! declares that, and faster loops compile their tables from it.

mod counter;
pub mod declaration;
mod goal;
mod start;
#[cfg(test)]
pub(crate) mod tests;
mod transition;

pub use counter::Counter;
pub use declaration::{Coordinate, Declaration, Draw, Kind};
pub use goal::{Fate, Goal, Until};
pub use transition::{Clock, Event, Transition};

use crate::error::{Error, Result, require};
use declaration::{Condition, Latch};
use transition::Case;

/// Pairs of a transition and a clock that it affects; they take 4 bytes each.
const MOST_DEPENDENCIES: usize = 20_000_000;

/// A transition that is possible in some state, with its rate there.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Move {
    pub rate: f64,
    pub id: u32,
}

#[derive(Debug, Clone)]
pub struct Chain {
    coordinates: Vec<Coordinate>,
    clocks: Vec<Clock>,
    transitions: Vec<Transition>,
    latches: Vec<Latch>,
    draws: Vec<Draw>,
    limits: Vec<Condition>,
    nodes: usize,
    readers: Vec<Vec<u32>>,
    /// For each transition, the clocks whose rates it may change.
    retimed: Vec<Box<[u32]>>,
    jumps: Vec<i32>,
}

impl Chain {
    pub fn new(declared: Declaration) -> Result<Self> {
        let (width, is_length) = (declared.coordinates.len(), |each: &&Coordinate| {
            each.kind == Kind::Length
        });
        let nodes = declared.coordinates.iter().take_while(is_length).count();
        require(nodes > 0, "a network needs a node")?;
        require(
            declared.is_well_formed(nodes),
            "a declaration names a coordinate, node or case that does not exist",
        )?;
        let mut watchers = vec![Vec::new(); width];
        (declared.latches.iter()).for_each(|&latch| watchers[latch.watch].push(latch));
        let (mut clocks, mut transitions) = (Vec::new(), Vec::new());
        for clock in declared.clocks {
            let lay_out = |case: declaration::Case| {
                let first = transitions.len();
                for each in case.transitions {
                    let place = (transitions.len(), clocks.len(), clock.node);
                    transitions.push(Transition::new(each, place, case.rate, &watchers));
                }
                Case {
                    transitions: first..transitions.len(),
                    rate: case.rate,
                }
            };
            let cases = clock.cases.into_iter().map(lay_out).collect();
            clocks.push(Clock {
                node: clock.node,
                count: clock.count,
                speed: clock.speed,
                overrides: clock.overrides.into(),
                tables: clock.tables.into(),
                selector: clock.selector,
                cases,
            });
        }
        Ok(Self {
            nodes,
            readers: readers(width, &clocks, &transitions),
            retimed: retimed(width, &clocks, &transitions)?,
            jumps: jumps(width, &transitions),
            coordinates: declared.coordinates,
            latches: declared.latches,
            draws: declared.draws,
            limits: declared.limits,
            clocks,
            transitions,
        })
    }

    /// The number of nodes.
    #[expect(clippy::len_without_is_empty, reason = "a chain always has a node")]
    #[inline]
    pub fn len(&self) -> usize {
        self.nodes
    }

    /// The number of coordinates of a state.
    #[inline]
    pub fn width(&self) -> usize {
        self.coordinates.len()
    }

    #[inline]
    pub fn coordinates(&self) -> &[Coordinate] {
        &self.coordinates
    }

    #[inline]
    pub fn clocks(&self) -> &[Clock] {
        &self.clocks
    }

    #[inline]
    pub fn transitions(&self) -> &[Transition] {
        &self.transitions
    }

    #[inline]
    pub fn transition(&self, id: u32) -> &Transition {
        &self.transitions[id as usize]
    }

    /// The clocks whose rate, or choice of transitions, depends on a coordinate.
    #[inline]
    pub fn readers(&self, coordinate: usize) -> &[u32] {
        &self.readers[coordinate]
    }

    /// The clocks whose rates a transition may change.
    #[inline]
    pub fn retimed(&self, step: &Transition) -> &[u32] {
        &self.retimed[step.id as usize]
    }

    /// For each coordinate, the most by which one step changes it.
    pub fn jumps(&self) -> &[i32] {
        &self.jumps
    }

    /// The rate at which a clock rings.
    #[inline(always)]
    pub fn clock_rate(&self, state: &[i32], clock: usize) -> f64 {
        self.clocks[clock].rate(state)
    }

    /// Shows a clock's enabled transitions, each after the rate that it would have at `pace`.
    #[inline(always)]
    pub fn each_at_pace<'a>(
        &'a self,
        state: &[i32],
        clock: &Clock,
        pace: f64,
        mut visit: impl FnMut(f64, &'a Transition),
    ) {
        for step in &self.transitions[clock.case(state).transitions.clone()] {
            if step.is_enabled(state) {
                visit(pace * step.rate, step);
            }
        }
    }

    /// Shows the transitions that one clock can make from `state`, each after its rate.
    #[inline(always)]
    pub fn each_of_clock<'a>(
        &'a self,
        state: &[i32],
        clock: usize,
        visit: impl FnMut(f64, &'a Transition),
    ) {
        let clock = &self.clocks[clock];
        let pace = clock.pace(state);
        if pace > 0.0 {
            self.each_at_pace(state, clock, pace, visit);
        }
    }

    /// Replaces `moves` with those out of `state`, in a fixed order.
    #[inline]
    pub fn moves(&self, state: &[i32], moves: &mut Vec<Move>) {
        moves.clear();
        for clock in 0..self.clocks.len() {
            self.each_of_clock(state, clock, |rate, step| {
                moves.push(Move { rate, id: step.id });
            });
        }
    }

    /// The transition that a ringing clock makes, for a `share` between 0 and 1.
    #[inline(always)]
    pub fn choose(&self, state: &[i32], clock: usize, share: impl FnOnce() -> f64) -> &Transition {
        let case = self.clocks[clock].case(state);
        let choices = &self.transitions[case.transitions.clone()];
        let mut chosen = &choices[0];
        if choices.len() > 1 {
            let mut left = share() * case.rate;
            for step in choices {
                let is_enabled = step.is_enabled(state);
                chosen = std::hint::select_unpredictable(is_enabled & (left >= 0.0), step, chosen);
                left -= step.rate * f64::from(is_enabled);
            }
        }
        chosen
    }

    /// An upper bound on the number of moves out of any state.
    pub fn most_moves(&self) -> usize {
        // Of the transitions of an exponential node, one for each event is enabled at a time.
        let is_exponential = self.width() == self.len() + self.latches.len()
            && self.jumps.iter().all(|&jump| jump <= 1);
        let most = |case: &Case| {
            let choices = &self.transitions[case.transitions.clone()];
            let is_sure = |a: &Transition, b: &Transition| {
                is_exponential && a.event == b.event && a.rate == b.rate
            };
            choices.chunk_by(is_sure).count()
        };
        let of_clock = |clock: &Clock| clock.cases.iter().map(most).max().unwrap_or(0);
        self.clocks.iter().map(of_clock).sum()
    }

    /// Makes the transition, and sets the latches that it trips.
    #[inline(always)]
    pub fn apply(&self, state: &mut [i32], step: &Transition) {
        for &(coordinate, change) in step.edits() {
            state[coordinate as usize] += change;
        }
        for (latch, _) in &step.latches {
            state[latch.coordinate] = latch.after(state[latch.coordinate], state[latch.watch]);
        }
    }

    /// The latches that the transition would trip from `state`, each with its change.
    #[inline]
    pub fn tripped(
        &self,
        state: &[i32],
        step: &Transition,
    ) -> impl Iterator<Item = (usize, i32)> + Clone {
        step.latches.iter().filter_map(|(latch, change)| {
            let value = state[latch.coordinate];
            let after = latch.after(value, state[latch.watch] + change);
            (after != value).then_some((latch.coordinate, after - value))
        })
    }

    pub fn latches(&self) -> &[Latch] {
        &self.latches
    }

    /// Turns each latch on or off where the lengths decide it.
    #[inline]
    pub fn update_latches(&self, state: &mut [i32]) {
        for latch in &self.latches {
            state[latch.coordinate] = latch.after(state[latch.coordinate], state[latch.watch]);
        }
    }
}

/// For each coordinate, the clocks that read it, by their rates or by these transitions.
fn readers(width: usize, clocks: &[Clock], transitions: &[Transition]) -> Vec<Vec<u32>> {
    let mut readers = vec![Vec::new(); width];
    for (number, clock) in (0..).zip(clocks) {
        let guarded = transitions.get(clock.transitions()).into_iter().flatten();
        for at in clock.reads().chain(guarded.flat_map(Transition::reads)) {
            if readers[at].last() != Some(&number) {
                readers[at].push(number);
            }
        }
    }
    readers
}

fn retimed(width: usize, clocks: &[Clock], steps: &[Transition]) -> Result<Vec<Box<[u32]>>> {
    let (readers, mut entries) = (readers(width, clocks, &[]), 0);
    let of_step = |step: &Transition| {
        let edited = step.edits().iter().map(|&(at, _)| at as usize);
        let changed = edited.chain(step.latches.iter().map(|(latch, _)| latch.coordinate));
        let mut found: Vec<u32> = changed.flat_map(|at| &readers[at]).copied().collect();
        entries += found.len();
        if entries > MOST_DEPENDENCIES {
            let why = "the rates of this network depend on each other in too many ways";
            return Err(Error::TooLarge(why.to_owned()));
        }
        found.sort_unstable();
        found.dedup();
        Ok(found.into())
    };
    steps.iter().map(of_step).collect()
}

fn jumps(width: usize, transitions: &[Transition]) -> Vec<i32> {
    let mut jumps = vec![1; width];
    for &(at, change) in transitions.iter().flat_map(Transition::edits) {
        jumps[at as usize] = change.abs().max(jumps[at as usize]);
    }
    jumps
}
