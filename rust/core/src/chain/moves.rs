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
}

impl Move {
    fn new(rate: f64, event: Event) -> Self {
        Self {
            rate,
            event,
            lost: false,
            count: 0,
            edits: [(0, 0); MOST_EDITS],
        }
    }

    /// What the move adds to which coordinate, latches aside. A coordinate may appear twice.
    #[inline]
    pub fn edits(&self) -> &[(u32, i32)] {
        &self.edits[..self.count as usize]
    }

    fn edit(mut self, coordinate: usize, change: i32) -> Self {
        self.edits[self.count as usize] = (coordinate as u32, change);
        self.count += 1;
        self
    }

    fn share(mut self, probability: f64) -> Self {
        self.rate *= probability;
        self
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
            self.node_moves(state, node, moves);
        }
    }

    /// Appends the moves that the source and the servers of one node cause.
    pub fn node_moves(&self, state: &[i32], node: usize, moves: &mut Vec<Move>) {
        self.source_moves(state, node, moves);
        if state[node] > 0 {
            self.service_moves(state, node, moves);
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

    fn source_moves(&self, state: &[i32], node: usize, moves: &mut Vec<Move>) {
        let arrivals = &self.nodes[node].arrivals;
        let coordinate = self.places[node].arrival_phase;
        let phase = coordinate.map_or(0, |at| state[at] as usize);
        if arrivals.rates[phase] > 0.0 {
            let arrival = Move::new(arrivals.rates[phase], Event::Arrival { to: node });
            self.enter(state, node, arrival, moves);
        }
        if let Some(at) = coordinate {
            for (next, rate) in positive(&arrivals.switch_rates[phase]) {
                let change = next as i32 - phase as i32;
                moves.push(Move::new(rate, Event::Phase { node }).edit(at, change));
            }
        }
    }

    fn service_moves(&self, state: &[i32], node: usize, moves: &mut Vec<Move>) {
        let speed = self.service_rate(state, node);
        if speed == 0.0 {
            return;
        }
        let (spec, event) = (&self.nodes[node], Event::Exit { from: node });
        let Some(first) = self.places[node].service_phases else {
            let busy = f64::from(state[node].min(spec.servers));
            return self.depart(state, node, Move::new(speed * busy, event), moves);
        };
        for (phase, &exit_rate) in spec.service.exit_rates.iter().enumerate() {
            if state[first + phase] == 0 {
                continue;
            }
            let pace = speed * f64::from(state[first + phase]);
            for (next, rate) in positive(&spec.service.switch_rates[phase]) {
                let switch = Move::new(pace * rate, Event::Phase { node });
                moves.push(switch.edit(first + phase, -1).edit(first + next, 1));
            }
            if exit_rate > 0.0 {
                let end = Move::new(pace * exit_rate, event).edit(first + phase, -1);
                self.depart(state, node, end, moves);
            }
        }
    }

    /// Routes the job whose service has ended; the freed server takes the next one.
    fn depart(&self, state: &[i32], from: usize, end: Move, moves: &mut Vec<Move>) {
        let spec = &self.nodes[from];
        let waiting = state[from] > spec.servers;
        for &(to, probability) in &spec.routes {
            let mut transfer = end.share(probability);
            transfer.event = Event::Transfer { from, to };
            if to == from {
                self.begin_service(from, true, transfer, |step| moves.push(step));
            } else {
                self.begin_service(from, waiting, transfer.edit(from, -1), |step| {
                    self.enter(state, to, step, moves);
                });
            }
        }
        if spec.exit > 0.0 {
            let exit = end.share(spec.exit).edit(from, -1);
            self.begin_service(from, waiting, exit, |step| moves.push(step));
        }
    }

    fn enter(&self, state: &[i32], node: usize, mut step: Move, moves: &mut Vec<Move>) {
        let spec = &self.nodes[node];
        if spec
            .capacity
            .is_some_and(|capacity| state[node] >= capacity)
        {
            step.lost = true;
            return moves.push(step);
        }
        let served_at_once = state[node] < spec.servers;
        self.begin_service(node, served_at_once, step.edit(node, 1), |step| {
            moves.push(step)
        });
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
