//! Walks of the time-reversed network, from the level back home.
//!
//! A walk begins just after a long-run typical step of the sum from the level to one
//! below it, and succeeds if it gets home before the sum is back at the level.
//!
//! A run is several walks. All go until they fail or the sum has fallen to `checkpoint`,
//! from where few come back; only the first to get there goes on. Those that get there are
//! identically distributed, so their share, times the success of that one, is unbiased.

use serde::{Deserialize, Serialize};

use super::law::{Marginal, Station, SumLaw};
use super::stepper::{Clocks, Hop, Jumps, OUTSIDE, Stepper};
use super::{Edge, STEPS_PER_CHECK, validate_edges};
use crate::chain::{Goal, Until};
use crate::control::Control;
use crate::error::{Result, require};
use crate::random::Stream;
use crate::tally::Tally;

/// The reversed network, and how to walk it.
#[derive(Debug, Clone, Deserialize)]
pub struct ReversalSpec {
    pub stations: Vec<Station>,
    pub edges: Vec<Edge>,
    pub goal: Goal,
    /// Whether to walk the uniformised chain rather than the jump chain.
    pub uniformised: bool,
    /// Walks in a run.
    pub walks: u32,
    pub checkpoint: i32,
    /// A walk ends after this many steps.
    pub horizon: u64,
    /// Whether a walk that reaches the horizon has succeeded; otherwise it is cut.
    pub settles: bool,
}

/// Mean queue lengths along the successful walks, read forwards in time.
#[derive(Debug, Clone, Serialize)]
pub struct MeanPath {
    pub successes: u64,
    /// For each level asked for, each node's length when the sum first reaches it.
    pub lengths: Vec<Vec<f64>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum End {
    Arrived,
    Returned,
    Horizon,
}

pub struct Reversal {
    spec: ReversalSpec,
    sum_law: SumLaw,
    others: Vec<(usize, Marginal)>,
    /// The edges out of the targets, with their cumulative long-run flows.
    first_steps: Vec<(f64, Edge)>,
    /// What a job at each node, or outside, adds to the sum and to the distance from home.
    in_sum: Vec<i32>,
    away: Vec<i32>,
    clocks: Clocks,
    jumps: Jumps,
}

impl Reversal {
    pub fn new(spec: ReversalSpec) -> Result<Self> {
        let (nodes, goal) = (spec.stations.len(), &spec.goal);
        validate_edges(&spec.edges, nodes)?;
        require(
            goal.targets.iter().all(|&node| node < nodes)
                && (0..goal.level).contains(&spec.checkpoint)
                && spec.walks > 0,
            "a reversal needs known targets, a checkpoint below the level, and a walk",
        )?;
        let mut in_sum = vec![0; nodes + 1];
        goal.targets.iter().for_each(|&node| in_sum[node] = 1);
        let away = match goal.until {
            Until::NodesEmpty => in_sum.clone(),
            Until::NetworkEmpty => (0..=nodes).map(|node| i32::from(node < nodes)).collect(),
        };
        let first_steps: Vec<_> = (spec.edges.iter())
            .filter(|edge| in_sum[edge.from] > in_sum[edge.to])
            .scan(0.0, |flow, edge| {
                *flow += edge.rate * spec.stations[edge.from].offered;
                Some((*flow, *edge))
            })
            .collect();
        require(!first_steps.is_empty(), "no job leaves the targets")?;
        let targets: Vec<_> = goal.targets.iter().map(|&at| spec.stations[at]).collect();
        let servers: Vec<_> = spec
            .stations
            .iter()
            .map(|at| at.servers)
            .chain([1])
            .collect();
        Ok(Self {
            sum_law: SumLaw::new(&targets, goal.level as usize - 1, &Control::default())?,
            others: (0..nodes)
                .filter(|&node| in_sum[node] == 0)
                .map(|node| Ok((node, Marginal::new(spec.stations[node])?)))
                .collect::<Result<_>>()?,
            first_steps,
            in_sum,
            away,
            clocks: Clocks::new(&spec.edges, &servers),
            jumps: Jumps::new(&spec.edges, &servers),
            spec,
        })
    }

    /// Makes `runs` runs, each of which estimates the probability that a walk succeeds.
    pub fn chunk(&self, stream: Stream, runs: u64, control: &Control) -> Result<Tally> {
        match self.spec.uniformised {
            true => Walk::new(self, &self.clocks, stream, control).runs(runs),
            false => Walk::new(self, self.jumps.clone(), stream, control).runs(runs),
        }
    }

    /// The mean path of up to `successes` successful walks, within about `steps` steps.
    /// Where walks settle and never get home, they end when the sum is below all `levels`.
    pub fn mean_path(
        &self,
        stream: Stream,
        levels: &[i32],
        (successes, steps): (u64, u64),
        control: &Control,
    ) -> Result<MeanPath> {
        require(
            levels.is_sorted() && levels.first() > Some(&0),
            "a path needs positive levels in rising order",
        )?;
        match self.spec.uniformised {
            true => Walk::new(self, &self.clocks, stream, control).path(levels, successes, steps),
            false => {
                Walk::new(self, self.jumps.clone(), stream, control).path(levels, successes, steps)
            }
        }
    }
}

struct Walk<'a, S> {
    network: &'a Reversal,
    stepper: S,
    stream: Stream,
    control: &'a Control,
    state: Vec<i32>,
    sum: i32,
    steps: u64,
    next_check: u64,
}

impl<'a, S: Stepper> Walk<'a, S> {
    fn new(network: &'a Reversal, stepper: S, stream: Stream, control: &'a Control) -> Self {
        Self {
            network,
            stepper,
            stream,
            control,
            state: vec![0; network.in_sum.len()],
            sum: 0,
            steps: 0,
            next_check: 0,
        }
    }

    /// Draws the state after the first step. By the arrival theorem, the job that
    /// moves sees all others in the stationary law, given that the sum is one less.
    fn begin(&mut self) -> Hop {
        let Self {
            network,
            stream,
            state,
            ..
        } = self;
        let goal = &network.spec.goal;
        self.sum = goal.level - 1;
        network
            .sum_law
            .draw(self.sum as usize, stream, |at, length| {
                state[goal.targets[at]] = length;
            });
        for (node, marginal) in &network.others {
            state[*node] = marginal.draw(stream);
        }
        state[network.spec.stations.len()] = OUTSIDE;
        let (last, earlier) = (network.first_steps.split_last()).expect("checked when built");
        let share = stream.uniform() * last.0;
        let Edge { from, to, .. } =
            network.first_steps[earlier.partition_point(|step| step.0 <= share)].1;
        state[to] += 1;
        self.stepper.load(state);
        self.steps += 1;
        Hop { from, to, jobs: 1 }
    }

    /// Steps until the jobs that `counted` marks have fallen to `floor`, or the walk fails.
    /// `watch` sees each step, the state after it and the sum before it.
    #[inline(always)]
    fn descend(
        &mut self,
        counted: &[i32],
        floor: i32,
        mut watch: impl FnMut(Hop, &[i32], i32),
    ) -> Result<End> {
        let (in_sum, level) = (&self.network.in_sum[..], self.network.spec.goal.level);
        let (state, mut stream, mut sum) = (&mut self.state[..], self.stream.clone(), self.sum);
        let (in_sum, counted) = (&in_sum[..state.len()], &counted[..state.len()]);
        let held = state
            .iter()
            .zip(counted)
            .map(|(&x, &mark)| i64::from(x * mark));
        let mut height = held.sum::<i64>() - i64::from(floor);
        let horizon = self.steps.saturating_add(self.network.spec.horizon);
        let end = loop {
            if self.steps >= self.next_check {
                self.control.check()?;
                self.next_check = self.steps + STEPS_PER_CHECK;
            }
            let (mut steps, pause) = (self.steps, self.next_check.min(horizon));
            while height > 0 && sum < level && steps < pause {
                let hop = self.stepper.step(state, &mut stream);
                watch(hop, state, sum);
                sum += hop.jobs * (in_sum[hop.to] - in_sum[hop.from]);
                height += i64::from(hop.jobs * (counted[hop.to] - counted[hop.from]));
                steps += 1;
            }
            self.steps = steps;
            if sum >= level {
                break End::Returned;
            } else if height <= 0 {
                break End::Arrived;
            } else if steps >= horizon {
                break End::Horizon;
            }
        };
        (self.stream, self.sum) = (stream, sum);
        Ok(end)
    }

    #[inline(never)]
    fn succeeds(&mut self, counted: &[i32], floor: i32, cut: &mut bool) -> Result<bool> {
        let end = self.descend(counted, floor, |_, _, _| {})?;
        let settles = self.network.spec.settles;
        *cut |= end == End::Horizon && !settles;
        Ok(end == End::Arrived || (end == End::Horizon && settles))
    }

    fn runs(mut self, runs: u64) -> Result<Tally> {
        let (network, spec) = (self.network, &self.network.spec);
        let mut tally = Tally::default();
        for _ in 0..runs {
            let (mut survivors, mut cut) = (0u32, false);
            for _ in 0..spec.walks {
                self.begin();
                if self.succeeds(&network.in_sum, spec.checkpoint, &mut cut)? {
                    if survivors == 0 && !self.succeeds(&network.away, 0, &mut cut)? {
                        break;
                    }
                    survivors += 1;
                }
            }
            tally.record((f64::from(survivors) / f64::from(spec.walks)).ln());
            tally.cut += u64::from(cut);
        }
        tally.transitions = self.steps;
        tally.finish()
    }

    /// A first passage to a level, forwards, is the reversed walk's last step down from it.
    fn path(mut self, levels: &[i32], successes: u64, steps: u64) -> Result<MeanPath> {
        let (network, nodes) = (self.network, self.state.len() - 1);
        let (counted, floor) = match network.spec.settles {
            true => (&network.in_sum, levels[0] - 1),
            false => (&network.away, 0),
        };
        let mut seen = vec![self.state.clone(); levels.len()];
        let mut path = MeanPath {
            successes: 0,
            lengths: vec![vec![0.0; nodes]; levels.len()],
        };
        while path.successes < successes && self.steps < steps {
            let mut watch = |hop: Hop, state: &[i32], sum: i32| {
                if hop.jobs * network.in_sum[hop.from] > network.in_sum[hop.to]
                    && let Ok(at) = levels.binary_search(&sum)
                {
                    seen[at].copy_from_slice(state);
                    seen[at][hop.from] += 1;
                    seen[at][hop.to] -= 1;
                }
            };
            let first = self.begin();
            watch(first, &self.state, network.spec.goal.level);
            if self.descend(counted, floor, watch)? == End::Arrived {
                path.successes += 1;
                let states = seen.iter().flat_map(|state| &state[..nodes]);
                for (mean, &length) in path.lengths.iter_mut().flatten().zip(states) {
                    *mean += (f64::from(length) - *mean) / path.successes as f64;
                }
            }
        }
        Ok(path)
    }
}
