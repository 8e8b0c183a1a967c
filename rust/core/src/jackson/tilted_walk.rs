//! Runs of a [`Tilted`] scheme on any number of nodes. A small network hands the
//! bulk of each run to the [`Packed`] loop.

use std::sync::Arc;

use super::STEPS_PER_CHECK;
use super::packed::Packed;
use super::stepper::{Jumps, OUTSIDE, Stepper};
use super::tilted::Tilted;
use crate::control::Control;
use crate::error::Result;
use crate::random::Stream;
use crate::scheme::Scheme;
use crate::tally::Tally;

/// A stretch of a run that takes more steps than this is cut.
pub const MAX_STEPS: u64 = 1_000_000_000;

pub struct TiltedWalker {
    scheme: Arc<Tilted>,
    crossings: bool,
    capacities: Vec<i32>,
    /// What the tilt adds to the total rate of each node when it is busy, and of the outside.
    excess: Vec<f64>,
    original: Jumps,
    tilted: Jumps,
    packed: Option<Packed>,
}

impl TiltedWalker {
    /// A run estimates the overflow probability or, with `crossings`, the ratio of
    /// the steps up to the level in a cycle to the duration of a cycle. A cycle
    /// lasts from one entry into the empty target to the next.
    pub fn new(scheme: Arc<Tilted>, crossings: bool) -> Self {
        let edges: Vec<_> = scheme.edges.iter().map(|at| scheme.tilted(at)).collect();
        let mut excess = vec![0.0; scheme.tilt.len()];
        for (tilted, original) in edges.iter().zip(&scheme.edges) {
            excess[original.from] += tilted.rate - original.rate;
        }
        let capacities = scheme.chain().nodes().iter().map(|node| node.capacity);
        let servers = vec![1; excess.len()];
        Self {
            crossings,
            capacities: (capacities.chain([None]))
                .map(|capacity| capacity.unwrap_or(i32::MAX))
                .collect(),
            excess,
            original: Jumps::new(&scheme.edges, &servers),
            tilted: Jumps::new(&edges, &servers),
            packed: Packed::new(&scheme),
            scheme,
        }
    }

    pub fn scheme(&self) -> Arc<Tilted> {
        self.scheme.clone()
    }

    /// Makes `runs` runs; a pure function of the stream.
    pub fn chunk(&self, stream: Stream, runs: u64, control: &Control) -> Result<Tally> {
        let mut walk = Walk {
            walker: self,
            original: self.original.clone(),
            tilted: self.tilted.clone(),
            cut: false,
            stream,
            control,
            state: vec![0; self.excess.len()],
            tally: Tally::default(),
        };
        match &self.packed {
            Some(packed) => packed.runs(&mut walk, runs)?,
            None => (0..runs).try_for_each(|_| walk.begin().and_then(|()| walk.finish(0.0)))?,
        }
        walk.tally.finish()
    }
}

pub struct Walk<'a> {
    walker: &'a TiltedWalker,
    original: Jumps,
    tilted: Jumps,
    /// The run in hand has had a stretch cut.
    pub cut: bool,
    pub stream: Stream,
    pub control: &'a Control,
    pub state: Vec<i32>,
    pub tally: Tally,
}

impl Walk<'_> {
    /// Draws a start and, if the target is empty, waits for its first job.
    #[inline]
    pub fn begin(&mut self) -> Result<()> {
        let scheme = &self.walker.scheme;
        scheme.draw_start(&mut self.stream, &mut self.state);
        self.state[scheme.chain().len()] = OUTSIDE;
        if self.state[scheme.target()] == 0 {
            self.untilted(|length| length > 0)?;
        }
        Ok(())
    }

    /// Ends and counts the run that has come to `state` with this weight.
    #[inline]
    pub fn finish(&mut self, mut log_weight: f64) -> Result<()> {
        let scheme = &self.walker.scheme;
        if self.is_going() && !self.cut {
            log_weight += self.climb()?;
        }
        if self.state[scheme.target()] < scheme.goal().level {
            log_weight = f64::NEG_INFINITY;
        }
        let mut duration = 0.0;
        if self.walker.crossings {
            if log_weight > f64::NEG_INFINITY {
                log_weight += (self.untilted(|length| length == 0)?.1 + 1.0).ln();
            }
            self.begin()?;
            duration += self.untilted(|length| length == 0)?.0;
            duration += self.untilted(|length| length > 0)?.0;
        }
        self.tally.record_ratio(log_weight, duration);
        self.tally.cut += u64::from(std::mem::take(&mut self.cut));
        Ok(())
    }

    #[inline]
    fn is_going(&self) -> bool {
        let scheme = &self.walker.scheme;
        (1..scheme.goal().level).contains(&self.state[scheme.target()])
    }

    /// Counts one more step of a stretch that has made `steps`; false if it must be cut.
    #[inline]
    fn may_step(&mut self, steps: &mut u64) -> Result<bool> {
        if self.tally.transitions.is_multiple_of(STEPS_PER_CHECK) {
            self.control.check()?;
        }
        self.tally.transitions += 1;
        *steps += 1;
        self.cut |= *steps > MAX_STEPS;
        Ok(*steps <= MAX_STEPS)
    }

    /// Follows the tilted law until the target is empty or at the level. Returns the log weight.
    fn climb(&mut self) -> Result<f64> {
        let walker = self.walker;
        let (tilt, capacities) = (&walker.scheme.tilt, &walker.capacities);
        let added = |state: &[i32], node: usize| walker.excess[node] * f64::from(state[node] > 0);
        let mut excess: f64 = (0..tilt.len()).map(|node| added(&self.state, node)).sum();
        let (mut log_weight, mut factor, mut steps) = (0.0, 1.0, 0);
        self.tilted.load(&self.state);
        while self.is_going() && self.may_step(&mut steps)? {
            factor *= self.tilted.total() / (self.tilted.total() - excess);
            if !(1e-100..1e100).contains(&factor) {
                log_weight += std::mem::replace(&mut factor, 1.0).ln();
            }
            let (from, to) = self.tilted.choose(&mut self.stream);
            log_weight += tilt[from] - tilt[to];
            for (node, jobs) in [(from, -1), (to, 1)] {
                let before = added(&self.state, node);
                let jobs = jobs.min(capacities[node] - self.state[node]);
                self.tilted.add(&mut self.state, node, jobs);
                excess += added(&self.state, node) - before;
            }
        }
        Ok(log_weight + factor.ln())
    }

    /// Follows the network's own law until the target's length `ends` the stretch.
    /// Returns the sum of the mean holding times, and the number of steps up to the level.
    fn untilted(&mut self, ends: impl Fn(i32) -> bool) -> Result<(f64, f64)> {
        let (scheme, capacities) = (&self.walker.scheme, &self.walker.capacities);
        let (target, level) = (scheme.target(), scheme.goal().level);
        let (mut duration, mut crossings, mut steps) = (0.0, 0.0, 0);
        self.original.load(&self.state);
        while !ends(self.state[target]) && self.may_step(&mut steps)? {
            duration += 1.0 / self.original.total();
            let below = self.state[target] < level;
            let (from, to) = self.original.choose(&mut self.stream);
            self.original.add(&mut self.state, from, -1);
            let admitted = i32::from(self.state[to] < capacities[to]);
            self.original.add(&mut self.state, to, admitted);
            crossings += f64::from(below && self.state[target] == level);
        }
        Ok((duration, crossings))
    }
}

#[cfg(test)]
mod tests {
    use super::super::Start;
    use super::*;
    use crate::chain::{Chain, Goal, Node, Until};
    use crate::walk::Walker;

    /// Two feeders with feedback and a self-route, under a tilt that is optimal for nothing.
    fn scheme(lengths: [i32; 3], capacity: Option<i32>) -> Arc<Tilted> {
        let mut first = Node::markovian(1.0, 2.0).routing(0, 0.1).routing(2, 0.6);
        first.capacity = capacity;
        let second = Node::markovian(0.3, 1.5).routing(0, 0.3).routing(2, 0.4);
        let target = Node::markovian(0.1, 2.0).routing(1, 0.2).routing(2, 0.1);
        let chain = Arc::new(Chain::new(vec![first, second, target]).unwrap());
        let goal = Goal {
            targets: vec![2],
            level: 7,
            until: Until::NodesEmpty,
        };
        let start = Start {
            lengths: lengths.to_vec(),
            ..Start::default()
        };
        Arc::new(Tilted::new(chain, goal, start, vec![0.15, 0.2, 0.5]).unwrap())
    }

    #[test]
    fn packed_and_general_loops_agree_with_the_walk_of_the_scheme() {
        let control = Control::default();
        for (lengths, capacity) in [([1, 0, 1], None), ([2, 1, 0], None), ([1, 0, 1], Some(2))] {
            let scheme = scheme(lengths, capacity);
            let reference = Walker::new(scheme.clone(), MAX_STEPS);
            let expected = reference
                .chunk(Stream::new(1, 0), 100_000, &control)
                .unwrap();
            let mut walker = TiltedWalker::new(scheme, false);
            assert_eq!(walker.packed.is_some(), capacity.is_none());
            for index in [1, 2] {
                let tally = walker
                    .chunk(Stream::new(1, index), 100_000, &control)
                    .unwrap();
                let error = tally.relative_error().hypot(expected.relative_error());
                assert_eq!(tally.runs, 100_000);
                assert!((tally.log_mean() - expected.log_mean()).abs() < 4.5 * error);
                walker.packed = None;
            }
        }
    }
}
