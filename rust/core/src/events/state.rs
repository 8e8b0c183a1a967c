//! The state of a network, and the order of its events.
//!
//! At one instant, every service that ends there ends first, and its server takes the next job
//! that was waiting. Then jobs arrive and pause signals land. A link that can be paused starts
//! its next packet last, so that a pause which takes effect at that instant holds it back.
//!
//! Times that should coincide differ by rounding, so an end that is at most [`Net::tie`] after an
//! arrival is moved to that arrival. Its successors count from there, and the error cannot grow.

use std::collections::VecDeque;

use super::calendar::Calendar;
use super::hooks::{Hooks, Packet};
use super::net::Net;
use super::station::Station;

/// What can be due besides the end of a service. Each names a node, or a trigger for a signal.
#[derive(Debug, Clone, Copy)]
pub(super) enum Timer {
    Landing(usize),
    Abandonment(usize),
    Breakdown(usize),
    Signal(usize),
}

/// The state of a trigger.
#[derive(Debug, Default)]
pub(super) struct Latch {
    pub is_on: bool,
    /// As its targets know it.
    pub acts: bool,
    /// When the changes that are on their way will land.
    pub signals: VecDeque<f64>,
}

clone_by_field!(Latch {
    is_on,
    acts,
    signals
});

/// Holds no random stream, and `clone_from` reuses its buffers. Times are never negative.
#[derive(Debug)]
pub struct State {
    pub(super) now: f64,
    pub(super) steps: u64,
    pub(super) in_network: u64,
    pub(super) stations: Vec<Station>,
    /// What each pool holds.
    pub(super) pooled: Vec<f64>,
    pub(super) latches: Vec<Latch>,
    /// The next end of a service at each node.
    pub(super) ends: Calendar,
    timers: Calendar,
    /// What each slot of `timers` is for.
    slots: Vec<Timer>,
    /// The slots of each node's landing, abandonment and breakdown, and then of the signals.
    slot_of: Vec<usize>,
    /// Jobs that arrive within this instant, once its services have ended.
    pub(super) handed: VecDeque<(usize, Packet)>,
    /// Nodes with a place that came free while a job was blocked before them.
    pub(super) freed: Vec<usize>,
    /// Links that start a packet at the close of this instant, unless they are paused by then.
    pub(super) ready: Vec<usize>,
}

clone_by_field!(State {
    now,
    steps,
    in_network,
    stations,
    pooled,
    latches,
    ends,
    timers,
    slots,
    slot_of,
    handed,
    freed,
    ready
});

impl State {
    /// An empty network at time 0; see [`begin`](Self::begin).
    pub fn new(net: &Net) -> Self {
        let of_nodes = net.nodes.iter().enumerate().flat_map(|(at, node)| {
            [
                (Timer::Landing(at), node.delay > 0.0),
                (Timer::Abandonment(at), node.abandon_rate > 0.0),
                (Timer::Breakdown(at), node.breakdown.is_some()),
            ]
        });
        let signals = (net.triggers.iter().enumerate())
            .map(|(at, trigger)| (Timer::Signal(at), trigger.delay > 0.0));
        let (mut slots, mut slot_of) = (Vec::new(), Vec::new());
        for (timer, is_used) in of_nodes.chain(signals) {
            slot_of.push(slots.len());
            slots.extend(is_used.then_some(timer));
        }
        let stations = net.nodes.iter().map(|node| Station::new(node, net.classes));
        Self {
            now: 0.0,
            steps: 0,
            in_network: 0,
            stations: stations.collect(),
            pooled: vec![0.0; net.pools.len()],
            latches: vec![Latch::default(); net.triggers.len()],
            ends: Calendar::new(net.nodes.len()),
            timers: Calendar::new(slots.len()),
            slots,
            slot_of,
            handed: VecDeque::new(),
            freed: Vec::new(),
            ready: Vec::new(),
        }
    }

    /// As if new, but for the count of steps.
    pub fn reset(&mut self, net: &Net) {
        (self.now, self.in_network) = (0.0, 0);
        (self.stations.iter_mut().zip(&net.nodes)).for_each(|(station, node)| station.reset(node));
        self.pooled.fill(0.0);
        (self.latches.iter_mut()).for_each(|latch| latch.clone_from(&Latch::default()));
        self.ends.clear();
        self.timers.clear();
        self.ready.clear();
    }

    /// Call once on a new or reset state. Each node that can break down is drawn from its
    /// long-run law, and the rules that hold in an empty network go on.
    pub fn begin<H: Hooks>(&mut self, net: &Net, hooks: &mut H) {
        for (at, node) in net.nodes.iter().enumerate() {
            if let Some(rates) = node.breakdown {
                let share_down = rates.failure_rate / (rates.failure_rate + rates.repair_rate);
                let is_down = hooks.stream().uniform() < share_down;
                self.set_down(net, at, is_down, hooks);
            }
            self.watch(net, at, hooks);
        }
    }

    #[inline(always)]
    pub fn now(&self) -> f64 {
        self.now
    }

    /// Arrivals from outside and events so far.
    #[inline(always)]
    pub fn steps(&self) -> u64 {
        self.steps
    }

    /// The jobs at the nodes and between them.
    #[inline(always)]
    pub fn in_network(&self) -> u64 {
        self.in_network
    }

    #[inline(always)]
    pub fn jobs(&self, node: usize) -> u32 {
        self.stations[node].jobs
    }

    #[inline(always)]
    pub fn backlog(&self, node: usize) -> f64 {
        self.stations[node].backlog
    }

    /// Whether it is paused, or stopped by a rule.
    #[inline(always)]
    pub fn is_paused(&self, node: usize) -> bool {
        self.stations[node].is_paused || self.stations[node].rate == 0.0
    }

    #[inline(always)]
    pub fn is_down(&self, node: usize) -> bool {
        self.stations[node].is_down
    }

    /// Moves the origin of time forward by at most `now`, to keep the clock precise.
    pub fn shift(&mut self, by: f64) {
        self.now -= by;
        (self.stations.iter_mut()).for_each(|station| station.shift(by));
        let signals = self.latches.iter_mut().flat_map(|latch| &mut latch.signals);
        signals.for_each(|time| *time = (*time - by).max(0.0));
        self.ends.shift(by);
        self.timers.shift(by);
    }

    /// A job of `flow` comes from outside, now.
    #[inline(always)]
    pub fn inject<H: Hooks>(&mut self, net: &Net, flow: usize, size: f64, tag: u32, hooks: &mut H) {
        let packet = Packet {
            size,
            born: self.now,
            flow: flow as u32,
            tag,
            ..Packet::default()
        };
        self.steps += 1;
        self.in_network += 1;
        self.arrive(net, net.flows[flow].path[0] as usize, packet, hooks);
        self.close_instant(net, hooks);
    }

    /// Puts a job into a node, now, whether it fits or not.
    pub fn place<H: Hooks>(&mut self, net: &Net, node: usize, packet: Packet, hooks: &mut H) {
        self.in_network += 1;
        self.hold(net, node, 1, packet.size, hooks);
        self.join(net, node, packet, hooks);
        self.close_instant(net, hooks);
    }

    /// Makes all events up to the finite time `until`, those at it included, and sets the clock
    /// to it. Returns false, with the clock at the last event, if `hooks` stopped it.
    #[inline(always)]
    pub fn advance<H: Hooks>(&mut self, net: &Net, until: f64, hooks: &mut H) -> bool {
        loop {
            let (end, node) = self.ends.first();
            let (due, slot) = self.timers.first();
            let next = earlier(due, until);
            if end <= next + net.tie(next) {
                self.now = later(earlier(end, next), self.now);
                self.end_services(net, node, hooks);
            } else if due <= until + net.tie(until) {
                self.now = later(next, self.now);
                self.ring(net, self.slots[slot], hooks);
            } else {
                self.now = later(until, self.now);
                return true;
            }
            self.close_instant(net, hooks);
            if hooks.is_done(self.now) {
                return false;
            }
        }
    }

    /// Ends the service at `node` and all others of this instant, and hands their jobs on.
    #[inline(always)]
    fn end_services<H: Hooks>(&mut self, net: &Net, node: usize, hooks: &mut H) {
        let moving = self.end_service(net, node, hooks);
        let is_alone = self.ends.first().0 > self.now + net.tie(self.now);
        if is_alone && self.freed.is_empty() {
            if let Some((to, packet)) = moving {
                self.arrive(net, to, packet, hooks);
            }
        } else {
            self.handed.extend(moving);
            self.settle(net, hooks);
        }
    }

    #[inline(never)]
    fn settle<H: Hooks>(&mut self, net: &Net, hooks: &mut H) {
        loop {
            let (end, node) = self.ends.first();
            if let Some(freed) = self.freed.pop() {
                self.unblock(net, freed, hooks);
            } else if end <= self.now + net.tie(self.now) {
                let moving = self.end_service(net, node, hooks);
                self.handed.extend(moving);
            } else if let Some((to, packet)) = self.handed.pop_front() {
                self.arrive(net, to, packet, hooks);
            } else {
                return;
            }
        }
    }

    #[inline(always)]
    fn ring<H: Hooks>(&mut self, net: &Net, timer: Timer, hooks: &mut H) {
        self.steps += 1;
        match timer {
            Timer::Landing(node) => self.land(net, node, hooks),
            Timer::Abandonment(node) => {
                self.abandon(net, node, hooks);
                self.settle(net, hooks);
            }
            Timer::Breakdown(node) => self.set_down(net, node, !self.is_down(node), hooks),
            Timer::Signal(trigger) => self.signal(net, trigger, hooks),
        }
    }

    /// Lets the ready links start, unless a timer still rings within this instant.
    #[inline(always)]
    fn close_instant<H: Hooks>(&mut self, net: &Net, hooks: &mut H) {
        if !self.ready.is_empty() && self.timers.first().0 > self.now + net.tie(self.now) {
            self.start_ready(net, hooks);
        }
    }

    #[inline(never)]
    fn start_ready<H: Hooks>(&mut self, net: &Net, hooks: &mut H) {
        while let Some(link) = self.ready.pop() {
            self.serve_next(net, link, hooks);
            self.schedule(link);
        }
    }

    #[inline(always)]
    pub(super) fn set_timer(&mut self, timer: Timer, time: f64) {
        let place = match timer {
            Timer::Landing(node) => 3 * node,
            Timer::Abandonment(node) => 3 * node + 1,
            Timer::Breakdown(node) => 3 * node + 2,
            Timer::Signal(trigger) => 3 * self.stations.len() + trigger,
        };
        self.timers.set(self.slot_of[place], time);
    }

    #[inline(always)]
    pub(super) fn schedule(&mut self, node: usize) {
        let end = self.stations[node].next_end();
        self.ends.set(node, later(end, 0.0));
    }
}

// One instruction each, where `f64::min` and `max` must also look for NaN.

#[inline(always)]
pub(super) fn earlier(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

#[inline(always)]
pub(super) fn later(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}
