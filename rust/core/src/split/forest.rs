//! The trees of one chunk, walked depth first.

use super::Splitter;
use super::gauge::Gauge;
use super::motion::{Motion, OUTSIDE};
use crate::chain::Fate;
use crate::control::Control;
use crate::error::Result;
use crate::random::Stream;
use crate::tally::Tally;

const STEPS_PER_CHECK: u64 = 1 << 14;

/// Copies that have yet to leave from one state. The last one goes on as their parent.
struct Split {
    stage: usize,
    copies: u32,
    parent_floor: usize,
}

pub struct Forest<'a, M, G> {
    splitter: &'a Splitter,
    motion: M,
    gauge: G,
    stream: Stream,
    state: Vec<i32>,
    splits: Vec<Split>,
    /// The state of each waiting split.
    saved: Vec<i32>,
    /// The steps made will be `next_check` once `left` more have been.
    next_check: u64,
    left: u64,
}

impl<'a, M: Motion, G: Gauge> Forest<'a, M, G> {
    pub fn new(splitter: &'a Splitter, motion: M, gauge: G, stream: Stream) -> Self {
        Self {
            splitter,
            motion,
            gauge,
            stream,
            state: vec![0; splitter.counts.len()],
            splits: Vec::new(),
            saved: Vec::new(),
            next_check: 0,
            left: 0,
        }
    }

    pub fn grow(mut self, runs: u64, control: &Control) -> Result<Tally> {
        let mut tally = Tally::default();
        for _ in 0..runs {
            let last_step = self.steps().saturating_add(self.splitter.stages.max_steps);
            let mut log_value = f64::NEG_INFINITY;
            let Splitter { chain, start, .. } = self.splitter;
            chain.draw_start(start, &mut self.stream, &mut self.state);
            self.state[chain.width()] = OUTSIDE;
            self.split(0, 0);
            while let Some((stage, floor)) = self.next_copy() {
                if let Some(log_weight) = self.live(stage, floor, last_step, control)? {
                    let (high, low) = (log_value.max(log_weight), log_value.min(log_weight));
                    log_value = high + (low - high).exp().ln_1p();
                }
                if self.steps() >= last_step {
                    self.splits.clear();
                    self.saved.clear();
                    tally.cut += 1;
                }
            }
            tally.record(log_value);
        }
        tally.transitions = self.steps();
        tally.finish()
    }

    fn steps(&self) -> u64 {
        self.next_check - self.left
    }

    /// Sets aside the copies of the present state on entering `stage`.
    #[inline]
    fn split(&mut self, stage: usize, parent_floor: usize) {
        self.saved.extend(self.state.iter().copied());
        self.splits.push(Split {
            stage,
            copies: self.splitter.stages.factors[stage],
            parent_floor,
        });
    }

    /// Restores a waiting copy. Returns its stage, and the lowest stage that it survives in.
    #[inline]
    fn next_copy(&mut self) -> Option<(usize, usize)> {
        let split = self.splits.last_mut()?;
        let at = self.saved.len() - self.state.len();
        self.state.copy_from_slice(&self.saved[at..]);
        split.copies -= 1;
        if split.copies > 0 {
            return Some((split.stage, split.stage));
        }
        self.saved.truncate(at);
        (self.splits.pop()).map(|split| (split.stage, split.parent_floor))
    }

    /// Follows one particle until it ends or splits. Returns the logarithm of a hit's weight.
    #[inline]
    fn live(
        &mut self,
        mut stage: usize,
        floor: usize,
        last_step: u64,
        control: &Control,
    ) -> Result<Option<f64>> {
        let (splitter, restart) = (self.splitter, self.splitter.stages.restart);
        let mut on_lattice = false;
        loop {
            let found = self.find_cell(stage);
            // The lattice stops at any rim, and leaves it to us to see why.
            if on_lattice && found.is_none() {
                let [sum, busy] = self.counts();
                if sum >= splitter.goal.level {
                    return Ok(Some(splitter.log_weights[stage]));
                } else if busy == 0 {
                    return Ok(None);
                }
            }
            let reached = match found {
                Some((_, reached)) => reached,
                None => splitter.stage_of(self.gauge.reset(&self.state), stage),
            };
            if reached > stage {
                self.split(stage + 1, floor);
                return Ok(None);
            }
            stage = if restart { reached } else { stage };
            if stage < floor {
                return Ok(None);
            }
            // Only here, so that where a run is cut does not depend on which cells were filled.
            if self.left == 0 {
                control.check()?;
                if self.next_check >= last_step {
                    return Ok(None);
                }
                self.left = STEPS_PER_CHECK.min(last_step - self.next_check);
                self.next_check += self.left;
            }
            let lowest = if restart { stage } else { 0 };
            on_lattice = found.is_some();
            if let (Some(lattice), Some((index, _))) = (&splitter.lattice, found) {
                let (stream, left) = (&mut self.stream, &mut self.left);
                lattice.walk(index, lowest..=stage, &mut self.state, stream, left);
                continue;
            }
            match self.walk(splitter.edges[stage + 1], splitter.edges[lowest]) {
                Fate::Hit => return Ok(Some(splitter.log_weights[stage])),
                Fate::Miss => return Ok(None),
                Fate::Going => {}
            }
        }
    }

    /// The present state's cell and stage, if the lattice steps from it.
    #[inline(always)]
    fn find_cell(&self, near: usize) -> Option<(usize, usize)> {
        let splitter = self.splitter;
        splitter.lattice.as_ref()?.find(&self.state, || {
            let [sum, busy] = self.counts();
            let potential = splitter
                .potential
                .value(&self.state[..splitter.chain.len()]);
            (sum < splitter.goal.level && busy > 0).then(|| splitter.stage_of(potential, near))
        })
    }

    /// The jobs that count towards the level, and those that keep the run from ending.
    #[inline]
    fn counts(&self) -> [i32; 2] {
        (self.state.iter().zip(&self.splitter.counts))
            .fold([0; 2], |[sum, busy], (length, count)| {
                [sum + length * count[0], busy + length * count[1]]
            })
    }

    /// Steps while the potential is above `low` and at most `high`, until the next check; or
    /// just once, if that may lead back onto a lattice.
    #[inline]
    fn walk(&mut self, low: f64, high: f64) -> Fate {
        let (counts, level) = (&self.splitter.counts[..], self.splitter.goal.level);
        let [mut sum, mut busy] = self.counts();
        let (state, mut stream, mut left) = (&mut self.state[..], self.stream.clone(), self.left);
        let pause_at = if self.splitter.lattice.is_some() {
            left - 1
        } else {
            0
        };
        let fate = loop {
            let (from, to) = self.motion.step(state, &mut stream);
            let (was_busy, potential) = (busy, self.gauge.follow(state, from, to));
            sum += counts[to][0] - counts[from][0];
            busy += counts[to][1] - counts[from][1];
            left -= 1;
            if sum >= level {
                break Fate::Hit;
            } else if busy == 0 && was_busy > 0 {
                break Fate::Miss;
            } else if potential <= low || potential > high || left == pause_at {
                break Fate::Going;
            }
        };
        (self.stream, self.left) = (stream, left);
        fate
    }
}
