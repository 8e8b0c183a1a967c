//! What each event does: admission, service, blocking, abandonment, breakdowns and rules.

use super::hooks::{Cause, Clock, Hooks, Packet};
use super::net::{Net, Node};
use super::state::{State, Timer};
use super::station::Flight;

/// Sums of sizes such as 0.1 are rounded, so a mark is met from this share away.
pub(super) const SLACK: f64 = 1e-11;

impl State {
    /// A job tries to enter a node.
    #[inline(always)]
    pub(super) fn arrive<H: Hooks>(&mut self, net: &Net, at: usize, packet: Packet, hooks: &mut H) {
        hooks.offered(self.now, at, &packet);
        let node = &net.nodes[at];
        if node.blocks && packet.hop > 0 {
            self.stations[at].reserved -= 1;
        } else if !self.fits(net, node, at, packet.size) {
            self.in_network -= 1;
            return hooks.lost(self.now, at, &packet, Cause::Full);
        }
        hooks.admitted(self.now, at, &packet);
        self.hold(net, at, 1, packet.size, hooks);
        self.join(net, at, packet, hooks);
    }

    #[inline(always)]
    fn fits(&self, net: &Net, node: &Node, at: usize, size: f64) -> bool {
        let station = &self.stations[at];
        let has_room = station.jobs + station.reserved < node.capacity
            && station.backlog + size <= node.buffer * (1.0 + SLACK);
        has_room
            && node.pool.is_none_or(|index| {
                let pool = &net.pools[index];
                let (free, slack) = (pool.limit - self.pooled[index], pool.limit * SLACK);
                let needed = if pool.by_size { size } else { 1.0 };
                let is_below = |alpha| station.held(pool.by_size) < alpha * (free - slack);
                needed <= free + slack && pool.alpha.is_none_or(is_below)
            })
    }

    /// Counts a job into a node (`sign` 1) or out of it (−1).
    #[inline(always)]
    pub(super) fn hold<H: Hooks>(&mut self, net: &Net, at: usize, sign: i32, size: f64, h: &mut H) {
        let station = &mut self.stations[at];
        station.jobs = station.jobs.wrapping_add_signed(sign);
        // An empty node forgets the rounding of its sizes.
        let is_occupied = f64::from(u8::from(sign > 0 || station.jobs > 0));
        station.backlog = (station.backlog + f64::from(sign) * size) * is_occupied;
        h.changed(self.now, at, station.jobs, station.backlog);
        if net.nodes[at].is_entangled {
            self.follow(net, at, f64::from(sign), size, h);
        }
    }

    fn follow<H: Hooks>(&mut self, net: &Net, at: usize, sign: f64, size: f64, hooks: &mut H) {
        let node = &net.nodes[at];
        if let Some(pool) = node.pool {
            self.pooled[pool] += sign * if net.pools[pool].by_size { size } else { 1.0 };
        }
        if !node.speeds.is_empty() {
            self.respeed(node, at);
        }
        self.watch(net, at, hooks);
    }

    /// An admitted job takes a free server, or waits.
    #[inline(always)]
    pub(super) fn join<H: Hooks>(&mut self, net: &Net, at: usize, mut packet: Packet, h: &mut H) {
        let (node, station) = (&net.nodes[at], &mut self.stations[at]);
        packet.arrived = self.now;
        let is_free = station.busy < node.servers;
        if is_free && !node.can_pause {
            self.start(node, at, packet, h);
            self.schedule(at);
        } else {
            let flow = || net.flows.get(packet.flow as usize);
            let priority = || flow().map_or(0, |flow| usize::from(flow.priority));
            station.waiting.push(&node.discipline, priority, packet);
            if node.abandon_rate > 0.0 {
                self.draw_patience(node, at, h);
            }
            if is_free {
                self.ready.push(at);
            }
        }
    }

    #[inline(always)]
    fn start<H: Hooks>(&mut self, node: &Node, at: usize, packet: Packet, hooks: &mut H) {
        hooks.started(self.now, at, &packet);
        let work = if node.is_link {
            packet.size
        } else {
            hooks.service(self.now, at, &node.law, &packet)
        };
        self.stations[at].start(self.now, work, packet);
    }

    /// A free server takes a waiting job, if it may. The caller schedules the node.
    #[inline(always)]
    pub(super) fn serve_next<H: Hooks>(&mut self, net: &Net, at: usize, hooks: &mut H) {
        let (node, station) = (&net.nodes[at], &mut self.stations[at]);
        if station.is_paused || station.busy >= node.servers {
            return;
        }
        if let Some(mut packet) = station.waiting.pop(&node.discipline) {
            packet.waited += self.now - packet.arrived;
            self.start(node, at, packet, hooks);
            if node.abandon_rate > 0.0 {
                self.draw_patience(node, at, hooks);
            }
        }
    }

    /// Ends a node's first service. Returns the job and its next node, if it arrives there now.
    #[inline(always)]
    pub(super) fn end_service<H: Hooks>(
        &mut self,
        net: &Net,
        at: usize,
        hooks: &mut H,
    ) -> Option<(usize, Packet)> {
        self.steps += 1;
        let mut packet = self.stations[at].finish();
        hooks.departed(self.now, at, &packet);
        packet.hop = packet.hop.saturating_add(1);
        let next = match net.flows.get(packet.flow as usize) {
            Some(flow) if !flow.routed => flow.path.get(packet.hop as usize).map(|&to| to as usize),
            _ => hooks.route(self.now, at, &net.nodes[at].routes),
        };
        if let Some(to) = next
            && (to == at || net.nodes[to].blocks)
            && self.stays(net, at, to, packet, hooks)
        {
            self.schedule(at);
            return None;
        }
        self.leave(net, at, next, packet, hooks)
    }

    /// Whether a job that is bound for `to` stays at `at`: to be served anew, or blocked.
    #[inline(never)]
    fn stays<H: Hooks>(&mut self, net: &Net, at: usize, to: usize, job: Packet, h: &mut H) -> bool {
        if to == at && net.nodes[at].delay == 0.0 {
            h.offered(self.now, at, &job);
            h.admitted(self.now, at, &job);
            self.free_server(net, at, h);
            self.join(net, at, job, h);
            return true;
        }
        if !net.nodes[to].blocks {
            return false;
        }
        // A job that returns to its own node keeps its place there.
        let is_blocked = to != at && !self.has_place(net, to);
        if is_blocked {
            self.stations[to].blocked.push_back((at, job));
        } else {
            self.stations[to].reserved += 1;
        }
        is_blocked
    }

    fn has_place(&self, net: &Net, at: usize) -> bool {
        self.stations[at].jobs + self.stations[at].reserved < net.nodes[at].capacity
    }

    /// The first job that is blocked before a node moves, if there is a place for it.
    pub(super) fn unblock<H: Hooks>(&mut self, net: &Net, at: usize, hooks: &mut H) {
        if self.has_place(net, at)
            && let Some((from, packet)) = self.stations[at].blocked.pop_front()
        {
            self.stations[at].reserved += 1;
            let moving = self.leave(net, from, Some(at), packet, hooks);
            self.handed.extend(moving);
        }
    }

    #[inline(always)]
    fn leave<H: Hooks>(
        &mut self,
        net: &Net,
        at: usize,
        next: Option<usize>,
        packet: Packet,
        hooks: &mut H,
    ) -> Option<(usize, Packet)> {
        self.release(net, at, packet.size, hooks);
        self.free_server(net, at, hooks);
        self.schedule(at);
        let delay = net.nodes[at].delay;
        let lands = self.now + delay;
        match next {
            Some(to) if delay == 0.0 => return Some((to, packet)),
            Some(to) => {
                if self.stations[at].wire.is_empty() {
                    self.set_timer(Timer::Landing(at), lands);
                }
                (self.stations[at].wire).push_back(Flight { lands, to, packet });
            }
            None => {
                self.in_network -= 1;
                hooks.delivered(lands, &packet);
            }
        }
        None
    }

    #[inline(always)]
    fn release<H: Hooks>(&mut self, net: &Net, at: usize, size: f64, hooks: &mut H) {
        self.hold(net, at, -1, size, hooks);
        if !self.stations[at].blocked.is_empty() {
            self.freed.push(at);
        }
    }

    #[inline(always)]
    fn free_server<H: Hooks>(&mut self, net: &Net, at: usize, hooks: &mut H) {
        self.stations[at].busy -= 1;
        if !net.nodes[at].can_pause {
            self.serve_next(net, at, hooks);
        } else if self.stations[at].waiting.len() > 0 {
            self.ready.push(at);
        }
    }

    /// The first job on a node's wire reaches its end.
    #[inline(always)]
    pub(super) fn land<H: Hooks>(&mut self, net: &Net, at: usize, hooks: &mut H) {
        let wire = &mut self.stations[at].wire;
        if let Some(flight) = wire.pop_front() {
            let next = wire.front().map_or(f64::INFINITY, |next| next.lands);
            self.set_timer(Timer::Landing(at), next);
            self.arrive(net, flight.to, flight.packet, hooks);
        }
    }

    /// The first of n exponential patiences ends at n times the rate, and is equally likely any.
    pub(super) fn draw_patience<H: Hooks>(&mut self, node: &Node, at: usize, hooks: &mut H) {
        let rate = node.abandon_rate * self.stations[at].waiting.len() as f64;
        let time = self.draw_time(at, Clock::Abandon, rate, hooks);
        self.set_timer(Timer::Abandonment(at), time);
    }

    fn draw_time<H: Hooks>(&self, at: usize, clock: Clock, rate: f64, hooks: &mut H) -> f64 {
        if rate > 0.0 {
            self.now + hooks.clock(self.now, at, clock, rate)
        } else {
            f64::INFINITY
        }
    }

    #[inline(never)]
    pub(super) fn abandon<H: Hooks>(&mut self, net: &Net, at: usize, hooks: &mut H) {
        let waiting = &mut self.stations[at].waiting;
        if let Some(packet) = waiting.remove(hooks.stream().below(waiting.len())) {
            self.in_network -= 1;
            hooks.lost(self.now, at, &packet, Cause::Abandoned);
            self.release(net, at, packet.size, hooks);
        }
        self.draw_patience(&net.nodes[at], at, hooks);
    }

    /// Sets a node that can break down to be down or up, and draws how long it stays so.
    #[inline(never)]
    pub fn set_down<H: Hooks>(&mut self, net: &Net, at: usize, is_down: bool, hooks: &mut H) {
        let Some(rates) = net.nodes[at].breakdown else {
            return;
        };
        self.stations[at].is_down = is_down;
        self.respeed(&net.nodes[at], at);
        let time = if is_down {
            self.draw_time(at, Clock::Repair, rates.repair_rate, hooks)
        } else {
            self.draw_time(at, Clock::Failure, rates.failure_rate, hooks)
        };
        self.set_timer(Timer::Breakdown(at), time);
    }

    fn respeed(&mut self, node: &Node, at: usize) {
        let station = &mut self.stations[at];
        let by_length = node.speeds.get((station.jobs as usize).saturating_sub(1));
        let factor = by_length.or(node.speeds.last()).unwrap_or(&1.0);
        let is_up = f64::from(u8::from(!station.is_down));
        station.set_speed(self.now, station.rate * factor * is_up);
        self.schedule(at);
    }

    /// Switches the triggers that watch a node.
    #[inline]
    pub(super) fn watch<H: Hooks>(&mut self, net: &Net, at: usize, hooks: &mut H) {
        for &index in &net.nodes[at].watchers {
            let (trigger, latch) = (&net.triggers[index], &mut self.latches[index]);
            let held = self.stations[at].held(trigger.by_size);
            let is_on = (held >= trigger.high * (1.0 - SLACK))
                | (latch.is_on & (held > trigger.low + trigger.high * SLACK));
            if std::mem::replace(&mut latch.is_on, is_on) == is_on {
                continue;
            }
            if trigger.delay == 0.0 {
                self.act(net, index, hooks);
                continue;
            }
            latch.signals.push_back(self.now + trigger.delay);
            if latch.signals.len() == 1 {
                self.set_timer(Timer::Signal(index), self.now + trigger.delay);
            }
        }
    }

    /// The oldest change of a trigger reaches its targets.
    #[inline(never)]
    pub(super) fn signal<H: Hooks>(&mut self, net: &Net, trigger: usize, hooks: &mut H) {
        let signals = &mut self.latches[trigger].signals;
        signals.pop_front();
        let next = signals.front().copied().unwrap_or(f64::INFINITY);
        self.set_timer(Timer::Signal(trigger), next);
        self.act(net, trigger, hooks);
    }

    #[inline(never)]
    fn act<H: Hooks>(&mut self, net: &Net, trigger: usize, hooks: &mut H) {
        self.latches[trigger].acts ^= true;
        for &(at, _) in &net.triggers[trigger].targets {
            let (node, was_paused) = (&net.nodes[at], self.is_paused(at));
            let active = || (node.rules.iter()).filter(|rule| self.latches[rule.0].acts);
            let slowest = active().filter_map(|rule| rule.1).reduce(f64::min);
            let is_paused = active().any(|rule| rule.1.is_none());
            let station = &mut self.stations[at];
            (station.rate, station.is_paused) = (slowest.unwrap_or(node.rate), is_paused);
            if !node.can_pause {
                self.respeed(node, at);
            } else if !is_paused && station.waiting.len() > 0 {
                self.ready.push(at);
            }
            if self.is_paused(at) != was_paused {
                hooks.paused(self.now, at, !was_paused);
            }
        }
    }
}
