//! Packets on their way into a node, in the order of `arrived`.

use std::hint::select_unpredictable;

use crate::events::Packet;

/// The first `read` packets have been taken.
#[derive(Debug, Clone, Default)]
pub struct Lane {
    pub packets: Vec<Packet>,
    read: usize,
}

impl Lane {
    pub fn clear(&mut self) {
        self.packets.clear();
        self.read = 0;
    }

    pub fn shift(&mut self, by: f64) {
        for packet in &mut self.packets[self.read..] {
            packet.born -= by;
            packet.arrived = (packet.arrived - by).max(0.0);
        }
    }

    /// The packets that arrive by `end`.
    fn due(&self, end: f64) -> &[Packet] {
        let left = &self.packets[self.read..];
        &left[..left.partition_point(|packet| packet.arrived <= end)]
    }

    /// Drops those. What is left is moved no more often than others are taken.
    fn pass(&mut self, end: f64) {
        self.read += self.due(end).len();
        if 2 * self.read >= self.packets.len() {
            self.packets.drain(..std::mem::take(&mut self.read));
        }
    }
}

/// Merges lanes two at a time, in buffers that it keeps.
#[derive(Debug, Default)]
pub struct Merger {
    spare: Vec<Vec<Packet>>,
}

impl Merger {
    /// Takes all that arrives by `end` out of the `chosen` lanes, and puts it in order.
    pub fn take(&mut self, lanes: &mut [Lane], chosen: &[usize], end: f64, out: &mut Vec<Packet>) {
        let parts = chosen.iter().map(|&lane| lanes[lane].due(end));
        let parts: Vec<_> = parts.filter(|part| !part.is_empty()).collect();
        self.merge_all(&parts, out);
        chosen.iter().for_each(|&lane| lanes[lane].pass(end));
    }

    fn merge_all(&mut self, parts: &[&[Packet]], out: &mut Vec<Packet>) {
        out.clear();
        if parts.len() <= 2 {
            let part = |at: usize| parts.get(at).copied().unwrap_or_default();
            return merge(part(0), part(1), out);
        }
        let (low, high) = parts.split_at(parts.len() / 2);
        let [one, other] = [low, high].map(|half| {
            let mut merged = self.spare.pop().unwrap_or_default();
            self.merge_all(half, &mut merged);
            merged
        });
        merge(&one, &other, out);
        self.spare.extend([one, other]);
    }
}

/// Which lane comes next is a coin toss, so it is chosen without a branch.
fn merge(one: &[Packet], other: &[Packet], out: &mut Vec<Packet>) {
    let (mut a, mut b) = (0, 0);
    // So many steps can empty neither lane early.
    while let steps @ 1.. = (one.len() - a).min(other.len() - b) {
        out.extend((0..steps).map(|_| {
            // The bits of times that are not negative order like the times.
            let is_other = other[b].arrived.to_bits() < one[a].arrived.to_bits();
            let next = select_unpredictable(is_other, &other[b], &one[a]);
            (a, b) = (a + usize::from(!is_other), b + usize::from(is_other));
            *next
        }));
    }
    out.extend_from_slice(&one[a..]);
    out.extend_from_slice(&other[b..]);
}
