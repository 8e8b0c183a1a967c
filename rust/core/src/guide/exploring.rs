//! Exploring starts.
//!
//! A guide's own walks never go where V is too low, so they cannot correct it there.

use super::Guide;
use super::training::TrainingPlan;
use super::walk::{Site, Walk};
use crate::random::Stream;
use crate::simulator::Simulator;
use crate::states::States;

const TURNS: usize = 10;
/// How often a queue is shortened rather than added to.
const REMOVAL_SHARE: f64 = 0.35;
const MOST_STRAY_STEPS: f64 = 12.0;
/// How often a straying walk repeats its last choice, and so gets somewhere.
const PERSISTENCE: f64 = 0.7;

/// By turns: an origin or a visited state, after a few moves chosen with no regard to V; an
/// origin after a stretch of plain life, in which a walk may wait for a later chance; a
/// visited state with two queues changed; or a landmark.
pub fn start(
    walk: &mut Walk,
    plan: &TrainingPlan,
    visited: &States,
    turn: usize,
    stream: &mut Stream,
) -> Site {
    let turn = turn % TURNS;
    if turn >= 8 && !plan.landmarks.is_empty() {
        return walk.enter(&plan.landmarks[stream.below(plan.landmarks.len())]);
    }
    let mut state = if turn <= 2 || visited.is_empty() {
        let group = &plan.origins[stream.below(plan.origins.len())];
        group[stream.below(group.len())].state.clone()
    } else {
        visited.get(stream.below(visited.len()) as u32).to_vec()
    };
    if let 1 | 2 = turn {
        let mut simulator = Simulator::new(walk.guide.chain.clone());
        simulator.reset(&state);
        for _ in 0..(plan.most_roaming * stream.uniform().powi(2)) as u64 {
            simulator.step(stream);
        }
        return walk.enter(simulator.state());
    }
    if turn <= 3 || plan.backlog_nodes.is_empty() {
        let site = walk.enter(&state);
        return stray(walk, site, stream);
    }
    for _ in 0..2 {
        let node = plan.backlog_nodes[stream.below(plan.backlog_nodes.len())];
        disturb(walk.guide, &mut state, node, plan.most_backlog, stream);
    }
    walk.enter(&state)
}

fn stray(walk: &mut Walk, mut site: Site, stream: &mut Stream) -> Site {
    let mut choice = stream.uniform();
    for _ in 0..(stream.uniform().powi(2) * MOST_STRAY_STEPS).round() as usize {
        if site.exits == 0 {
            break;
        }
        site = walk
            .take(&site, (choice * f64::from(site.exits)) as usize)
            .0;
        if stream.uniform() > PERSISTENCE {
            choice = stream.uniform();
        }
    }
    site
}

/// Changes one queue, within its capacity and short of the goal.
fn disturb(guide: &Guide, state: &mut [i32], at: usize, most: f64, stream: &mut Stream) {
    let Guide { chain, problem, .. } = guide;
    let size = stream.uniform();
    let change = if stream.uniform() < REMOVAL_SHARE {
        -(f64::from(state[at]) * size).ceil() as i32
    } else {
        let mut room = chain.coordinates()[at].bound - state[at];
        if problem.targets.contains(&at) {
            room = room.min(problem.level - 1 - problem.sum(state));
        }
        ((most.min(1.5 * f64::from(room)) * size * size).ceil() as i32).min(room)
    };
    chain.resize(state, at, state[at] + change, stream);
}
