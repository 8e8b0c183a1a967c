//! Nodes that have stopped each other for ever.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashSet;

use super::successors::Successors;
use crate::chain::{Chain, Goal};
use crate::error::{Result, require};

/// The coordinates that the search for a deadlock may look at, beyond a direct way there.
const SEARCH_EFFORT: usize = 200_000;

/// For each node, whether it is stopped by a rule that watches another such node.
fn stuck(chain: &Chain, state: &[i32]) -> Vec<bool> {
    let nodes = chain.nodes();
    let held = |node: usize, stuck: &[bool]| {
        (nodes[node].rules.iter().zip(&chain.places()[node].latches)).any(|(rule, latch)| {
            let on = latch.map_or(state[rule.watch] >= rule.threshold, |at| state[at] == 1);
            on && rule.service_rate == 0.0 && stuck[rule.watch]
        })
    };
    let mut stuck = vec![true; nodes.len()];
    let mut settled = false;
    while !std::mem::replace(&mut settled, true) {
        for node in (0..nodes.len()).chain((0..nodes.len()).rev()) {
            if stuck[node] && !held(node, &stuck) {
                (stuck[node], settled) = (false, false);
            }
        }
    }
    stuck
}

/// Whether too few jobs can still get to the targets, past the nodes that are stuck.
pub(super) fn is_hopeless(chain: &Chain, goal: &Goal, state: &[i32]) -> bool {
    let (nodes, stuck) = (chain.nodes(), stuck(chain, state));
    let mut fed: Vec<bool> = (nodes.iter())
        .map(|node| node.arrivals.rates.iter().any(|&rate| rate > 0.0))
        .collect();
    let mut open: Vec<usize> = (0..nodes.len()).filter(|&node| fed[node]).collect();
    while let Some(node) = open.pop() {
        let passes = !stuck[node] && nodes[node].capacity != Some(0);
        for &(to, _) in nodes[node].routes.iter().filter(|_| passes) {
            if !std::mem::replace(&mut fed[to], true) {
                open.push(to);
            }
        }
    }
    let most = |node: usize| match (fed[node], goal.targets.contains(&node)) {
        (true, true) => i64::from(nodes[node].capacity.unwrap_or(i32::MAX)),
        (false, target) if target || !stuck[node] => i64::from(state[node]),
        _ => 0,
    };
    (0..nodes.len()).map(most).sum::<i64>() < i64::from(goal.level)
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
    let mut successors = Successors::new(chain, &[]);
    while let Some((_, _, state)) = open.pop().filter(|_| seen.len() <= most) {
        let stuck = stuck(chain, &state);
        if stuck.contains(&true) {
            return Ok((0..chain.len()).filter(|&node| stuck[node]).collect());
        }
        // Among equals the newest comes first, so a job is followed to where it is wanted.
        successors.each(&state, |_, next| {
            if seen.insert(next.to_vec()) {
                open.push((Reverse(distance(next)), seen.len(), next.to_vec()));
            }
        });
    }
    Ok(Vec::new())
}
