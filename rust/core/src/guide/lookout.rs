//! The law of one step under a guide.
//!
//! On the jump chain, q(y) ∝ P(x, y)·exp(t), with t = V(y) − V(x) kept within bounds. V
//! is 0 at the goal, and a step home is never taken.

use super::Guide;
use super::strides::{Stride, Strides};
use super::value::Probe;
use crate::chain::Transition;

/// A poor V may favour or shun one move by no more than exp of this. A move so rare
/// that it would stay unlikely may be favoured until it is the likely one.
const MOST_TILT: f64 = 6.0;
const RARE_MOVE_TILT: f64 = 3.0;

/// One move that the walk may take.
#[derive(Debug, Clone, Copy)]
pub struct Way {
    pub rate: f64,
    /// V(y) − V(x), and the t that is made of it.
    pub change: f64,
    pub tilt: f64,
    /// About exp(t); q is in proportion to the rate times this.
    pub lift: f64,
    pub stride: u32,
}

/// Works out the ways from one state at a time.
#[derive(Debug, Default)]
pub struct Lookout {
    pub probe: Probe,
    pub strides: Strides,
    pub ways: Vec<Way>,
    /// The rate of leaving the state, discount included.
    pub pace: f64,
    after: Vec<i32>,
}

impl Lookout {
    /// `state` is short of the goal, with `sum` jobs at the targets. `came_by` is the stride
    /// that leads there from the last state looked at, if that is known. A lookout serves
    /// one guide.
    pub fn look(&mut self, guide: &Guide, state: &[i32], sum: i32, came_by: Option<u32>) {
        let (value, course) = (&guide.value, &guide.course);
        match came_by {
            Some(stride) => {
                value.advance(&mut self.probe, &self.strides.all[stride as usize].shift)
            }
            None => value.probe(state, &mut self.probe),
        }
        self.list_moves(guide, state);
        self.pace = course.discount + self.ways.iter().map(|way| way.rate).sum::<f64>();
        let (strides, home) = (&self.strides.all, &course.home);
        if home.is_near(state) && !(course.lingers && home.contains(state)) {
            self.ways.retain(|way| {
                self.after.clear();
                self.after.extend_from_slice(state);
                strides[way.stride as usize].apply(&mut self.after);
                !home.contains(&self.after)
            });
        }
        for way in &mut self.ways {
            let (stride, least);
            stride = &strides[way.stride as usize];
            (way.change, least) = if sum + stride.rise >= course.level {
                // Without the floor, the walk would shun the goal wherever V > 0.
                (-self.probe.value, 0.0)
            } else {
                // SAFETY: the strides and the probe were made with this guide.
                (unsafe { stride.change(value, &self.probe) }, -MOST_TILT)
            };
            way.tilt = if way.change > least {
                way.change
            } else {
                least
            };
            if way.tilt > MOST_TILT {
                let rare = RARE_MOVE_TILT - (way.rate / self.pace).ln();
                way.tilt = way.tilt.min(MOST_TILT.max(rare));
            }
            way.lift = rough_exp(way.tilt);
        }
    }

    #[inline(always)]
    fn list_moves(&mut self, guide: &Guide, state: &[i32]) {
        self.ways.clear();
        for node in 0..guide.chain.len() {
            guide.chain.each_move(
                state,
                node,
                #[inline(always)]
                |rate, step| {
                    let tripped = guide.chain.tripped(state, step);
                    let digest = tripped.fold(digested(1, step.id as usize, 0), |all, (at, by)| {
                        digested(all, at, by)
                    });
                    let stride = (self.strides.find(digest))
                        .unwrap_or_else(|| self.stride_of(guide, state, step, digest));
                    self.ways.push(Way {
                        rate,
                        change: 0.0,
                        tilt: 0.0,
                        lift: 0.0,
                        stride,
                    });
                },
            );
        }
    }

    /// The number of the stride that makes `step` and sets the latches that it trips.
    #[inline(never)]
    fn stride_of(&mut self, guide: &Guide, state: &[i32], step: &Transition, digest: u64) -> u32 {
        let edits = (step.edits().iter()).map(|&(at, change)| (at as usize, change));
        let stride = Stride::new(
            guide,
            edits.chain(guide.chain.tripped(state, step)).collect(),
        );
        self.strides.add(digest, stride)
    }
}

/// The digest of some edits and then this one.
#[inline]
fn digested(digest: u64, coordinate: usize, change: i32) -> u64 {
    let edit = (coordinate as u64) << 32 | u64::from(change as u32);
    let product = u128::from(digest ^ edit) * 0x9e37_79b9_7f4a_7c15;
    product as u64 ^ (product >> 64) as u64
}

/// exp(x) to within 6e-5, for |x| < 700. Weights use this very value, so it adds no bias.
#[inline(always)]
fn rough_exp(x: f64) -> f64 {
    const ROUNDER: f64 = (3u64 << 51) as f64;
    let rounded = x * std::f64::consts::LOG2_E + ROUNDER;
    let r = x - (rounded - ROUNDER) * std::f64::consts::LN_2;
    let series = (1.0 + r) + r * r * ((0.5 + r * (1.0 / 6.0)) + r * r * (1.0 / 24.0));
    f64::from_bits(series.to_bits().wrapping_add(rounded.to_bits() << 52))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::guide::tests::random_guide;
    use crate::random::Stream;

    #[test]
    fn the_rough_exponential_is_within_its_bound() {
        for step in -7_000..7_000 {
            let x = f64::from(step) * 0.0999;
            assert!((rough_exp(x) / x.exp() - 1.0).abs() < 6e-5);
        }
    }

    #[test]
    fn ways_lead_where_the_chain_does_and_change_v_as_it_reads_afresh() {
        let guide = random_guide(100);
        let (mut lookout, mut there) = (Lookout::default(), Probe::default());
        let (mut stream, mut moves) = (Stream::new(2, 0), Vec::new());
        let (mut state, mut came_by) = (vec![0; guide.chain.width()], None);
        for _ in 0..5_000 {
            lookout.look(&guide, &state, guide.course.sum(&state), came_by);
            guide.chain.moves(&state, &mut moves);
            assert_eq!(lookout.ways.len(), moves.len());
            for (way, step) in lookout.ways.iter().zip(&moves) {
                let (mut ours, mut theirs) = (state.clone(), state.clone());
                lookout.strides.all[way.stride as usize].apply(&mut ours);
                guide
                    .chain
                    .apply(&mut theirs, guide.chain.transition(step.id));
                guide.value.probe(&theirs, &mut there);
                assert_eq!((ours, way.rate), (theirs, step.rate));
                assert!((lookout.probe.value + way.change - there.value).abs() < 1e-5);
            }
            let rates = lookout.ways.iter().map(|way| way.rate);
            let stride = lookout.ways[stream.choose(rates, lookout.pace)].stride;
            lookout.strides.all[stride as usize].apply(&mut state);
            came_by = Some(stride);
        }
    }
}
