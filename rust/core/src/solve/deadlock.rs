//! Nodes that have stopped each other for ever.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashSet;

use super::successors::Successors;
use crate::chain::{Chain, Event, Goal, Kind};
use crate::error::{Result, require};

/// The coordinates that the search for a deadlock may look at, beyond a direct way there.
const SEARCH_EFFORT: usize = 200_000;

/// What can keep each node from passing on jobs, read off the chain's clocks.
pub struct Holds<'a> {
    chain: &'a Chain,
    /// For each node: a coordinate, the value from which it stops the node, and the node
    /// whose length keeps it there.
    stops: Vec<Vec<(usize, i32, usize)>>,
    /// The jobs that a node keeps for ever once it stops: all, or those that do not give up.
    kept: Vec<i32>,
    /// The nodes that jobs come to from outside, and those that each node sends jobs to.
    entrances: Vec<usize>,
    onward: Vec<Vec<usize>>,
}

impl<'a> Holds<'a> {
    pub fn new(chain: &'a Chain) -> Self {
        let (mut stops, mut kept) = (vec![Vec::new(); chain.len()], vec![i32::MAX; chain.len()]);
        for clock in chain.clocks() {
            for rule in clock.overrides.iter().filter(|rule| rule.speed == 0.0) {
                let watch = chain.coordinates()[rule.coordinate].watch;
                let watch = watch.unwrap_or(rule.coordinate);
                stops[clock.node].push((rule.coordinate, rule.threshold, watch));
            }
        }
        let (mut entrances, mut onward) = (Vec::new(), vec![Vec::new(); chain.len()]);
        for step in chain.transitions().iter().filter(|step| !step.lost) {
            match (step.event, &chain.clocks()[step.clock as usize].count) {
                (Event::Transfer { from, to }, _) => onward[from].push(to),
                (Event::Abandon { from }, Some(waiting)) => kept[from] = -waiting.offset,
                _ => {}
            }
        }
        for step in chain.transitions() {
            if let Event::Arrival { to } = step.event
                && (step.edits().iter()).any(|&(at, change)| at as usize == to && change > 0)
            {
                entrances.push(to);
            }
        }
        for (at, coordinate) in chain.coordinates().iter().enumerate() {
            if let (Kind::Blocked, Some(watch)) = (coordinate.kind, coordinate.watch) {
                stops[coordinate.node].push((at, coordinate.bound, watch));
            }
        }
        for list in onward.iter_mut().chain([&mut entrances]) {
            list.sort_unstable();
            list.dedup();
        }
        Self {
            chain,
            stops,
            kept,
            entrances,
            onward,
        }
    }

    /// For each node, whether it is stopped or blocked by the length of another such node.
    fn stuck(&self, state: &[i32]) -> Vec<bool> {
        let held = |node: usize, stuck: &[bool]| {
            self.stops[node].iter().any(|&(at, threshold, watch)| {
                let needed = match self.chain.coordinates()[at].kind {
                    Kind::Length => threshold,
                    Kind::Blocked => self.chain.coordinates()[watch].bound,
                    _ => (self.chain.latches().iter())
                        .find(|latch| latch.coordinate == at)
                        .map_or(0, |latch| latch.off + 1),
                };
                state[at] >= threshold && stuck[watch] && needed <= self.kept[watch]
            })
        };
        let nodes = 0..self.chain.len();
        let mut stuck = vec![true; nodes.len()];
        let mut settled = false;
        while !std::mem::replace(&mut settled, true) {
            for node in nodes.clone().chain(nodes.clone().rev()) {
                if stuck[node] && !held(node, &stuck) {
                    (stuck[node], settled) = (false, false);
                }
            }
        }
        stuck
    }

    /// Whether too few jobs can still get to the targets, past the nodes that are stuck.
    pub fn is_hopeless(&self, goal: &Goal, state: &[i32]) -> bool {
        let (stuck, mut open) = (self.stuck(state), self.entrances.clone());
        let mut fed = vec![false; self.chain.len()];
        open.iter().for_each(|&node| fed[node] = true);
        while let Some(node) = open.pop() {
            for &to in self.onward[node].iter().filter(|_| !stuck[node]) {
                if !std::mem::replace(&mut fed[to], true) {
                    open.push(to);
                }
            }
        }
        let can_block = (self.chain.coordinates().iter()).any(|each| each.kind == Kind::Blocked);
        let most = |node: usize| match (fed[node], goal.targets.contains(&node)) {
            (true, true) => i64::from(self.chain.coordinates()[node].bound),
            // A stopped node still lets go of the jobs that it has served.
            (false, target) if target || !stuck[node] || can_block => i64::from(state[node]),
            _ => 0,
        };
        (0..self.chain.len()).map(most).sum::<i64>() < i64::from(goal.level)
    }
}

/// Looks for a way from the empty network into a deadlock, and returns its nodes.
///
/// The search prefers states near the lengths `wanted`, which trip the rules in question.
/// What it returns can happen; it may miss a deadlock that needs a long detour.
pub fn find_deadlock(chain: &Chain, wanted: &[i32]) -> Result<Vec<usize>> {
    require(
        wanted.len() == chain.len(),
        "a length is needed for each node",
    )?;
    let distance = |state: &[i32]| -> i64 {
        let gap = |(&want, &have): (&i32, &i32)| i64::from((2 * (want - have)).max(have - want));
        wanted.iter().zip(state).map(gap).sum()
    };
    let mut start = vec![0; chain.width()];
    chain.update_latches(&mut start);
    let direct = distance(&start) as usize * chain.len() * chain.len();
    let most = (SEARCH_EFFORT + direct * chain.width()).min(200 * SEARCH_EFFORT) / chain.width();
    let mut seen = FxHashSet::from_iter([start.clone()]);
    let mut open = BinaryHeap::from([(Reverse(0), 0, start)]);
    let holds = Holds::new(chain);
    let mut successors = Successors::new(chain, &[]);
    while let Some((_, _, state)) = open.pop().filter(|_| seen.len() <= most) {
        let stuck = holds.stuck(&state);
        if stuck.contains(&true) {
            return Ok((0..chain.len()).filter(|&node| stuck[node]).collect());
        }
        // Among equals the newest comes first, so a job is followed to where it is wanted.
        successors.each(&state, |_, _, next| {
            if seen.insert(next.to_vec()) {
                open.push((Reverse(distance(next)), seen.len(), next.to_vec()));
            }
        });
    }
    Ok(Vec::new())
}
