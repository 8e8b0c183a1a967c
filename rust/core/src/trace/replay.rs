//! A trace through one first-in first-out link, by Lindley's recursion.
//!
//! It counts the same losses as the event-driven kernel, but reads the caller's arrays in place,
//! so a trace may be far longer than a job can hold.

use std::collections::VecDeque;

/// What a buffer lost.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Losses {
    /// The packets that did not fit.
    pub packets: u64,
    /// The busy periods with a loss. Losses come in clumps, so this is the size of the sample.
    pub episodes: u64,
}

/// Offers `(time, size)` packets, in order of time, to an empty link.
///
/// The packet being sent counts whole, and at one instant departures come first.
pub fn replay(packets: impl Iterator<Item = (f64, f64)>, bandwidth: f64, buffer: f64) -> Losses {
    let mut held = VecDeque::<(f64, f64)>::new();
    let (mut backlog, mut has_lost) = (0.0, false);
    let mut losses = Losses::default();
    let time_per_size = bandwidth.recip();
    for (time, size) in packets {
        if held.back().is_none_or(|&(departure, _)| departure <= time) {
            held.clear();
            (backlog, has_lost) = (0.0, false);
        }
        while let Some(&(departure, sent)) = held.front()
            && departure <= time
        {
            backlog -= sent;
            held.pop_front();
        }
        if backlog + size > buffer {
            losses.packets += 1;
            losses.episodes += u64::from(!has_lost);
            has_lost = true;
        } else {
            let start = held.back().map_or(time, |&(departure, _)| departure);
            held.push_back((start + size * time_per_size, size));
            backlog += size;
        }
    }
    losses
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_departure_makes_room_at_the_same_instant() {
        let times = [0.0, 0.0, 0.0, 1.0, 1.5, 9.0, 9.0, 9.0];
        let losses = replay(times.into_iter().map(|time| (time, 1.0)), 1.0, 2.0);
        assert_eq!((losses.packets, losses.episodes), (3, 2));
    }
}
