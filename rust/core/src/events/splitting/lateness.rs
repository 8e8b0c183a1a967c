//! How late the latest job is likely to be: its time so far, plus what it has ahead of it.
//!
//! The jobs ahead of one that ends up late are served more slowly than on average, by a factor
//! that nobody knows. So there is one coordinate for each of several factors.

use serde::Deserialize;

use crate::events::state::later;
use crate::events::{Net, Packet, State};

const FACTORS: usize = 8;

/// What a job at some node has ahead of it.
#[derive(Debug, Clone, Deserialize)]
struct Leg {
    /// Constant delays.
    fixed: f64,
    /// The mean time of its own services, this one included.
    own: f64,
    /// A job ahead of it here may be ahead again at a slower node, and then counts this much more.
    boost: f64,
    /// The nodes after this one, each with its mean count of visits.
    visits: Vec<(usize, f64)>,
}

#[derive(Debug, Clone, Deserialize)]
pub struct Lateness {
    factors: Vec<f64>,
    /// One for each node, or none where jobs that follow the routes do not count; then the hops
    /// of the flows.
    legs: Vec<Option<Leg>>,
    /// For each flow, the leg of its first hop; none for one that is looked up by the node.
    first_legs: Vec<Option<usize>>,
    /// The flows whose jobs do not count.
    is_ignored: Vec<bool>,
    /// The time in which each server ends a job when it is all busy.
    paces: Vec<f64>,
    /// Time counts from the arrival at the node, not from birth.
    at_node: bool,
    wait_only: bool,
    /// A coordinate is (time − `offset`) / `unit`.
    offset: f64,
    unit: f64,
}

/// Where a job is.
#[derive(Clone, Copy)]
enum Place {
    InService,
    /// Behind this much time of work.
    Waiting(f64),
    /// It gets to the node at this time.
    Coming(f64),
}

impl Lateness {
    pub fn count(&self) -> usize {
        self.factors.len().min(FACTORS)
    }

    pub fn read(&self, net: &Net, state: &State) -> [f64; FACTORS] {
        let factors: [f64; FACTORS] =
            std::array::from_fn(|at| *self.factors.get(at).unwrap_or(&0.0));
        let mut latest = [f64::NEG_INFINITY; FACTORS];
        // Neighbours in a queue mostly have the same leg, and so the same waits after it.
        let mut known = (usize::MAX, 0.0);
        let mut weigh = |at: usize, packet: &Packet, place: Place| {
            let Some((index, leg)) = self.leg(at, packet) else {
                return;
            };
            if known.0 != index {
                let waits = leg
                    .visits
                    .iter()
                    .map(|&(to, visits)| visits * self.wait(net, state, to));
                known = (index, waits.sum::<f64>() + leg.own);
            }
            let ahead = match place {
                Place::InService => 0.0,
                Place::Waiting(work) => work,
                Place::Coming(_) => self.wait(net, state, at),
            };
            let (sure, likely) = (
                self.so_far(state.now(), packet, place) + leg.fixed,
                leg.boost * ahead + known.1,
            );
            for (latest, factor) in latest.iter_mut().zip(factors) {
                *latest = later(*latest, sure + factor * likely);
            }
        };
        for (at, station) in state.stations.iter().enumerate() {
            let node = &net.nodes[at];
            let time = |packet: &Packet| {
                if node.is_link {
                    packet.size / node.rate
                } else {
                    self.paces[at]
                }
            };
            let mut ahead = 0.0;
            for (_, packet) in station.services(state.now()) {
                ahead = time(packet);
                if !(self.at_node && self.wait_only) {
                    weigh(at, packet, Place::InService);
                }
            }
            for packet in station.waiting.packets() {
                weigh(at, packet, Place::Waiting(ahead));
                ahead += time(packet);
            }
            if !self.at_node {
                for (_, packet) in &station.blocked {
                    weigh(at, packet, Place::Coming(state.now()));
                }
                for flight in &station.wire {
                    weigh(flight.to, &flight.packet, Place::Coming(flight.lands));
                }
            }
        }
        latest.map(|time| (time - self.offset) / self.unit)
    }

    #[inline(always)]
    fn leg(&self, at: usize, packet: &Packet) -> Option<(usize, &Leg)> {
        let flow = packet.flow as usize;
        let first = self.first_legs.get(flow).copied().flatten();
        let index = first.map_or(at, |first| first + packet.hop as usize);
        let counts = self.is_ignored.get(flow) != Some(&true);
        Some((index, self.legs[index].as_ref().filter(|_| counts)?))
    }

    #[inline(always)]
    fn so_far(&self, now: f64, packet: &Packet, place: Place) -> f64 {
        match (self.at_node, self.wait_only, place) {
            (true, _, _) => now - packet.arrived,
            (false, false, Place::Coming(lands)) => lands - packet.born,
            (false, false, _) => now - packet.born,
            (false, true, Place::Waiting(_)) => packet.waited + now - packet.arrived,
            (false, true, _) => packet.waited,
        }
    }

    /// The mean wait of a job that came to a node now.
    #[inline(always)]
    fn wait(&self, net: &Net, state: &State, at: usize) -> f64 {
        let node = &net.nodes[at];
        if node.is_link {
            return state.backlog(at) / node.rate;
        }
        f64::from((state.jobs(at) + 1).saturating_sub(node.servers)) * self.paces[at]
    }
}
