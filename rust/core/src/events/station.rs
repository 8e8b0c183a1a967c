//! What one node holds, and when its services end.

use std::cmp::Ordering;
use std::collections::{BinaryHeap, VecDeque};

use super::hooks::Packet;
use super::net::Node;
use super::waiting::Waiting;

/// A job in service. The greatest is the one that ends first.
#[derive(Debug, Clone, Copy)]
struct Service {
    end: f64,
    work: f64,
    packet: Packet,
}

impl Ord for Service {
    fn cmp(&self, other: &Self) -> Ordering {
        other.end.total_cmp(&self.end)
    }
}

impl PartialOrd for Service {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Service {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Service {}

/// A job between two nodes.
#[derive(Debug, Clone, Copy)]
pub(super) struct Flight {
    pub lands: f64,
    pub to: usize,
    pub packet: Packet,
}

#[derive(Debug)]
pub(super) struct Station {
    pub jobs: u32,
    pub backlog: f64,
    /// Servers that hold a job, in service or blocked.
    pub busy: u32,
    /// Places kept for jobs that were let through a block, and are on their way here.
    pub reserved: u32,
    pub is_paused: bool,
    pub is_down: bool,
    /// The rate of a server under the slowdown rules that are on.
    pub rate: f64,
    pub waiting: Waiting,
    /// Jobs that wait for room here, each with the node whose server it holds.
    pub blocked: VecDeque<(usize, Packet)>,
    /// Jobs that have left, and are within the node's constant delay.
    pub wire: VecDeque<Flight>,
    /// The service that ends first, apart from the others: most nodes have no others.
    first: Service,
    others: BinaryHeap<Service>,
    /// The time for a unit of work, at the last speed that was not zero.
    pace: f64,
    /// Since when the speed has been zero, or infinity. The ends are as if that were now.
    stopped: f64,
}

clone_by_field!(Station {
    jobs,
    backlog,
    busy,
    reserved,
    is_paused,
    is_down,
    rate,
    waiting,
    blocked,
    wire,
    first,
    others,
    pace,
    stopped
});

impl Station {
    pub fn new(node: &Node, classes: usize) -> Self {
        Self {
            jobs: 0,
            backlog: 0.0,
            busy: 0,
            reserved: 0,
            is_paused: false,
            is_down: false,
            rate: node.rate,
            waiting: Waiting::new(&node.discipline, classes),
            blocked: VecDeque::new(),
            wire: VecDeque::new(),
            first: Service {
                end: f64::INFINITY,
                work: 0.0,
                packet: Packet::default(),
            },
            others: BinaryHeap::new(),
            pace: 1.0 / node.rate,
            stopped: f64::INFINITY,
        }
    }

    pub fn reset(&mut self, node: &Node) {
        (self.jobs, self.backlog, self.busy, self.reserved) = (0, 0.0, 0, 0);
        (self.is_paused, self.is_down) = (false, false);
        (self.rate, self.pace) = (node.rate, 1.0 / node.rate);
        (self.first.end, self.stopped) = (f64::INFINITY, f64::INFINITY);
        self.waiting.clear();
        self.blocked.clear();
        self.wire.clear();
        self.others.clear();
    }

    /// What it holds, in size or in jobs.
    #[inline(always)]
    pub fn held(&self, by_size: bool) -> f64 {
        if by_size {
            self.backlog
        } else {
            f64::from(self.jobs)
        }
    }

    #[inline(always)]
    pub fn next_end(&self) -> f64 {
        if self.stopped == f64::INFINITY {
            self.first.end
        } else {
            f64::INFINITY
        }
    }

    #[inline(always)]
    pub fn start(&mut self, now: f64, work: f64, packet: Packet) {
        let from = if self.stopped < now {
            self.stopped
        } else {
            now
        };
        let mut service = Service {
            end: from + work * self.pace,
            work,
            packet,
        };
        self.busy += 1;
        if self.first.end == f64::INFINITY {
            self.first = service;
            return;
        }
        if service.end < self.first.end {
            std::mem::swap(&mut service, &mut self.first);
        }
        self.others.push(service);
    }

    /// Ends the first service; its server stays busy.
    #[inline(always)]
    pub fn finish(&mut self) -> Packet {
        let packet = self.first.packet;
        self.first.end = f64::INFINITY;
        if !self.others.is_empty() {
            self.promote();
        }
        packet
    }

    fn promote(&mut self) {
        self.first = self.others.pop().unwrap_or(self.first);
    }

    /// From now on each server does this much work in a unit of time. Work in hand is kept.
    pub fn set_speed(&mut self, now: f64, speed: f64) {
        let since = self.stopped.min(now);
        if speed == 0.0 {
            self.stopped = since;
            return;
        }
        let pace = 1.0 / speed;
        if pace != self.pace || since != now {
            let stretch = pace / self.pace;
            self.edit_services(|it| it.end = now + (it.end - since).max(0.0) * stretch);
        }
        (self.pace, self.stopped) = (pace, f64::INFINITY);
    }

    /// The jobs in service, each with the work that it has had.
    pub fn services(&self, now: f64) -> impl Iterator<Item = (f64, &Packet)> {
        let first = Some(&self.first).filter(|first| first.end.is_finite());
        let since = self.stopped.min(now);
        let age = move |it: &Service| (it.work - (it.end - since) / self.pace).max(0.0);
        (first.into_iter().chain(&self.others)).map(move |it| (age(it), &it.packet))
    }

    /// Gives each job in service the work that `left` says it still needs, given what it has had.
    pub fn redraw(&mut self, now: f64, mut left: impl FnMut(f64) -> f64) {
        if self.first.end == f64::INFINITY {
            return;
        }
        let (since, pace) = (self.stopped.min(now), self.pace);
        self.edit_services(|it| {
            let age = (it.work - (it.end - since) / pace).max(0.0);
            let left = left(age);
            (it.end, it.work) = (since + left * pace, age + left);
        });
        if let Some(mut next) = self.others.peek_mut()
            && next.end < self.first.end
        {
            std::mem::swap(&mut *next, &mut self.first);
        }
    }

    pub fn shift(&mut self, by: f64) {
        self.stopped -= by;
        self.edit_services(|service| {
            service.end -= by;
            service.packet.shift(by);
        });
        (self.waiting.packets_mut())
            .chain(self.blocked.iter_mut().map(|held| &mut held.1))
            .for_each(|packet| packet.shift(by));
        for flight in &mut self.wire {
            flight.lands = (flight.lands - by).max(0.0);
            flight.packet.shift(by);
        }
    }

    fn edit_services(&mut self, mut edit: impl FnMut(&mut Service)) {
        edit(&mut self.first);
        if !self.others.is_empty() {
            let mut others = std::mem::take(&mut self.others).into_vec();
            others.iter_mut().for_each(edit);
            self.others = others.into();
        }
    }
}
