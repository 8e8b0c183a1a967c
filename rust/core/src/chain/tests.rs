//! Small chains for the crate's tests. The library declares the real ones.

use super::declaration::{self, Case, Condition, Count, Override, Tag};
use super::*;
use crate::random::Stream;

/// A node with Poisson arrivals and exponential servers.
#[derive(Debug, Clone)]
pub(crate) struct Node {
    arrival_rate: f64,
    service_rate: f64,
    routes: Vec<(usize, f64)>,
    pub servers: i32,
    pub capacity: Option<i32>,
    pub rules: Vec<Override>,
}

impl Node {
    pub fn markovian(arrival_rate: f64, service_rate: f64) -> Self {
        Self {
            arrival_rate,
            service_rate,
            routes: Vec::new(),
            servers: 1,
            capacity: None,
            rules: Vec::new(),
        }
    }

    /// The same node, sending a further share of its jobs to `destination`.
    pub fn routing(mut self, destination: usize, probability: f64) -> Self {
        self.routes.push((destination, probability));
        self
    }
}

fn coordinate(kind: Kind, node: usize, bound: i32) -> Coordinate {
    let watch = None;
    Coordinate {
        kind,
        node,
        bound,
        watch,
    }
}

fn count(coordinate: Option<usize>, most: i32) -> Count {
    Count {
        coordinate,
        most,
        offset: 0,
        less: Vec::new(),
    }
}

fn step(share: f64, event: Tag, edits: &[(u32, i32)]) -> declaration::Transition {
    declaration::Transition {
        share,
        guards: Vec::new(),
        edits: edits.to_vec(),
        event,
        to: None,
        lost: 0.0,
    }
}

fn clock(node: usize, cases: Vec<(f64, Vec<declaration::Transition>)>) -> declaration::Clock {
    let case = |(rate, transitions)| Case { rate, transitions };
    declaration::Clock {
        node,
        cases: cases.into_iter().map(case).collect(),
        selector: None,
        count: None,
        speed: 1.0,
        overrides: Vec::new(),
        tables: Vec::new(),
    }
}

/// `step`, whose job then enters `to` if there is room.
fn entering(
    mut step: declaration::Transition,
    to: usize,
    capacity: Option<i32>,
) -> Vec<declaration::Transition> {
    step.to = Some(to);
    if step.edits.pop_if(|edit| edit.0 == to as u32).is_some() {
        return vec![step];
    }
    let mut lost = step.clone();
    step.edits.push((to as u32, 1));
    let Some(capacity) = capacity.map(i64::from) else {
        return vec![step];
    };
    let guard = |low, high| Condition {
        form: vec![(to, 1)],
        low,
        high,
    };
    step.guards.push(guard(None, Some(capacity - 1)));
    lost.guards.push(guard(Some(capacity), None));
    lost.lost = 1.0;
    vec![step, lost]
}

fn declared(nodes: &[Node]) -> Declaration {
    let mut declared = Declaration::default();
    for (at, node) in nodes.iter().enumerate() {
        let bound = node.capacity.unwrap_or(i32::MAX);
        (declared.coordinates).push(coordinate(Kind::Length, at, bound));
        if node.arrival_rate > 0.0 {
            let arrivals = entering(step(1.0, Tag::Arrival, &[]), at, node.capacity);
            (declared.clocks).push(clock(at, vec![(node.arrival_rate, arrivals)]));
        }
        let (left, mut exit, mut departures) = ([(at as u32, -1)], 1.0, Vec::new());
        for &(to, share) in &node.routes {
            let transfer = step(share, Tag::Transfer, &left);
            departures.extend(entering(transfer, to, nodes[to].capacity));
            exit -= share;
        }
        departures.extend((exit > 1e-12).then(|| step(exit, Tag::Exit, &left)));
        declared.clocks.push(declaration::Clock {
            count: Some(count(Some(at), node.servers)),
            speed: node.service_rate,
            overrides: node.rules.clone(),
            ..clock(at, vec![(1.0, departures)])
        });
    }
    declared
}

pub(crate) fn network(nodes: Vec<Node>) -> Chain {
    Chain::new(declared(&nodes)).unwrap()
}

/// The further coordinates of [`intricate`].
pub(crate) const SOURCE: usize = 2;
pub(crate) const COPIES: usize = 3;
pub(crate) const LATCH: usize = 4;

/// Two nodes: the first with a source in two phases, two servers, a self-route and a latched
/// rule; the second with a capacity, and the arrivals of three on/off sources.
pub(crate) fn intricate() -> Chain {
    let mut first = Node::markovian(0.0, 1.0).routing(0, 0.2).routing(1, 0.7);
    let mut second = Node::markovian(0.1, 0.8);
    (first.servers, second.capacity) = (2, Some(5));
    first.rules.push(Override {
        coordinate: LATCH,
        threshold: 1,
        speed: 0.1,
    });
    let mut chain = declared(&[first, second]);
    chain.coordinates.extend([
        coordinate(Kind::Phase, 0, 1),
        coordinate(Kind::Copies, 1, 3),
        Coordinate {
            watch: Some(1),
            ..coordinate(Kind::Latch, 0, 1)
        },
    ]);
    let phase = |arrivals: f64, (to, room), switches: f64, (at, change): (usize, i32)| {
        let total = arrivals + switches;
        let mut steps = entering(step(arrivals / total, Tag::Arrival, &[]), to, room);
        steps.retain(|each| each.share > 0.0);
        steps.push(step(switches / total, Tag::Phase, &[(at as u32, change)]));
        (total, steps)
    };
    let (open, finite) = ((0, None), (1, Some(5)));
    let phases = vec![
        phase(0.2, open, 0.1, (SOURCE, 1)),
        phase(2.0, open, 0.3, (SOURCE, -1)),
    ];
    let source = declaration::Clock {
        selector: Some(SOURCE),
        ..clock(0, phases)
    };
    let off = Count {
        less: vec![COPIES],
        ..count(None, 3)
    };
    let copies = [
        (off, phase(0.0, finite, 0.1, (COPIES, 1))),
        (
            count(Some(COPIES), 3),
            phase(0.3, finite, 0.3, (COPIES, -1)),
        ),
    ];
    chain.clocks.insert(0, source);
    (chain.clocks).extend(copies.map(|(count, case)| declaration::Clock {
        count: Some(count),
        ..clock(1, vec![case])
    }));
    chain
        .draws
        .extend([(SOURCE, 1), (COPIES, 3)].map(|(at, copies)| Draw {
            copies: count(None, copies),
            outcomes: vec![(0.75, at, 0), (0.25, at, 1)],
        }));
    chain.latches.push(Latch {
        coordinate: LATCH,
        watch: 1,
        on: 4,
        off: 1,
    });
    Chain::new(chain).unwrap()
}

#[test]
fn a_long_walk_keeps_the_coordinates_consistent() {
    let chain = intricate();
    let is_lost = |step: &&Transition| step.lost;
    let lost = chain.transitions().iter().filter(is_lost);
    let counter = Counter(lost.map(|step| (step.id, 1.0)).collect());
    let mut stream = Stream::new(1, 0);
    let mut state = vec![0; chain.width()];
    chain.draw_start(&[3, 2], &mut stream, &mut state);
    let (mut moves, mut losses, mut remembered) = (Vec::new(), 0, 0);
    for turn in 0..100_000 {
        if turn % 50 == 0 {
            let (node, wanted) = (stream.below(2), stream.below(9) as i32);
            chain.resize(&mut state, node, wanted, &mut stream);
        }
        let fits = |(value, each): (&i32, &Coordinate)| (0..=each.bound).contains(value);
        assert!(state.iter().zip(chain.coordinates()).all(fits));
        assert!(state[1] < 4 || state[LATCH] == 1);
        assert!(state[1] > 1 || state[LATCH] == 0);
        remembered += i32::from(state[1] < 4 && state[LATCH] == 1);
        chain.moves(&state, &mut moves);
        assert!(moves.len() <= chain.most_moves());
        let losing = moves.iter().filter(|each| chain.transition(each.id).lost);
        let rate: f64 = losing.map(|each| each.rate).sum();
        assert!((counter.rate(&chain, &state) - rate).abs() < 1e-12);
        let total = moves.iter().map(|each| each.rate).sum();
        let chosen = moves[stream.choose(moves.iter().map(|each| each.rate), total)];
        let (step, before) = (chain.transition(chosen.id), state[LATCH]);
        let tripped: i32 = chain.tripped(&state, step).map(|(_, change)| change).sum();
        losses += i32::from(step.lost);
        chain.apply(&mut state, step);
        assert_eq!(state[LATCH], before + tripped);
    }
    assert!(losses > 0 && remembered > 0);
}

#[test]
fn a_clock_that_reads_no_edited_coordinate_keeps_its_moves() {
    let (chain, mut stream) = (intricate(), Stream::new(2, 0));
    let moves = |state: &[i32], clock: usize| {
        let mut found = Vec::new();
        chain.each_of_clock(state, clock, |rate, step| found.push((rate, step.id)));
        found
    };
    for _ in 0..2_000 {
        let mut draw = |at: usize| stream.below(chain.coordinates()[at].bound.min(6) as usize + 1);
        let state: Vec<i32> = (0..chain.width()).map(|at| draw(at) as i32).collect();
        for at in 0..chain.width() {
            let mut other = state.clone();
            other[at] = draw(at) as i32;
            for clock in 0..chain.clocks().len() {
                let reads = chain.readers(at).contains(&(clock as u32));
                assert!(reads || moves(&state, clock) == moves(&other, clock));
            }
        }
    }
}

#[test]
fn a_declaration_with_an_index_out_of_range_is_refused() {
    let mut faulty = declared(&[Node::markovian(1.0, 2.0)]);
    faulty.clocks[0].cases[0].transitions[0].edits[0].0 = 1;
    assert!(Chain::new(faulty).is_err());
}
