//! The textbook simulator that the event-driven kernel is measured against: one binary heap of
//! events, written for a line of equal links alone.
//!
//! One Poisson flow crosses every link, and each link has another of its own. Packets have the
//! IMIX sizes. Arguments: the links, their bandwidth and buffer, the packet rates of the flow
//! across and of each other flow, and the time to simulate. Prints the packets that were offered
//! to a link, those that were lost, and the seconds.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::time::Instant;

use rareq_core::events::draws::exponential;
use rareq_core::random::Stream;

const IMIX: [f64; 12] = [
    64., 64., 64., 64., 64., 64., 64., 576., 576., 576., 576., 1500.,
];

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Event {
    Departure { link: usize },
    Arrival { flow: usize },
}

#[derive(Clone, Copy)]
struct Packet {
    size: f64,
    last_link: usize,
}

#[derive(Clone, Default)]
struct Link {
    queue: VecDeque<Packet>,
    backlog: f64,
}

struct Line {
    links: Vec<Link>,
    bandwidth: f64,
    buffer: f64,
    /// The bits of a time that is not negative order like the time.
    events: BinaryHeap<Reverse<(u64, Event)>>,
    offered: u64,
    lost: u64,
}

impl Line {
    fn schedule(&mut self, time: f64, event: Event) {
        self.events.push(Reverse((time.to_bits(), event)));
    }

    fn offer(&mut self, now: f64, link: usize, packet: Packet) {
        self.offered += 1;
        let Link { queue, backlog } = &mut self.links[link];
        if *backlog + packet.size > self.buffer {
            self.lost += 1;
            return;
        }
        *backlog += packet.size;
        queue.push_back(packet);
        if queue.len() == 1 {
            self.schedule(
                now + packet.size / self.bandwidth,
                Event::Departure { link },
            );
        }
    }

    fn depart(&mut self, now: f64, link: usize) {
        let Link { queue, backlog } = &mut self.links[link];
        let packet = queue.pop_front().expect("a packet is being sent");
        *backlog -= packet.size;
        if let Some(&next) = queue.front() {
            self.schedule(now + next.size / self.bandwidth, Event::Departure { link });
        }
        if link < packet.last_link {
            self.offer(now, link + 1, packet);
        }
    }
}

fn main() {
    let numbers = std::env::args()
        .skip(1)
        .map(|text| text.parse().expect("a number"));
    let [links, bandwidth, buffer, across, own, horizon] = numbers.collect::<Vec<f64>>()[..] else {
        panic!("six arguments are needed");
    };
    let (count, mut stream) = (links as usize, Stream::new(1, 0));
    let mut line = Line {
        links: vec![Link::default(); count],
        bandwidth,
        buffer,
        events: BinaryHeap::new(),
        offered: 0,
        lost: 0,
    };
    // The last flow is the one across.
    let gap = |flow: usize| 1.0 / if flow == count { across } else { own };
    for flow in 0..=count {
        line.schedule(
            gap(flow) * exponential(&mut stream),
            Event::Arrival { flow },
        );
    }
    let started = Instant::now();
    while let Some(Reverse((bits, event))) = line.events.pop()
        && let now = f64::from_bits(bits)
        && now < horizon
    {
        match event {
            Event::Departure { link } => line.depart(now, link),
            Event::Arrival { flow } => {
                line.schedule(now + gap(flow) * exponential(&mut stream), event);
                let (size, last_link) = (IMIX[stream.below(IMIX.len())], flow.min(count - 1));
                line.offer(now, flow % count, Packet { size, last_link });
            }
        }
    }
    println!(
        "{} {} {}",
        line.offered,
        line.lost,
        started.elapsed().as_secs_f64()
    );
}
