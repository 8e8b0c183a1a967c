use super::lanes::Chunk;
use super::*;
use crate::chain::tests::{Node, network};
use crate::chain::{Chain, Goal, Until};
use crate::scheme::{Branches, Plain};

/// Plain simulation of one queue, but stepping up with a probability that varies by state.
struct Upwards(Plain);

impl Scheme for Upwards {
    fn chain(&self) -> &Chain {
        self.0.chain()
    }

    fn goal(&self) -> &Goal {
        self.0.goal()
    }

    fn most_branches(&self) -> usize {
        2
    }

    fn branches(&self, state: &[i32], branches: &mut Branches) {
        let up = 0.66 + 0.01 * f64::from(state[0] % 3);
        branches.clear();
        for (change, original, sampled) in [(1, 1.0 / 3.0, up), (-1, 2.0 / 3.0, 1.0 - up)] {
            branches.push(state, original, sampled, |next| {
                next[0] += change;
                self.goal().fate(self.chain(), state, next)
            });
        }
    }

    fn fixed_start(&self) -> Option<Vec<i32>> {
        self.0.fixed_start()
    }

    fn draw_start(&self, stream: &mut Stream, state: &mut [i32]) -> f64 {
        self.0.draw_start(stream, state)
    }
}

fn plain(nodes: Vec<Node>, level: i32) -> Plain {
    let mut start = vec![0; nodes.len()];
    start[0] = 1;
    let goal = Goal {
        targets: vec![nodes.len() - 1],
        level,
        until: Until::NetworkEmpty,
    };
    Plain::new(Arc::new(network(nodes)), goal, start).unwrap()
}

fn upwards(level: i32) -> Upwards {
    Upwards(plain(vec![Node::markovian(1.0, 2.0)], level))
}

fn chunk(walker: &Walker, index: u64, runs: u64) -> Tally {
    let stream = Stream::new(3, index);
    walker.chunk(stream, runs, &Control::default()).unwrap()
}

#[test]
fn a_probability_below_the_smallest_double_matches_the_gamblers_ruin() {
    let tally = chunk(&Walker::new(Arc::new(upwards(1100)), 1 << 20), 0, 20_000);
    let ratio = (tally.log_mean() + 1100.0 * 2f64.ln()).exp();
    assert_eq!(tally.runs, 20_000);
    assert!(tally.relative_error() < 0.05);
    assert!((ratio - 1.0).abs() < 4.5 * tally.relative_error());
}

#[test]
fn neither_the_instruction_set_nor_the_table_size_changes_a_digit() {
    let (scheme, control) = (upwards(200), Control::default());
    let (mut roomy, mut cramped) = (Table::<2>::new(1), Table::<2>::holding(1, 100));
    let stream = || Stream::new(5, 0);
    let cold = Chunk::new(&scheme, &mut roomy, 1 << 20, stream(), 500).run(&control);
    let warm = Chunk::new(&scheme, &mut roomy, 1 << 20, stream(), 500).run_portable(&control);
    let forgetful = Chunk::new(&scheme, &mut cramped, 1 << 20, stream(), 500).run(&control);
    assert!(cold.as_ref().unwrap().hits > 100);
    assert_eq!(cold, warm);
    assert_eq!(cold, forgetful);
}

#[test]
fn every_size_of_cell_agrees_with_the_direct_walk() {
    for size in 2..=5 {
        let node = |at: usize| {
            let others = (0..size).filter(|&to| to != at && size > 2 || to == at + 1);
            others.fold(Node::markovian(0.1, 1.0), |node, to| node.routing(to, 0.15))
        };
        let scheme = Arc::new(plain((0..size).map(node).collect(), 2));
        let runs = 100_000;
        let fast = chunk(&Walker::new(scheme.clone(), 1 << 20), 0, runs);
        let slow = chunk(&Walker::new(scheme, 1 << 20).untabled(), 1, runs);
        let spread = fast.relative_error().hypot(slow.relative_error());
        assert!((fast.log_mean() - slow.log_mean()).abs() < 4.5 * spread);
        assert!((fast.transitions as f64 / slow.transitions as f64 - 1.0).abs() < 0.05);
    }
}

#[test]
fn idle_steps_are_not_counted_as_transitions() {
    let scheme = Arc::new(plain(vec![Node::markovian(1.0, 1.0)], 2));
    assert_eq!(chunk(&Walker::new(scheme, 100), 0, 1001).transitions, 1001);
}

#[test]
fn a_run_that_never_ends_is_cut_and_reported() {
    let nodes = vec![Node::markovian(9.0, 1.0), Node::markovian(0.0, 1.0)];
    let tally = chunk(&Walker::new(Arc::new(plain(nodes, 5)), 5_000), 0, 100);
    assert_eq!((tally.runs, tally.hits), (100, 0));
    assert!(tally.cut > 70);
}
