//! Runs of a [`Tilted`] scheme on any number of nodes. A small network hands the
//! bulk of each run to the [`Packed`] loop.

use std::ops::Range;
use std::sync::Arc;

use super::STEPS_PER_CHECK;
use super::packed::Packed;
use super::stepper::{Clocks, Hop, Jumps, OUTSIDE, Stepper};
use super::tilted::Tilted;
use crate::control::Control;
use crate::error::Result;
use crate::random::Stream;
use crate::scheme::Scheme;
use crate::tally::Tally;

/// A stretch of a run that takes more steps than this is cut.
pub const MAX_STEPS: u64 = 1_000_000_000;

const EMPTY: Range<i32> = 0..1;
const BUSY: Range<i32> = 1..i32::MAX;

/// For the network's own law, and for the tilted one.
enum Steppers {
    Uniformised([Clocks; 2]),
    Direct([Jumps; 2]),
}

pub struct TiltedWalker {
    scheme: Arc<Tilted>,
    crossings: bool,
    capacities: Vec<i32>,
    /// The rate of each node when it is busy, and of the outside; and what the tilt adds to it.
    rates: Vec<f64>,
    excess: Vec<f64>,
    steppers: Steppers,
    packed: Option<Packed>,
}

impl TiltedWalker {
    /// A run estimates the overflow probability or, with `crossings`, the ratio of
    /// the steps up to the level in a cycle to the duration of a cycle. A cycle
    /// lasts from one entry into the empty target to the next. Either way the law is the
    /// jump chain's: `uniformised` only draws its moves from clocks that also ring in vain.
    pub fn new(scheme: Arc<Tilted>, crossings: bool, uniformised: bool) -> Self {
        let edges: Vec<_> = scheme.edges.iter().map(|at| scheme.tilted(at)).collect();
        let mut rates = vec![0.0; scheme.tilt.len()];
        let mut excess = rates.clone();
        for (tilted, original) in edges.iter().zip(&scheme.edges) {
            rates[original.from] += original.rate;
            excess[original.from] += tilted.rate - original.rate;
        }
        let capacities = scheme.chain().coordinates().iter().map(|node| node.bound);
        let servers = vec![1; excess.len()];
        let laws = [&scheme.edges, &edges];
        Self {
            crossings,
            capacities: capacities.chain([i32::MAX]).collect(),
            excess,
            rates,
            steppers: match uniformised {
                true => Steppers::Uniformised(laws.map(|edges| Clocks::new(edges, &servers))),
                false => Steppers::Direct(laws.map(|edges| Jumps::new(edges, &servers))),
            },
            packed: Packed::new(&scheme),
            scheme,
        }
    }

    pub fn scheme(&self) -> Arc<Tilted> {
        self.scheme.clone()
    }

    /// Makes `runs` runs; a pure function of the stream.
    pub fn chunk(&self, stream: Stream, runs: u64, control: &Control) -> Result<Tally> {
        match &self.steppers {
            Steppers::Uniformised(clocks) => self.runs(clocks.each_ref(), stream, runs, control),
            Steppers::Direct(jumps) => self.runs(jumps.clone(), stream, runs, control),
        }
    }

    fn runs(
        &self,
        steppers: [impl Stepper; 2],
        stream: Stream,
        runs: u64,
        control: &Control,
    ) -> Result<Tally> {
        let mut walk = Walk {
            walker: self,
            steppers,
            steps: 0,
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

pub struct Walk<'a, S> {
    walker: &'a TiltedWalker,
    steppers: [S; 2],
    steps: u64,
    /// The run in hand has had a stretch cut.
    pub cut: bool,
    pub stream: Stream,
    pub control: &'a Control,
    pub state: Vec<i32>,
    pub tally: Tally,
}

impl<S: Stepper> Walk<'_, S> {
    /// Draws a start and, if the target is empty, waits for its first job.
    #[inline]
    pub fn begin(&mut self) -> Result<()> {
        let scheme = &self.walker.scheme;
        scheme.draw_start(&mut self.stream, &mut self.state);
        self.state[scheme.chain().len()] = OUTSIDE;
        if self.state[scheme.target()] == 0 {
            self.untilted(EMPTY)?;
        }
        Ok(())
    }

    /// Ends and counts the run that has come to `state` with this weight.
    #[inline]
    pub fn finish(&mut self, mut log_weight: f64) -> Result<()> {
        let scheme = &self.walker.scheme;
        if (1..scheme.goal().level).contains(&self.state[scheme.target()]) && !self.cut {
            log_weight += self.climb()?;
        }
        if self.state[scheme.target()] < scheme.goal().level {
            log_weight = f64::NEG_INFINITY;
        }
        let mut duration = 0.0;
        if self.walker.crossings {
            if log_weight > f64::NEG_INFINITY {
                log_weight += (self.untilted(BUSY)?.1 + 1.0).ln();
            }
            self.begin()?;
            duration += self.untilted(BUSY)?.0;
            duration += self.untilted(EMPTY)?.0;
        }
        self.tally.record_ratio(log_weight, duration);
        self.tally.cut += u64::from(std::mem::take(&mut self.cut));
        Ok(())
    }

    /// Follows the tilted law until the target is empty or at the level. Returns the log weight.
    fn climb(&mut self) -> Result<f64> {
        let scheme = &self.walker.scheme;
        let (mut log_weight, mut factor) = (0.0, 1.0);
        self.stretch::<true>(1..scheme.goal().level, |hop, rate, excess, _| {
            let jobs = f64::from(hop.jobs);
            log_weight += jobs * (scheme.tilt[hop.from] - scheme.tilt[hop.to]);
            factor *= 1.0 + jobs * excess / rate;
            if !(1e-100..1e100).contains(&factor) {
                log_weight += std::mem::replace(&mut factor, 1.0).ln();
            }
        })?;
        Ok(log_weight + factor.ln())
    }

    /// Follows the network's own law while the target's length is `within`. Returns the
    /// sum of the mean holding times, and the number of steps up to the level.
    fn untilted(&mut self, within: Range<i32>) -> Result<(f64, f64)> {
        let level = self.walker.scheme.goal().level;
        let (mut duration, mut crossings) = (0.0, 0.0);
        self.stretch::<false>(within, |hop, rate, _, [before, after]| {
            duration += f64::from(hop.jobs) / rate;
            crossings += f64::from((before < level) & (after == level));
        })?;
        Ok((duration, crossings))
    }

    /// Steps while the target's length is `within`. `watch` sees each hop, the network's own
    /// total rate before it, what the tilt adds to that, and the target's lengths around it.
    #[inline(always)]
    fn stretch<const TILTED: bool>(
        &mut self,
        within: Range<i32>,
        mut watch: impl FnMut(Hop, f64, f64, [i32; 2]),
    ) -> Result<()> {
        let (walker, state) = (self.walker, &mut self.state[..]);
        let (target, stepper) = (
            walker.scheme.target(),
            &mut self.steppers[usize::from(TILTED)],
        );
        let busy_sum = |values: &[f64]| -> f64 {
            (values.iter().zip(&*state))
                .map(|(value, &length)| value * f64::from(length > 0))
                .sum()
        };
        let (mut rate, mut excess) = (busy_sum(&walker.rates), busy_sum(&walker.excess));
        let (mut stream, mut steps, mut moves) = (self.stream.clone(), self.steps, 0);
        stepper.load(state);
        while within.contains(&state[target]) {
            if steps.is_multiple_of(STEPS_PER_CHECK) {
                self.control.check()?;
                if steps - self.steps > MAX_STEPS {
                    self.cut = true;
                    break;
                }
            }
            // A running sum of rates of very different sizes would lose the small ones.
            if let Some(total) = stepper.total() {
                rate = if TILTED { total - excess } else { total };
            }
            let before = state[target];
            let hop = stepper.step(state, &mut stream);
            let mut entered = hop.jobs;
            if state[hop.to] > walker.capacities[hop.to] {
                stepper.add(state, hop.to, -1);
                entered = 0;
            }
            watch(hop, rate, excess, [before, state[target]]);
            let elsewhere = i32::from(hop.from != hop.to);
            let woken = f64::from(elsewhere & entered & i32::from(state[hop.to] == 1));
            let idled = f64::from(hop.jobs & i32::from(state[hop.from] == 0));
            rate += woken * walker.rates[hop.to] - idled * walker.rates[hop.from];
            excess += woken * walker.excess[hop.to] - idled * walker.excess[hop.from];
            moves += hop.jobs as u64;
            steps += 1;
        }
        (self.stream, self.steps) = (stream, steps);
        self.tally.transitions += moves;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::super::Start;
    use super::*;
    use crate::chain::tests::{Node, network};
    use crate::chain::{Goal, Until};
    use crate::walk::Walker;

    /// Two feeders with feedback and a self-route, under a tilt that is optimal for nothing.
    fn scheme(lengths: [i32; 3], capacity: Option<i32>) -> Arc<Tilted> {
        let mut first = Node::markovian(1.0, 2.0).routing(0, 0.1).routing(2, 0.6);
        first.capacity = capacity;
        let second = Node::markovian(0.3, 1.5).routing(0, 0.3).routing(2, 0.4);
        let target = Node::markovian(0.1, 2.0).routing(1, 0.2).routing(2, 0.1);
        let chain = Arc::new(network(vec![first, second, target]));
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
            for (index, packed, uniformised) in
                [(1, true, true), (2, false, true), (3, false, false)]
            {
                let mut walker = TiltedWalker::new(scheme.clone(), false, uniformised);
                assert_eq!(walker.packed.is_some(), capacity.is_none());
                walker.packed = walker.packed.filter(|_| packed);
                let tally = walker
                    .chunk(Stream::new(1, index), 100_000, &control)
                    .unwrap();
                let error = tally.relative_error().hypot(expected.relative_error());
                assert_eq!(tally.runs, 100_000);
                assert!((tally.log_mean() - expected.log_mean()).abs() < 4.5 * error);
            }
        }
    }
}
