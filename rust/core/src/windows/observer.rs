//! Watches a simulation: counts what the question asks for, and draws tilted service times.

use super::class::{JOBS, SIZE};
use super::design::{Measure, Model};
use super::engine::Engine;
use crate::events::{Cause, Hooks, Law, Packet};
use crate::random::Stream;

/// Sums of sizes are rounded, so a level is reached from this share below, as in the kernel.
const SLACK: f64 = 1e-11;

/// An account of one hit.
#[derive(Debug, Clone, Default)]
pub struct Witness {
    /// ln of its weighed reward.
    pub log_value: f64,
    /// The share of each schedule in the mixture's ratio.
    pub parts: Vec<f64>,
    /// The features of the stretches of time that led to it, one stretch after the other.
    pub features: Vec<f64>,
    /// A late packet's wait at each hop.
    pub waits: Vec<f64>,
}

/// The packets that an anchored run follows. Their tags count from 1.
#[derive(Debug, Default)]
pub struct Tagged {
    pub count: u32,
    pub on_their_way: u32,
    /// Of the first: 2 · hop + 1 once it has come to a hop, and one more once it has left it.
    pub stage: u32,
    /// Each wait with its tag, and the tag of a late packet.
    pub waits: Vec<(u32, f64)>,
    pub late: u32,
}

#[derive(Debug)]
pub struct Observer<'a> {
    model: &'a Model,
    pub stream: Stream,
    /// The tilt of each class.
    pub chosen: Vec<u32>,
    /// Summed since the path began.
    pub features: Vec<f64>,
    /// When the link of a delay that is known on arrival can start the next such packet.
    pub free_at: f64,
    /// Values below the level with this index go unrecorded; with none, all do.
    lowest: Option<usize>,
    floor: f64,
    /// For each value recorded, the index of the highest level that it reaches.
    pub reached: Vec<u32>,
    pub shortfall: f64,
    /// With none, every packet of the flows that were asked about counts.
    pub tagged: Option<Tagged>,
}

impl<'a> Observer<'a> {
    pub fn new(model: &'a Model, stream: Stream, tagged: Option<Tagged>) -> Self {
        Self {
            model,
            stream,
            chosen: vec![0; model.classes.len()],
            features: vec![0.0; model.width],
            free_at: 0.0,
            lowest: None,
            floor: f64::INFINITY,
            reached: Vec::new(),
            shortfall: 0.0,
            tagged,
        }
    }

    /// Forgets what it has recorded, and records from the level with this index on.
    pub fn record_from(&mut self, lowest: Option<usize>) {
        self.lowest = lowest;
        self.floor = lowest.map_or(f64::INFINITY, |at| self.model.observable.levels[at]);
        self.reached.clear();
        self.shortfall = 0.0;
    }

    /// Records a share of time at this instant.
    #[inline]
    pub fn look(&mut self, state: &Engine) {
        match &self.model.observable.measure {
            Measure::Held { nodes, by_size } => {
                let held = |&node: &usize| match by_size {
                    true => state.backlog(node),
                    false => f64::from(state.jobs(node)),
                };
                self.record(nodes.iter().map(held).sum::<f64>() * (1.0 + SLACK));
            }
            Measure::Paused { node } if state.is_paused(*node) => self.record(0.0),
            _ => {}
        }
    }

    #[inline(always)]
    fn record(&mut self, value: f64) {
        if value >= self.floor {
            let levels = &self.model.observable.levels;
            (self.reached).push(levels.partition_point(|&level| level <= value) as u32 - 1);
        }
    }

    #[inline(always)]
    fn counts(&self, packet: &Packet) -> bool {
        match self.tagged {
            Some(_) => packet.tag > 0,
            None => self.model.observable.flows[packet.flow as usize],
        }
    }

    /// Records a packet's time. One that equals a level but for rounding is not above it.
    #[inline(always)]
    fn time(&mut self, now: f64, time: f64, packet: &Packet, fixed: &[f64]) {
        let time = time + fixed[packet.flow as usize] - self.model.net.tie(now);
        if time >= self.floor && self.counts(packet) {
            self.record(time);
            let observable = &self.model.observable;
            if let Some(tagged) = &mut self.tagged
                && time >= observable.levels[observable.asked]
            {
                tagged.late = packet.tag;
            }
        }
    }

    /// A tagged packet has come this far, or with `u32::MAX` to its end.
    #[inline(always)]
    fn follow(&mut self, packet: &Packet, stage: u32) {
        if packet.tag > 0
            && let Some(tagged) = &mut self.tagged
        {
            tagged.on_their_way -= u32::from(stage == u32::MAX);
            if packet.tag == 1 {
                tagged.stage = stage;
            }
        }
    }
}

impl Hooks for Observer<'_> {
    #[inline(always)]
    fn stream(&mut self) -> &mut Stream {
        &mut self.stream
    }

    #[inline]
    fn service(&mut self, _: f64, node: usize, law: &Law, _: &Packet) -> f64 {
        let Some(at) = self.model.services[node] else {
            return law.sample(&mut self.stream);
        };
        let (class, tilt) = (&self.model.classes[at], self.chosen[at] as usize);
        let work = class.laws[tilt].sample(&mut self.stream) * class.tilts[tilt].extra;
        self.features[class.offset + JOBS] += 1.0;
        self.features[class.offset + SIZE] += work;
        work
    }

    #[inline(always)]
    fn admitted(&mut self, now: f64, at: usize, packet: &Packet) {
        self.follow(packet, 2 * packet.hop + 1);
        if let Measure::Delay {
            node: Some(node),
            on_arrival: Some(last),
            wait_only,
            fixed,
        } = &self.model.observable.measure
            && *node == at
            && self.model.net.flows[packet.flow as usize].priority <= *last
        {
            let starts = self.free_at.max(now);
            self.free_at = starts + packet.size / self.model.net.nodes[at].rate;
            let ends = if *wait_only { starts } else { self.free_at };
            self.time(ends, ends - now, packet, fixed);
        }
    }

    fn lost(&mut self, _: f64, node: usize, packet: &Packet, _: Cause) {
        self.follow(packet, u32::MAX);
        if !self.counts(packet) {
            return;
        }
        let observable = &self.model.observable;
        if matches!(&observable.measure, Measure::Loss { nodes } if nodes[node]) {
            self.record(0.0);
        }
        if self.lowest == Some(0) {
            let by_hop = observable.shortfall.get(packet.flow as usize);
            self.shortfall += (by_hop.and_then(|it| it.get(packet.hop as usize))).unwrap_or(&0.0);
        }
    }

    #[inline(always)]
    fn started(&mut self, now: f64, at: usize, packet: &Packet) {
        if packet.tag > 0
            && let Some(tagged) = &mut self.tagged
        {
            (tagged.waits).push((packet.tag, now - packet.arrived));
        }
        if let Measure::Delay {
            node: Some(node),
            on_arrival,
            wait_only,
            fixed,
        } = &self.model.observable.measure
            && *node == at
        {
            if on_arrival.is_some() {
                self.free_at =
                    (self.free_at).max(now + packet.size / self.model.net.nodes[at].rate);
            } else if *wait_only {
                self.time(now, now - packet.arrived, packet, fixed);
            }
        }
    }

    #[inline(always)]
    fn departed(&mut self, now: f64, at: usize, packet: &Packet) {
        self.follow(packet, 2 * packet.hop + 2);
        if let Measure::Delay {
            node: Some(node),
            on_arrival: None,
            wait_only: false,
            fixed,
        } = &self.model.observable.measure
            && *node == at
        {
            self.time(now, now - packet.arrived, packet, fixed);
        }
    }

    #[inline(always)]
    fn delivered(&mut self, time: f64, packet: &Packet) {
        self.follow(packet, u32::MAX);
        if let Measure::Delay {
            node: None,
            wait_only,
            fixed,
            ..
        } = &self.model.observable.measure
        {
            let whole = time - packet.born;
            let counted = if *wait_only { packet.waited } else { whole };
            self.time(time, counted, packet, fixed);
        }
    }
}
