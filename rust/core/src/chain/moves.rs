//! The transitions out of a state.

use super::{Chain, Node};

/// What happens in a move.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Event {
    /// A job arrives from outside.
    Arrival { to: usize },
    /// A job ends its service and is routed to a node, perhaps the same one.
    Transfer { from: usize, to: usize },
    /// A job ends its service and leaves the network.
    Exit { from: usize },
    /// A source or a job in service changes its phase.
    Phase { node: usize },
}

/// Two lengths, one service ended and two begun.
const MOST_EDITS: usize = 5;

/// One transition with a positive rate. It may leave the state as it is: a lost
/// arrival, or a job routed to its own node.
#[derive(Debug, Clone, Copy)]
pub struct Move {
    pub rate: f64,
    pub event: Event,
    /// The job finds its destination full.
    pub lost: bool,
    count: u8,
    edits: [(u32, i32); MOST_EDITS],
    /// A 64-bit digest of the edits, by which moves that do the same are recognised.
    pub digest: u64,
}

/// The digest of some edits and then this one.
#[inline]
pub fn digested(digest: u64, coordinate: usize, change: i32) -> u64 {
    let edit = (coordinate as u64) << 32 | u64::from(change as u32);
    let product = u128::from(digest ^ edit) * 0x9e37_79b9_7f4a_7c15;
    product as u64 ^ (product >> 64) as u64
}

impl Move {
    fn new(rate: f64, event: Event) -> Self {
        Self {
            rate,
            event,
            lost: false,
            count: 0,
            edits: [(0, 0); MOST_EDITS],
            digest: 0xbf58_476d_1ce4_e5b9,
        }
    }

    /// What the move adds to which coordinate, latches aside. A coordinate may appear twice.
    #[inline]
    pub fn edits(&self) -> &[(u32, i32)] {
        &self.edits[..self.count as usize]
    }

    #[inline(always)]
    pub fn at_rate(&self, rate: f64) -> Self {
        Self { rate, ..*self }
    }

    fn edit(mut self, coordinate: usize, change: i32) -> Self {
        self.edits[self.count as usize] = (coordinate as u32, change);
        self.count += 1;
        self.digest = digested(self.digest, coordinate, change);
        self
    }

    fn share(mut self, probability: f64) -> Self {
        self.rate *= probability;
        self
    }
}

/// A move that no phase of service complicates, worked out beforehand at rate 1 per server.
#[derive(Debug, Clone)]
pub(super) struct Shortcut {
    /// The node that must have room, and its capacity.
    room: (usize, i32),
    /// The move when there is room, and when there is none.
    moves: [Move; 2],
}

impl Shortcut {
    /// `step` takes a job to `to`, or if that is `None`, to where it cannot be lost.
    fn new(step: Move, to: Option<(usize, &Node)>) -> Self {
        let Some((to, node)) = to else {
            return Self {
                room: (0, i32::MAX),
                moves: [step; 2],
            };
        };
        Self {
            room: (to, node.capacity.unwrap_or(i32::MAX)),
            moves: [step.edit(to, 1), Move { lost: true, ..step }],
        }
    }

    #[inline(always)]
    fn show(&self, state: &[i32], rate: f64, visit: &mut impl FnMut(f64, &Move)) {
        let step = &self.moves[usize::from(state[self.room.0] >= self.room.1)];
        visit(step.rate * rate, step);
    }
}

/// A node's shortcuts, where it and its destinations serve in one phase.
#[derive(Debug, Clone)]
pub(super) struct Shortcuts {
    arrival: Option<Shortcut>,
    departures: Option<Vec<Shortcut>>,
}

impl Shortcuts {
    pub(super) fn new(nodes: &[Node], from: usize) -> Self {
        let is_simple = |node: usize| nodes[node].service.initial.len() == 1;
        let spec = &nodes[from];
        let transfer = |&(to, probability): &(usize, f64)| {
            let step = Move::new(probability, Event::Transfer { from, to });
            if to == from {
                Shortcut::new(step, None)
            } else {
                Shortcut::new(step.edit(from, -1), Some((to, &nodes[to])))
            }
        };
        let exit = Move::new(spec.exit, Event::Exit { from }).edit(from, -1);
        let exit = (spec.exit > 0.0).then(|| Shortcut::new(exit, None));
        let arrival = Move::new(1.0, Event::Arrival { to: from });
        Self {
            arrival: is_simple(from).then(|| Shortcut::new(arrival, Some((from, spec)))),
            departures: (is_simple(from) && spec.routes.iter().all(|&(to, _)| is_simple(to)))
                .then(|| spec.routes.iter().map(transfer).chain(exit).collect()),
        }
    }
}

fn positive(rates: &[f64]) -> impl Iterator<Item = (usize, f64)> + '_ {
    rates
        .iter()
        .copied()
        .enumerate()
        .filter(|&(_, rate)| rate > 0.0)
}

impl Chain {
    /// Replaces `moves` with those out of `state`, in a fixed order.
    pub fn moves(&self, state: &[i32], moves: &mut Vec<Move>) {
        moves.clear();
        for node in 0..self.len() {
            self.each_move(state, node, |rate, step| moves.push(step.at_rate(rate)));
        }
    }

    /// Shows the moves that the source and the servers of one node cause, without copying
    /// them. Each comes after its rate here, which replaces its own.
    #[inline(always)]
    pub fn each_move(&self, state: &[i32], node: usize, mut visit: impl FnMut(f64, &Move)) {
        self.source_moves(state, node, &mut visit);
        if state[node] > 0 {
            self.service_moves(state, node, &mut visit);
        }
    }

    /// An upper bound on the number of moves out of any state; the count itself
    /// for exponential nodes.
    pub fn most_moves(&self) -> usize {
        let count = |rates: &[f64]| positive(rates).count();
        let starts = |node: usize| count(&self.nodes[node].service.initial);
        let of_node = |(index, node): (usize, &Node)| {
            let arrivals = count(&node.arrivals.rates).min(1) * starts(index);
            let switches = node.arrivals.rates.len() - 1;
            let entries: usize = node.routes.iter().map(|&(to, _)| starts(to)).sum();
            let endings = starts(index) * (entries + usize::from(node.exit > 0.0));
            let phases = node.service.initial.len();
            let occupied = phases.min(node.servers as usize);
            let fan = node.service.switch_rates.iter().map(|row| count(row)).max();
            arrivals + switches + occupied * (endings + fan.unwrap_or(0))
        };
        self.nodes.iter().enumerate().map(of_node).sum()
    }

    /// Makes the move, and sets the latches that it trips.
    #[inline]
    pub fn apply(&self, state: &mut [i32], step: &Move) {
        for &(coordinate, change) in step.edits() {
            state[coordinate as usize] += change;
        }
        self.update_latches(state);
    }

    #[inline(always)]
    fn source_moves(&self, state: &[i32], node: usize, visit: &mut impl FnMut(f64, &Move)) {
        let arrivals = &self.nodes[node].arrivals;
        let coordinate = self.places[node].arrival_phase;
        let phase = coordinate.map_or(0, |at| state[at] as usize);
        if arrivals.rates[phase] > 0.0 {
            if let Some(shortcut) = &self.shortcuts[node].arrival {
                shortcut.show(state, arrivals.rates[phase], visit);
            } else {
                let arrival = Move::new(arrivals.rates[phase], Event::Arrival { to: node });
                self.enter(state, node, arrival, &mut |step| visit(step.rate, &step));
            }
        }
        if let Some(at) = coordinate {
            for (next, rate) in positive(&arrivals.switch_rates[phase]) {
                let change = next as i32 - phase as i32;
                visit(
                    rate,
                    &Move::new(rate, Event::Phase { node }).edit(at, change),
                );
            }
        }
    }

    #[inline(always)]
    fn service_moves(&self, state: &[i32], node: usize, visit: &mut impl FnMut(f64, &Move)) {
        let speed = self.service_rate(state, node);
        if speed == 0.0 {
            return;
        }
        if let Some(shortcuts) = &self.shortcuts[node].departures {
            let rate = speed * f64::from(state[node].min(self.nodes[node].servers));
            shortcuts
                .iter()
                .for_each(|way| way.show(state, rate, visit));
        } else {
            self.serve(state, node, speed, &mut |step| visit(step.rate, &step));
        }
    }

    /// The general form of a node's services, at `speed` per server.
    fn serve(&self, state: &[i32], node: usize, speed: f64, emit: &mut dyn FnMut(Move)) {
        let (spec, event) = (&self.nodes[node], Event::Exit { from: node });
        let Some(first) = self.places[node].service_phases else {
            let rate = speed * f64::from(state[node].min(spec.servers));
            return self.depart(state, node, Move::new(rate, event), emit);
        };
        for (phase, &exit_rate) in spec.service.exit_rates.iter().enumerate() {
            if state[first + phase] == 0 {
                continue;
            }
            let pace = speed * f64::from(state[first + phase]);
            for (next, rate) in positive(&spec.service.switch_rates[phase]) {
                let switch = Move::new(pace * rate, Event::Phase { node });
                emit(switch.edit(first + phase, -1).edit(first + next, 1));
            }
            if exit_rate > 0.0 {
                let end = Move::new(pace * exit_rate, event).edit(first + phase, -1);
                self.depart(state, node, end, emit);
            }
        }
    }

    /// Routes the job whose service has ended; the freed server takes the next one.
    fn depart(&self, state: &[i32], from: usize, end: Move, emit: &mut dyn FnMut(Move)) {
        let spec = &self.nodes[from];
        let waiting = state[from] > spec.servers;
        for &(to, probability) in &spec.routes {
            let mut transfer = end.share(probability);
            transfer.event = Event::Transfer { from, to };
            if to == from {
                self.begin_service(from, true, transfer, &mut *emit);
            } else {
                self.begin_service(from, waiting, transfer.edit(from, -1), |step| {
                    self.enter(state, to, step, emit);
                });
            }
        }
        if spec.exit > 0.0 {
            let exit = end.share(spec.exit).edit(from, -1);
            self.begin_service(from, waiting, exit, emit);
        }
    }

    fn enter(&self, state: &[i32], node: usize, mut step: Move, emit: &mut dyn FnMut(Move)) {
        let spec = &self.nodes[node];
        if spec
            .capacity
            .is_some_and(|capacity| state[node] >= capacity)
        {
            step.lost = true;
            return emit(step);
        }
        let served_at_once = state[node] < spec.servers;
        self.begin_service(node, served_at_once, step.edit(node, 1), emit);
    }

    /// Splits `step` by the first phase of the service that it `begins`, if any.
    fn begin_service(&self, node: usize, begins: bool, step: Move, mut emit: impl FnMut(Move)) {
        match self.places[node].service_phases {
            Some(first) if begins => {
                for (phase, probability) in positive(&self.nodes[node].service.initial) {
                    emit(step.share(probability).edit(first + phase, 1));
                }
            }
            _ => emit(step),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Stream;

    #[test]
    fn shortcuts_give_the_moves_of_the_general_path() {
        let mut first = Node::markovian(0.4, 1.0).routing(0, 0.2).routing(1, 0.7);
        let mut second = Node::markovian(0.3, 0.8).routing(0, 1.0);
        (first.servers, first.capacity, second.capacity) = (2, Some(3), Some(2));
        let quick = Chain::new(vec![first, second]).unwrap();
        let mut general = quick.clone();
        general.shortcuts.fill(Shortcuts {
            arrival: None,
            departures: None,
        });
        let (mut stream, mut ours, mut theirs) = (Stream::new(1, 0), Vec::new(), Vec::new());
        for _ in 0..100 {
            let state = [4, 3].map(|count| stream.below(count) as i32);
            quick.moves(&state, &mut ours);
            general.moves(&state, &mut theirs);
            assert_eq!(format!("{ours:?}"), format!("{theirs:?}"));
        }
    }
}
