//! The tilted kernel: the law of one step under a guide.
//!
//! On the jump chain, q(y) ∝ P(x, y)·exp(t), with t = V(y) − V(x) kept within bounds. V
//! is 0 at the goal, and a step into the recurrence set is never taken.
//!
//! After a step only what it has touched is worked out again: the clocks that read what it
//! edits, and the tables of the axes that it shifts.

use super::Guide;
use super::jumps::Jumps;
use super::value::Probe;

/// A poor V may favour or shun one move by no more than exp of this. A move so rare
/// that it would stay unlikely may be favoured until it is the likely one.
const MOST_TILT: f64 = 6.0;
const RARE_MOVE_TILT: f64 = 3.0;

/// One move that the walk may take.
#[derive(Debug, Clone, Copy)]
pub struct Tilted {
    pub rate: f64,
    /// V(y) − V(x), and the t that is made of it.
    pub change: f64,
    pub tilt: f64,
    /// About exp(t); q is in proportion to the rate times this.
    pub lift: f64,
    pub jump: u32,
}

/// Works out the tilted moves from one state at a time. It serves one guide.
#[derive(Debug, Default)]
pub struct Kernel {
    pub probe: Probe,
    pub jumps: Jumps,
    pub moves: Vec<Tilted>,
    /// The rate of leaving the state, discount included.
    pub pace: f64,
    /// Each clock's pace, and a bit for each one that runs.
    paces: Vec<f64>,
    running: Vec<u64>,
    after: Vec<i32>,
}

impl Kernel {
    /// `state` is short of the goal, with `sum` jobs at the targets. `came_by` is the jump
    /// that leads there from the last state looked at, if that is known.
    pub fn look(&mut self, guide: &Guide, state: &[i32], sum: i32, came_by: Option<u32>) {
        let (chain, value, problem) = (&*guide.chain, &guide.value, &guide.problem);
        if let Some(number) = came_by {
            let jump = &self.jumps.all[number as usize];
            value.advance(&mut self.probe, jump);
            let retimed = chain.retimed(chain.transition(jump.transition));
            (retimed.iter()).for_each(|&clock| self.retime(guide, state, clock as usize));
        } else {
            value.probe(state, &mut self.probe);
            self.paces.resize(chain.clocks().len(), 0.0);
            self.running.resize(chain.clocks().len().div_ceil(64), 0);
            (0..chain.clocks().len()).for_each(|clock| self.retime(guide, state, clock));
        }
        self.list_moves(guide, state);
        self.pace = problem.discount + self.moves.iter().map(|each| each.rate).sum::<f64>();
        let (jumps, recurrence) = (&self.jumps.all, &problem.recurrence);
        if recurrence.is_within(state, sum, guide.most_fall)
            && !(problem.lingers && recurrence.contains(state))
        {
            self.moves.retain(|each| {
                state.clone_into(&mut self.after);
                jumps[each.jump as usize].apply(&mut self.after);
                !recurrence.contains(&self.after)
            });
        }
        for each in &mut self.moves {
            let (jump, least) = (&jumps[each.jump as usize], -MOST_TILT);
            (each.change, each.tilt) = if sum + jump.rise >= problem.level {
                // Without the floor, the walk would shun the goal wherever V > 0.
                (-self.probe.value, (-self.probe.value).max(0.0))
            } else if jump.shift.is_empty() {
                continue;
            } else {
                let change = jump.change(value, &mut self.probe);
                (change, if change > least { change } else { least })
            };
            if each.tilt > MOST_TILT {
                let rare = RARE_MOVE_TILT - (each.rate / self.pace).ln();
                each.tilt = each.tilt.min(MOST_TILT.max(rare));
            }
            each.lift = rough_exp(each.tilt);
        }
    }

    #[inline(always)]
    fn retime(&mut self, guide: &Guide, state: &[i32], clock: usize) {
        let pace = guide.chain.clocks()[clock].pace(state);
        self.paces[clock] = pace;
        let (word, bit) = (&mut self.running[clock / 64], clock % 64);
        *word = *word & !(1 << bit) | u64::from(pace > 0.0) << bit;
    }

    /// Lists the moves, untilted.
    #[inline(always)]
    fn list_moves(&mut self, guide: &Guide, state: &[i32]) {
        self.moves.clear();
        for (word, mut bits) in self.running.iter().copied().enumerate() {
            while bits != 0 {
                let number = 64 * word + bits.trailing_zeros() as usize;
                bits &= bits - 1;
                let (clock, pace) = (&guide.chain.clocks()[number], self.paces[number]);
                guide.chain.each_at_pace(state, clock, pace, |rate, step| {
                    self.moves.push(Tilted {
                        rate,
                        change: 0.0,
                        tilt: 0.0,
                        lift: 1.0,
                        jump: self.jumps.of(guide, state, step),
                    });
                });
            }
        }
    }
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
                assert!((kernel.probe.value + way.change - there.value).abs() < 1e-5);
            }
            let rates = kernel.moves.iter().map(|way| way.rate);
            let jump = kernel.moves[stream.choose(rates, kernel.pace)].jump;
            kernel.jumps.all[jump as usize].apply(&mut state);
            came_by = Some(jump);
        }
    }
}
