//! The jobs that wait at a node, and the order in which they are served.

use std::collections::VecDeque;

use super::hooks::Packet;
use super::net::Discipline;

#[derive(Debug)]
pub(super) struct Waiting {
    /// One for each priority; first-come, first-served has only one.
    queues: Vec<VecDeque<Packet>>,
    len: usize,
    /// Deficit round robin: the priorities that have jobs, each with its deficit, in turn.
    round: VecDeque<(usize, f64)>,
    /// The first of `round` has had its quantum for this turn.
    is_credited: bool,
}

clone_by_field!(Waiting {
    queues,
    len,
    round,
    is_credited
});

impl Waiting {
    pub fn new(discipline: &Discipline, classes: usize) -> Self {
        let is_fifo = *discipline == Discipline::Fifo;
        Self {
            queues: vec![VecDeque::new(); if is_fifo { 1 } else { classes }],
            len: 0,
            round: VecDeque::new(),
            is_credited: false,
        }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn clear(&mut self) {
        self.queues.iter_mut().for_each(VecDeque::clear);
        self.round.clear();
        (self.len, self.is_credited) = (0, false);
    }

    /// By priority, and then in the order of arrival.
    pub fn parts(&self) -> impl Iterator<Item = &[Packet]> {
        self.queues
            .iter()
            .flat_map(|queue| <[_; 2]>::from(queue.as_slices()))
    }

    pub fn packets_mut(&mut self) -> impl Iterator<Item = &mut Packet> {
        self.queues.iter_mut().flatten()
    }

    #[inline(always)]
    pub fn push(&mut self, discipline: &Discipline, priority: impl Fn() -> usize, packet: Packet) {
        let class = match discipline {
            Discipline::Fifo => 0,
            Discipline::Priority => priority(),
            Discipline::Drr { .. } => {
                if self.queues[priority()].is_empty() {
                    self.round.push_back((priority(), 0.0));
                }
                priority()
            }
        };
        self.queues[class].push_back(packet);
        self.len += 1;
    }

    /// The job to serve next.
    #[inline(always)]
    pub fn pop(&mut self, discipline: &Discipline) -> Option<Packet> {
        self.len = self.len.checked_sub(1)?;
        match discipline {
            Discipline::Fifo => self.queues[0].pop_front(),
            Discipline::Priority => self.queues.iter_mut().find_map(VecDeque::pop_front),
            Discipline::Drr { quanta } => self.pop_in_turn(quanta),
        }
    }

    /// Takes out the job at `place`, counted through all priorities.
    pub fn remove(&mut self, mut place: usize) -> Option<Packet> {
        let mut class = 0;
        while place >= self.queues.get(class)?.len() {
            place -= self.queues[class].len();
            class += 1;
        }
        let packet = self.queues[class].remove(place);
        self.len -= 1;
        self.retire_if_empty(class);
        packet
    }

    /// Shreedhar and Varghese's rule: at its turn a queue gains its quantum, and sends for as
    /// long as its first packet fits into what it has saved.
    fn pop_in_turn(&mut self, quanta: &[f64]) -> Option<Packet> {
        let mut idle_turns = 0;
        loop {
            let (class, deficit) = self.round.front_mut()?;
            let class = *class;
            if !std::mem::replace(&mut self.is_credited, true) {
                *deficit += quanta[class];
            }
            let size = self.queues[class].front()?.size;
            if fits(size, *deficit) {
                *deficit -= size;
                let packet = self.queues[class].pop_front();
                self.retire_if_empty(class);
                return packet;
            }
            self.round.rotate_left(1);
            self.is_credited = false;
            idle_turns += 1;
            if idle_turns > self.round.len() {
                self.skip_idle_rounds(quanta);
                idle_turns = 0;
            }
        }
    }

    /// With quanta far below the sizes, many rounds pass in which no queue can send.
    fn skip_idle_rounds(&mut self, quanta: &[f64]) {
        let rounds_needed = |&(class, deficit): &(usize, f64)| {
            ((self.queues[class][0].size - deficit) / quanta[class]).floor()
        };
        let least = (self.round.iter().map(rounds_needed)).fold(f64::INFINITY, f64::min);
        for (class, deficit) in &mut self.round {
            *deficit += (least - 1.0).max(0.0) * quanta[*class];
        }
    }

    /// A queue that runs empty leaves the round, and forfeits its deficit.
    fn retire_if_empty(&mut self, class: usize) {
        if self.queues[class].is_empty()
            && let Some(turn) = self.round.iter().position(|entry| entry.0 == class)
        {
            self.round.remove(turn);
            self.is_credited &= turn > 0;
        }
    }
}

/// Sums of sizes such as 0.1 are rounded.
fn fits(size: f64, deficit: f64) -> bool {
    size <= deficit * (1.0 + 1e-12)
}
