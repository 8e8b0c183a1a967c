//! The tilted walk of a small network, with the whole state in one machine word.
//!
//! Each feeder has a field of bits, and the target's length, less one, stands above them. A
//! move is one addition. The top bit of a field is its guard: it comes on when a feeder
//! outgrows its field, or when the target empties or reaches the level, and the run then goes
//! back to the general loop. The law of a step depends only on which feeders are busy, so
//! there is an alias table for each such set. Several runs advance in turn, without a branch,
//! so that the processor overlaps them.

use super::STEPS_PER_CHECK;
use super::alias;
use super::tilted::Tilted;
use super::tilted_walk::{MAX_STEPS, Walk};
use crate::error::Result;
use crate::random::Wide;
use crate::scheme::Scheme;

const LANES: usize = 8;
const ROUNDS_PER_FILL: usize = 64;
const FIELD_BITS: std::ops::RangeInclusive<u32> = 7..=20;

#[derive(Debug, Clone, Copy, Default)]
struct Outcome {
    change: u64,
    log_ratio: f64,
}

/// Where the lengths lie in a word.
#[derive(Debug, Clone, Copy)]
struct Layout {
    field_bits: u32,
    target_shift: u32,
    guards: u64,
    /// Added to a word, this sets the guard of each busy feeder, and of a target at the level.
    lift: u64,
    target_guard: u64,
    /// Multiplying the feeders' guards by this gathers them at the top of a word.
    gather: u64,
    gather_shift: u32,
}

impl Layout {
    fn new(feeders: u32, level: u32) -> Option<Self> {
        let target_shift = level.leading_zeros() + 31;
        let field_bits = (target_shift / feeders.max(1)).min(*FIELD_BITS.end());
        // The partial products of `gather` stay apart only if a field has a bit per feeder.
        if field_bits < feeders.max(*FIELD_BITS.start()) {
            return None;
        }
        let guard = |feeder: u32| (feeder + 1) * field_bits - 1;
        let target_guard = 1 << 63;
        let mut layout = Self {
            field_bits,
            target_shift,
            guards: target_guard,
            lift: target_guard - (u64::from(level - 1) << target_shift),
            target_guard,
            gather: 0,
            gather_shift: 64 - feeders.max(1),
        };
        for feeder in 0..feeders {
            layout.guards |= 1 << guard(feeder);
            layout.lift += (1 << guard(feeder)) - (1 << (feeder * field_bits));
            layout.gather |= 1 << (layout.gather_shift + feeder - guard(feeder));
        }
        Some(layout)
    }

    /// Bit k tells whether feeder k is busy.
    #[inline(always)]
    fn busy_set(&self, word: u64) -> usize {
        let flags = word.wrapping_add(self.lift) & (self.guards ^ self.target_guard);
        (flags.wrapping_mul(self.gather) >> self.gather_shift) as usize
    }

    #[inline(always)]
    fn alarms(&self, word: u64) -> u64 {
        (word & self.guards) | (word.wrapping_add(self.lift) & self.target_guard)
    }
}

pub struct Packed {
    layout: Layout,
    target: usize,
    level: i32,
    feeders: Vec<usize>,
    slot_bits: u32,
    /// By busy set, then by slot.
    thresholds: Vec<u32>,
    outcomes: Vec<[Outcome; 2]>,
}

/// The runs in flight. A lane with no run left walks on, and is ignored.
#[derive(Default)]
struct Lanes {
    words: [u64; LANES],
    log_weights: [f64; LANES],
    /// The round in which each lane's run began.
    born: [Option<u64>; LANES],
    active: u64,
    waiting: u64,
}

impl Packed {
    /// None where the network does not fit a word, or can lose a job on the way to the level.
    pub fn new(scheme: &Tilted) -> Option<Self> {
        let (nodes, target, level) = (scheme.chain().nodes(), scheme.target(), scheme.goal().level);
        let feeders: Vec<usize> = (0..nodes.len()).filter(|&node| node != target).collect();
        if nodes[target].capacity.is_some_and(|room| room < level)
            || feeders.iter().any(|&node| nodes[node].capacity.is_some())
        {
            return None;
        }
        let layout = Layout::new(feeders.len() as u32, level as u32)?;
        let field = |node: usize| feeders.iter().position(|&feeder| feeder == node);
        let unit = |node: usize| match field(node) {
            Some(at) => 1u64 << (at as u32 * layout.field_bits),
            None => u64::from(node == target) << layout.target_shift,
        };
        let slots = scheme.edges.len().next_power_of_two();
        let (mut thresholds, mut outcomes) = (Vec::new(), Vec::new());
        for busy in 0..1 << feeders.len() {
            let open: Vec<_> = (scheme.edges.iter())
                .filter(|edge| field(edge.from).is_none_or(|at| busy >> at & 1 == 1))
                .collect();
            let total: f64 = open.iter().map(|edge| edge.rate).sum();
            let rates: Vec<f64> = open.iter().map(|edge| scheme.tilted(edge).rate).collect();
            let counts = alias::quantise(&rates, u32::BITS);
            // The ratio is that of the probability really drawn, so rounding adds no bias.
            let outcome = |at: usize| Outcome {
                change: unit(open[at].to).wrapping_sub(unit(open[at].from)),
                log_ratio: (open[at].rate / total * 2f64.powi(32) / counts[at] as f64).ln(),
            };
            for slot in alias::table(&counts, slots) {
                thresholds.push(slot.threshold as u32);
                outcomes.push(slot.outcomes.map(outcome));
            }
        }
        Some(Self {
            layout,
            target,
            level,
            feeders,
            slot_bits: slots.ilog2(),
            thresholds,
            outcomes,
        })
    }

    /// Makes `runs` runs, every one to its end.
    pub fn runs(&self, walk: &mut Walk, runs: u64) -> Result<()> {
        let mut wide = Wide::new(&mut walk.stream);
        let mut draws = [[0; LANES]; ROUNDS_PER_FILL];
        let mut lanes = Lanes {
            waiting: runs,
            ..Lanes::default()
        };
        let mut round = 0u64;
        (0..LANES).try_for_each(|lane| self.replace(&mut lanes, lane, round, walk))?;
        while lanes.active > 0 {
            if round.is_multiple_of(STEPS_PER_CHECK / LANES as u64) {
                walk.control.check()?;
                for lane in 0..LANES {
                    if lanes.born[lane].is_some_and(|born| round - born > MAX_STEPS) {
                        walk.cut = true;
                        self.replace(&mut lanes, lane, round, walk)?;
                    }
                }
            }
            wide.fill(draws.as_flattened_mut());
            for draws in &draws {
                round += 1;
                let mut alarmed = self.advance(&mut lanes, draws);
                while alarmed != 0 {
                    self.replace(&mut lanes, alarmed.trailing_zeros() as usize, round, walk)?;
                    alarmed &= alarmed - 1;
                }
            }
        }
        Ok(())
    }

    /// One step in each lane. Bit k of the answer tells whether a guard of lane k came on.
    #[inline(always)]
    fn advance(&self, lanes: &mut Lanes, draws: &[u32; LANES]) -> u32 {
        let layout = self.layout;
        let outcomes = &self.outcomes[..self.thresholds.len()];
        let mut alarms = 0;
        for (lane, &draw) in draws.iter().enumerate() {
            let set = layout.busy_set(lanes.words[lane]) as u64;
            let slot = ((set << 32 | u64::from(draw)) >> (32 - self.slot_bits)) as usize;
            let outcome = &outcomes[slot][usize::from(draw >= self.thresholds[slot])];
            lanes.words[lane] = lanes.words[lane].wrapping_add(outcome.change);
            lanes.log_weights[lane] += outcome.log_ratio;
            alarms |= layout.alarms(lanes.words[lane]);
        }
        if alarms == 0 {
            return 0;
        }
        let alarmed = |lane: usize| u32::from(layout.alarms(lanes.words[lane]) != 0) << lane;
        (0..LANES).map(alarmed).sum()
    }

    /// Hands a lane's run to the general loop, and gives the lane the next one that fits a word.
    #[inline(never)]
    fn replace(&self, lanes: &mut Lanes, lane: usize, round: u64, walk: &mut Walk) -> Result<()> {
        if let Some(born) = lanes.born[lane].take() {
            lanes.active -= 1;
            walk.tally.transitions += round - born;
            self.unpack(lanes.words[lane], &mut walk.state);
            walk.finish(lanes.log_weights[lane])?;
        }
        (lanes.words[lane], lanes.log_weights[lane]) = (0, 0.0);
        while lanes.waiting > 0 {
            lanes.waiting -= 1;
            walk.begin()?;
            if let Some(word) = self.pack(&walk.state) {
                (lanes.words[lane], lanes.born[lane]) = (word, Some(round));
                lanes.active += 1;
                break;
            }
            walk.finish(0.0)?;
        }
        Ok(())
    }

    fn pack(&self, state: &[i32]) -> Option<u64> {
        let bits = self.layout.field_bits;
        let fits = (1..self.level).contains(&state[self.target])
            && (self.feeders.iter()).all(|&node| state[node] < 1 << (bits - 1));
        fits.then(|| {
            let fields =
                (self.feeders.iter().rev()).fold(0, |word, &at| word << bits | state[at] as u64);
            fields | ((state[self.target] - 1) as u64) << self.layout.target_shift
        })
    }

    fn unpack(&self, mut word: u64, state: &mut [i32]) {
        state[self.target] = (word as i64 >> self.layout.target_shift) as i32 + 1;
        for &node in &self.feeders {
            state[node] = (word & ((1 << self.layout.field_bits) - 1)) as i32;
            word >>= self.layout.field_bits;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Stream;

    #[test]
    fn a_word_tells_its_busy_feeders_and_its_alarms() {
        let mut stream = Stream::new(1, 0);
        for feeders in 0..9 {
            for level in [2, 3, 100, 128, 1_000_000] {
                let Some(layout) = Layout::new(feeders, level) else {
                    continue;
                };
                let outgrown = 1 << (layout.field_bits - 1);
                for _ in 0..1_000 {
                    let target = [0, 1, level - 1, level][stream.below(4)];
                    let mut word = u64::from(target).wrapping_sub(1) << layout.target_shift;
                    let (mut busy, mut ended) = (0, target == 0 || target == level);
                    for feeder in 0..feeders {
                        let length = [0, 0, 1, 5, outgrown - 1, outgrown][stream.below(6)];
                        word |= length << (feeder * layout.field_bits);
                        busy |= usize::from(length > 0) << feeder;
                        ended |= length == outgrown;
                    }
                    assert_eq!(layout.alarms(word) != 0, ended);
                    assert_eq!(layout.busy_set(word), busy);
                }
            }
        }
    }
}
