//! Packets on their way into a node, in the order of `arrived`.

use std::hint::select_unpredictable;

use crate::events::Packet;

/// The first `read` packets have been taken.
#[derive(Debug, Default)]
pub struct Lane {
    pub packets: Vec<Packet>,
    read: usize,
}

clone_by_field!(Lane { packets, read });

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

/// The buffers hold nothing between two merges.
impl Clone for Merger {
    fn clone(&self) -> Self {
        Self::default()
    }

    fn clone_from(&mut self, _: &Self) {}
}

impl Merger {
    /// Takes all that arrives by `end` out of the `chosen` lanes, and puts it in order.
    pub fn take(&mut self, lanes: &mut [Lane], chosen: &[usize], end: f64, out: &mut Vec<Packet>) {
        self.merge_all(lanes, chosen, end, out);
        chosen.iter().for_each(|&lane| lanes[lane].pass(end));
    }

    fn merge_all(&mut self, lanes: &[Lane], chosen: &[usize], end: f64, out: &mut Vec<Packet>) {
        out.clear();
        let (low, high) = chosen.split_at(chosen.len() / 2);
        let merged = [low, high].map(|half| {
            (half.len() > 1).then(|| {
                let mut merged = self.spare.pop().unwrap_or_default();
                self.merge_all(lanes, half, end, &mut merged);
                merged
            })
        });
        let single = |half: &[usize]| half.first().map_or(&[][..], |&lane| lanes[lane].due(end));
        let one = merged[0].as_deref().unwrap_or_else(|| single(low));
        merge(
            one,
            merged[1].as_deref().unwrap_or_else(|| single(high)),
            out,
        );
        self.spare.extend(merged.into_iter().flatten());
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
