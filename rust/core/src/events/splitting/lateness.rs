//! How late the latest job is likely to be: its time so far, plus what it has ahead of it.
//!
//! The jobs ahead of one that ends up late are served more slowly than on average, by a factor
//! that nobody knows. So there is one coordinate for each of several factors.

use serde::Deserialize;

use crate::events::{Net, Packet, State};

pub const FACTORS: usize = 8;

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
    factors: [f32; FACTORS],
    /// One for each node, or none where jobs that follow the routes do not count; then the hops
    /// of the flows.
    legs: Vec<Option<Leg>>,
    /// For each flow, the leg of its first hop; none for one that is looked up by the node.
    first_legs: Vec<Option<usize>>,
    /// The flows whose jobs do not count.
    is_ignored: Vec<bool>,
    /// The time in which each node ends a job, or a link a unit of size, when it is all busy.
    paces: Vec<f64>,
    /// Time counts from the arrival at the node, not from birth.
    at_node: bool,
    wait_only: bool,
    /// A coordinate is (time − `offset`) × `scale`.
    offset: f64,
    scale: f64,
}

/// The greatest lateness so far under each factor, in units. Single precision is ample, and lets
/// two vector instructions do all factors.
struct Latest<'a> {
    lateness: &'a Lateness,
    net: &'a Net,
    state: &'a State,
    values: [f32; FACTORS],
    /// Neighbours in a queue mostly have the same leg. Of the last: its node, flow and hop; and,
    /// if it counts, the sure time and the likely time that are left, and its boost.
    key: (usize, u32, u32),
    known: Option<(f64, f64, f64)>,
}

impl Latest<'_> {
    /// A job at node `at` that has spent `time`, with `ahead` of work before it there.
    #[inline(always)]
    fn weigh(&mut self, at: usize, packet: &Packet, time: f64, ahead: f64) {
        if self.key != (at, packet.flow, packet.hop) {
            self.look_up(at, packet);
        }
        if let Some((sure, likely, boost)) = self.known {
            let Lateness { factors, scale, .. } = self.lateness;
            let sure = ((sure + time) * scale) as f32;
            let likely = ((likely + boost * ahead) * scale) as f32;
            for (latest, factor) in self.values.iter_mut().zip(factors) {
                let value = sure + factor * likely;
                *latest = if value > *latest { value } else { *latest };
            }
        }
    }

    fn look_up(&mut self, at: usize, packet: &Packet) {
        let (lateness, flow) = (self.lateness, packet.flow as usize);
        let first = lateness.first_legs.get(flow).copied().flatten();
        let leg = &lateness.legs[first.map_or(at, |first| first + packet.hop as usize)];
        let leg = leg
            .as_ref()
            .filter(|_| lateness.is_ignored.get(flow) != Some(&true));
        self.key = (at, packet.flow, packet.hop);
        self.known = leg.map(|leg| {
            let wait =
                |&(to, visits): &(usize, f64)| visits * lateness.wait(self.net, self.state, to);
            let likely = leg.own + leg.visits.iter().map(wait).sum::<f64>();
            (leg.fixed - lateness.offset, likely, leg.boost)
        });
    }
}

impl Lateness {
    pub fn read(&self, net: &Net, state: &State) -> [f32; FACTORS] {
        let mut latest = Latest {
            lateness: self,
            net,
            state,
            values: [0.0; FACTORS],
            key: (usize::MAX, 0, 0),
            known: None,
        };
        let now = state.now();
        for (at, station) in state.stations.iter().enumerate() {
            let (is_link, pace) = (net.nodes[at].is_link, self.paces[at]);
            let work = |packet: &Packet| if is_link { packet.size * pace } else { pace };
            let mut ahead = 0.0;
            for (_, packet) in station.services(now) {
                ahead = work(packet);
                if !(self.at_node && self.wait_only) {
                    latest.weigh(at, packet, self.so_far(now, packet, false), 0.0);
                }
            }
            for part in station.waiting.parts() {
                for packet in part {
                    latest.weigh(at, packet, self.so_far(now, packet, true), ahead);
                    ahead += work(packet);
                }
            }
            if self.at_node {
                continue;
            }
            let blocked = station.blocked.iter().map(|(_, packet)| (at, now, packet));
            let flying = station.wire.iter().map(|it| (it.to, it.lands, &it.packet));
            for (to, lands, packet) in blocked.chain(flying) {
                latest.weigh(
                    to,
                    packet,
                    self.so_far(lands, packet, false),
                    self.wait(net, state, to),
                );
            }
        }
        latest.values
    }

    #[inline(always)]
    fn so_far(&self, now: f64, packet: &Packet, is_waiting: bool) -> f64 {
        match (self.at_node, self.wait_only, is_waiting) {
            (true, _, _) => now - packet.arrived,
            (false, false, _) => now - packet.born,
            (false, true, true) => packet.waited + now - packet.arrived,
            (false, true, false) => packet.waited,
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
