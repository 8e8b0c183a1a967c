//! The tilted kernel: the law of one step under a guide.
//!
//! On the jump chain, q(y) ∝ P(x, y)·exp(t), with t = V(y) − V(x) kept within bounds. V
//! is 0 at the goal, and a step into the recurrence set is never taken.
//!
//! After a step only what it has touched is worked out again: the clocks that read what it
//! edits, and the tables of the axes that it shifts.

use std::ops::Range;

use super::Guide;
use super::jumps::Jumps;
use super::value::Probe;

/// A poor V may favour or shun one move by no more than exp of this. A move so rare
/// that it would stay unlikely may be favoured until it is the likely one.
const MOST_TILT: f32 = 6.0;
const RARE_MOVE_TILT: f32 = 3.0;

/// One move that the walk may take.
#[derive(Debug, Clone, Copy)]
pub struct Tilted {
    pub rate: f64,
    /// About exp(t); q is in proportion to the rate times this.
    pub lift: f64,
    /// V(y) − V(x), and the t that is made of it.
    pub change: f32,
    pub tilt: f32,
    pub jump: u32,
}

/// A transition that is enabled, with what every step needs to know of its jump.
#[derive(Debug, Clone, Copy, Default)]
struct Enabled {
    rate: f64,
    jump: u32,
    lane: u32,
    /// From this many jobs at the targets on, its lane does not give its change.
    exceptional_from: i32,
}

/// Works out the tilted moves from one state at a time. It serves one guide.
#[derive(Debug, Default)]
pub struct Kernel {
    pub probe: Probe,
    pub jumps: Jumps,
    pub moves: Vec<Tilted>,
    /// The rate of leaving the state, discount included.
    pub pace: f64,
    /// Per transition: an entry, and a bit that says whether it holds.
    enabled: Vec<Enabled>,
    is_enabled: Vec<u64>,
    after: Vec<i32>,
}

impl Kernel {
    /// `state` is short of the goal, with `sum` jobs at the targets. `came_by` is the jump
    /// that leads there from the last state looked at, if that is known.
    pub fn look(&mut self, guide: &Guide, state: &[i32], sum: i32, came_by: Option<u32>) {
        let (chain, value, problem) = (&*guide.chain, &guide.value, &guide.problem);
        if let Some(number) = came_by {
            value.advance(&mut self.probe, &self.jumps.all[number as usize]);
            for at in 0..self.jumps.all[number as usize].clocks.len() {
                let clock = self.jumps.all[number as usize].clocks[at] as usize;
                self.disable(chain.clocks()[clock].transitions());
                self.enable(guide, state, clock);
            }
        } else {
            value.probe(state, &mut self.probe);
            let count = chain.transitions().len();
            self.enabled.resize(count, Enabled::default());
            self.is_enabled.clear();
            self.is_enabled.resize(count / 64 + 1, 0);
            (0..chain.clocks().len()).for_each(|clock| self.enable(guide, state, clock));
        }
        let touched = came_by.map_or(&value.every_sheet, |by| &self.jumps.all[by as usize].sheets);
        self.jumps.changes.renew(value, &self.probe, touched);
        let has_exception = self.list_moves(sum);
        self.pace += problem.discount;
        let (jumps, recurrence) = (&self.jumps.all, &problem.recurrence);
        if recurrence.is_within(state, sum, guide.most_fall)
            && !(problem.lingers && recurrence.contains(state))
        {
            self.moves.retain(|each| {
                let jump = &jumps[each.jump as usize];
                sum + jump.rise > recurrence.groups[0].1 || {
                    state.clone_into(&mut self.after);
                    jump.apply(&mut self.after);
                    !recurrence.contains(&self.after)
                }
            });
        }
        if has_exception {
            self.tilt_exceptions(guide, sum);
        }
    }

    #[inline(always)]
    fn disable(&mut self, transitions: Range<usize>) {
        let mut first = transitions.start;
        while first < transitions.end {
            let count = (transitions.end - first).min(64 - first % 64);
            self.is_enabled[first / 64] &= !(u64::MAX >> (64 - count) << (first % 64));
            first += count;
        }
    }

    #[inline(always)]
    fn enable(&mut self, guide: &Guide, state: &[i32], clock: usize) {
        guide.chain.each_of_clock(state, clock, |rate, step| {
            let (id, number) = (step.id as usize, self.jumps.of(guide, state, step));
            let jump = &self.jumps.all[number as usize];
            let goal_from = guide.problem.level.saturating_sub(jump.rise);
            self.enabled[id] = Enabled {
                rate,
                jump: number,
                lane: jump.lane,
                exceptional_from: if jump.is_far { i32::MIN } else { goal_from },
            };
            self.is_enabled[id / 64] |= 1 << (id % 64);
        });
    }

    /// Lists the moves as their lanes tilt them, and tells if that is wrong for any.
    #[inline(always)]
    fn list_moves(&mut self, sum: i32) -> bool {
        let (mut pace, mut has_exception) = (0.0, false);
        self.moves.clear();
        for (word, mut bits) in self.is_enabled.iter().copied().enumerate() {
            self.moves.extend((0..bits.count_ones()).map(|_| {
                let each = &self.enabled[64 * word + bits.trailing_zeros() as usize];
                bits &= bits - 1;
                let (change, lift) = self.jumps.changes.get(each.lane);
                pace += each.rate;
                has_exception |= (sum >= each.exceptional_from) | !is_mild(change);
                Tilted {
                    rate: each.rate,
                    lift: f64::from(lift),
                    change,
                    tilt: change,
                    jump: each.jump,
                }
            }));
        }
        self.pace = pace;
        has_exception
    }

    /// Moves that reach the goal, jump far, or change V by much.
    fn tilt_exceptions(&mut self, guide: &Guide, sum: i32) {
        for each in &mut self.moves {
            let jump = &self.jumps.all[each.jump as usize];
            if sum + jump.rise >= guide.problem.level {
                // Without the floor, the walk would shun the goal wherever V > 0.
                each.change = -self.probe.value as f32;
                each.tilt = each.change.max(0.0);
            } else if jump.is_far {
                each.change = guide.value.change(&self.probe, jump) as f32;
                each.tilt = each.change.max(-MOST_TILT);
            } else if is_mild(each.change) {
                continue;
            } else {
                each.tilt = each.change.max(-MOST_TILT);
            }
            if each.tilt > MOST_TILT {
                let rare = RARE_MOVE_TILT - (each.rate / self.pace).ln() as f32;
                each.tilt = each.tilt.min(MOST_TILT.max(rare));
            }
            each.lift = f64::from(each.tilt).exp();
        }
    }
}

#[inline(always)]
fn is_mild(change: f32) -> bool {
    change.abs() <= MOST_TILT
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::guide::tests::random_guide;
    use crate::random::Stream;

    #[test]
    fn tilted_moves_lead_where_the_chain_does_and_change_v_as_it_reads_afresh() {
        let guide = random_guide(100);
        let (mut kernel, mut there) = (Kernel::default(), Probe::default());
        let (mut stream, mut moves) = (Stream::new(2, 0), Vec::new());
        let (mut state, mut came_by) = (vec![0; guide.chain.width()], None);
        for _ in 0..5_000 {
            kernel.look(&guide, &state, guide.problem.sum(&state), came_by);
            guide.chain.moves(&state, &mut moves);
            assert_eq!(kernel.moves.len(), moves.len());
            for (way, step) in kernel.moves.iter().zip(&moves) {
                let (mut ours, mut theirs) = (state.clone(), state.clone());
                kernel.jumps.all[way.jump as usize].apply(&mut ours);
                guide
                    .chain
                    .apply(&mut theirs, guide.chain.transition(step.id));
                guide.value.probe(&theirs, &mut there);
                assert_eq!((ours, way.rate), (theirs, step.rate));
                let change = f64::from(way.change);
                assert!((kernel.probe.value + change - there.value).abs() < 1e-5);
                assert!((way.lift.ln() - change).abs() < 2e-4);
            }
            let rates = kernel.moves.iter().map(|way| way.rate);
            let jump = kernel.moves[stream.choose(rates, kernel.pace)].jump;
            kernel.jumps.all[jump as usize].apply(&mut state);
            came_by = Some(jump);
        }
    }
}
