//! The tilted walk of a small network, with the whole state in one machine word.
//!
//! Each feeder has a field of bits, and the target's length, less one, stands above them. A
//! move is one addition. When a feeder grows into the top bit of its field, its guard, or
//! the target empties or reaches the level, the run goes back to the general loop.
//!
//! The law of a step depends only on which feeders are busy, so there is an alias table for
//! each such set. Several runs advance in turn, with no branch on the move that was drawn, so
//! that the processor overlaps them.

use super::STEPS_PER_CHECK;
use super::alias;
use super::stepper::Stepper;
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
    /// Added to a word, this sets the guard of each busy feeder.
    lift: u64,
    /// The first word with the target at the level. With an empty target a word wraps past it.
    limit: u64,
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
        let mut layout = Self {
            field_bits,
            target_shift,
            guards: 0,
            lift: 0,
            limit: u64::from(level - 1) << target_shift,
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
        let flags = word.wrapping_add(self.lift) & self.guards;
        (flags.wrapping_mul(self.gather) >> self.gather_shift) as usize
    }

    #[inline(always)]
    fn has_left(&self, word: u64) -> bool {
        word >= self.limit || word & self.guards != 0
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
    /// Whether to use the copy of the loop that is compiled for newer processors.
    accelerated: bool,
}

fn is_accelerated() -> bool {
    #[cfg(target_arch = "x86_64")]
    return is_x86_feature_detected!("avx2") && is_x86_feature_detected!("bmi2");
    #[cfg(not(target_arch = "x86_64"))]
    false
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
        let (target, level) = (scheme.target(), scheme.goal().level);
        let nodes = scheme.chain().coordinates();
        let feeders: Vec<usize> = (0..nodes.len()).filter(|&node| node != target).collect();
        if nodes[target].bound < level || feeders.iter().any(|&node| nodes[node].bound < i32::MAX) {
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
            accelerated: is_accelerated(),
        })
    }

    /// Makes `runs` runs, every one to its end.
    pub fn runs(&self, walk: &mut Walk<impl Stepper>, runs: u64) -> Result<()> {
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
            let mut unused = &draws[..];
            while !unused.is_empty() {
                let rounds = self.advance(&mut lanes, unused);
                unused = &unused[rounds..];
                round += rounds as u64;
                for lane in 0..LANES {
                    if self.layout.has_left(lanes.words[lane]) {
                        self.replace(&mut lanes, lane, round, walk)?;
                    }
                }
            }
        }
        Ok(())
    }

    /// Steps every lane, round by round, until one has left the loop. Returns the rounds made.
    fn advance(&self, lanes: &mut Lanes, draws: &[[u32; LANES]]) -> usize {
        if self.accelerated {
            // SAFETY: `accelerated` is set only where the processor has both features.
            #[cfg(target_arch = "x86_64")]
            return unsafe { self.advance_accelerated(lanes, draws) };
        }
        self.advance_portable(lanes, draws)
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2,bmi2")]
    fn advance_accelerated(&self, lanes: &mut Lanes, draws: &[[u32; LANES]]) -> usize {
        self.advance_portable(lanes, draws)
    }

    #[inline(always)]
    fn advance_portable(&self, lanes: &mut Lanes, draws: &[[u32; LANES]]) -> usize {
        let (layout, slot_shift) = (self.layout, u32::BITS - self.slot_bits);
        let (thresholds, outcomes) = (&self.thresholds[..], self.outcomes.as_flattened());
        for (round, draws) in draws.iter().enumerate() {
            let (mut highest, mut bits) = (0, 0);
            for (lane, &draw) in draws.iter().enumerate() {
                let set = layout.busy_set(lanes.words[lane]) as u64;
                let slot = ((set << u32::BITS | u64::from(draw)) >> slot_shift) as usize;
                // SAFETY: `set` has a bit for each feeder, and each set has all its slots.
                let outcome = unsafe {
                    let second = draw >= *thresholds.get_unchecked(slot);
                    outcomes.get_unchecked(2 * slot + usize::from(second))
                };
                let word = lanes.words[lane].wrapping_add(outcome.change);
                lanes.words[lane] = word;
                lanes.log_weights[lane] += outcome.log_ratio;
                (highest, bits) = (word.max(highest), word | bits);
            }
            if highest >= layout.limit || bits & layout.guards != 0 {
                return round + 1;
            }
        }
        draws.len()
    }

    /// Hands a lane's run to the general loop, and gives the lane the next one that fits a word.
    #[inline(never)]
    fn replace(
        &self,
        lanes: &mut Lanes,
        lane: usize,
        round: u64,
        walk: &mut Walk<impl Stepper>,
    ) -> Result<()> {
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
    use std::sync::Arc;

    use super::super::Start;
    use super::*;
    use crate::chain::tests::{Node, network};
    use crate::chain::{Goal, Until};
    use crate::random::Stream;

    #[test]
    fn accelerated_and_portable_loops_give_the_same_bits() {
        let feeder = Node::markovian(1.0, 2.0).routing(1, 0.8);
        let chain = network(vec![feeder, Node::markovian(0.0, 3.0).routing(0, 0.1)]);
        let goal = Goal {
            targets: vec![1],
            level: 1_000,
            until: Until::NodesEmpty,
        };
        let start = Start {
            lengths: vec![2, 500],
            ..Start::default()
        };
        let scheme = Tilted::new(Arc::new(chain), goal, start, vec![0.5, 1.0]).unwrap();
        let packed = Packed::new(&scheme).unwrap();
        let mut draws = [[0; LANES]; ROUNDS_PER_FILL];
        Wide::new(&mut Stream::new(1, 0)).fill(draws.as_flattened_mut());
        let [mut one, mut other] = [(); 2].map(|()| Lanes {
            words: [packed.pack(&[2, 500]).unwrap(); LANES],
            ..Lanes::default()
        });
        assert_eq!(packed.advance(&mut one, &draws), ROUNDS_PER_FILL);
        packed.advance_portable(&mut other, &draws);
        assert_eq!(
            (one.words, one.log_weights),
            (other.words, other.log_weights)
        );
    }

    #[test]
    fn a_word_tells_its_busy_feeders_and_its_end() {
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
                    assert_eq!(layout.has_left(word), ended);
                    assert_eq!(layout.busy_set(word), busy);
                }
            }
        }
    }
}
