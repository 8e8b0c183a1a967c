//! Samples the states that a guide's walks pass through, and how well those walks do.

use serde::{Deserialize, Serialize};

use super::tree::{Observer, Particle, follow};
use super::walk::{Site, Walk};
use super::{Guide, SHARDS, exploring};
use crate::budget::Budget;
use crate::control::Control;
use crate::error::{Result, require};
use crate::random::Stream;
use crate::states::States;
use crate::tally::Tally;

/// A neighbour is kept if its V is this far below its lookahead, as this many draws at most.
const SURPLUS: f64 = 0.4;
const MOST_NEIGHBOUR_WEIGHT: f64 = 5.0;
/// The fewest walks of a shard: its explorers start from the states that its others have met.
const LEAST_SHARD: usize = 24;

/// A state to start from, with the logarithm of its probability within its group.
#[derive(Debug, Clone, Deserialize)]
pub struct Origin {
    pub state: Vec<i32>,
    pub log_share: f64,
}

impl Origin {
    /// Each one's share of the hits, as the guide sees it, on a scale where the greatest is 1.
    pub(super) fn odds(origins: &[Self], walk: &mut Walk) -> Vec<f64> {
        let log_odds = |origin: &Self| origin.log_share + walk.enter(&origin.state).lookahead();
        let logs: Vec<f64> = origins.iter().map(log_odds).collect();
        let best = logs.iter().copied().fold(f64::MIN, f64::max);
        logs.iter().map(|value| (value - best).exp()).collect()
    }
}

#[derive(Debug, Clone, Deserialize)]
pub struct TrainingPlan {
    /// Groups of states to start from, taken in turn.
    pub origins: Vec<Vec<Origin>>,
    /// States that are known to matter, wherever the guide's own walks go.
    pub landmarks: Vec<Vec<i32>>,
    /// Walks from the origins that never split; they are the trials.
    pub trials: usize,
    /// Trees from the origins, which go where the trials miss weight.
    pub trees: usize,
    /// Walks from places that the others shun, which look for other ways to the goal.
    pub explorers: usize,
    /// Looks at the neighbours of the sampled states, per draw of those.
    pub neighbours: f64,
    pub backlog_nodes: Vec<usize>,
    pub most_backlog: f64,
    /// The most plain steps before an explorer starts.
    pub most_roaming: f64,
    pub states_per_walk: usize,
    /// A tree gives one state per this many steps, so a large one gives many.
    pub tree_spacing: f64,
    /// Of a walk that never splits, and of a tree.
    pub max_steps: u64,
    pub max_tree_steps: u64,
    /// The time that a tree has.
    pub horizon: Option<f64>,
}

/// One walk from an origin.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Trial {
    pub group: usize,
    /// The logarithm of its likelihood ratio, discount included; `None` unless it got there.
    pub log_weight: Option<f64>,
    pub steps: u64,
    /// It was cut off; one that meets a dead end is not.
    pub is_trapped: bool,
    /// The sum of a walk's mean holding times.
    pub time: f64,
}

#[derive(Debug)]
pub struct TrainingSet {
    pub trials: Vec<Trial>,
    /// Per group of origins.
    pub trees: Vec<Tally>,
    pub steps: u64,
    pub states: States,
    /// How often each state was drawn.
    pub counts: Vec<f64>,
    /// How many of those draws came from walks that never ended.
    pub trapped: Vec<f64>,
}

/// Keeps evenly spaced states of a walk whose length is not known beforehand.
struct Spaced {
    wanted: usize,
    width: usize,
    stride: u64,
    countdown: u64,
    states: Vec<i32>,
    scores: f64,
}

impl Observer for Spaced {
    #[inline]
    fn visit(&mut self, walk: &Walk, site: &Site, _: &mut Particle) {
        if self.countdown > 0 {
            self.countdown -= 1;
        } else if site.exits > 0 {
            if self.states.len() >= 8 * self.wanted * self.width {
                let halved = self.states.chunks_exact(self.width).step_by(2).flatten();
                self.states = halved.copied().collect();
                self.stride *= 2;
            }
            self.states.extend_from_slice(walk.state(site));
            self.countdown = self.stride - 1;
        }
    }

    fn hit(
        &mut self,
        _: &[i32],
        particle: &Particle,
        _: &mut Stream,
        _: &mut Budget,
    ) -> Result<()> {
        self.scores += particle.score;
        Ok(())
    }
}

struct Sampler<'a> {
    walk: Walk<'a>,
    plan: &'a TrainingPlan,
    stream: Stream,
    control: &'a Control,
    spaced: Spaced,
    found: TrainingSet,
    trees: Vec<Tree>,
}

/// How one tree ended.
struct Tree {
    group: usize,
    log_value: f64,
    steps: u64,
    is_cut: bool,
}

pub fn sample(
    guide: &Guide,
    plan: &TrainingPlan,
    mut stream: Stream,
    control: &Control,
) -> Result<TrainingSet> {
    let width = guide.chain.width();
    let origins = plan.origins.iter().flatten().map(|origin| &origin.state);
    require(
        !plan.origins.is_empty()
            && plan.origins.iter().all(|group| !group.is_empty())
            && origins
                .chain(&plan.landmarks)
                .all(|state| state.len() == width)
            && plan.backlog_nodes.iter().all(|&at| at < guide.chain.len()),
        "training needs origins and nodes of its own chain",
    )?;
    let walks = plan.trials + plan.trees + plan.explorers;
    let count = (walks / LEAST_SHARD).clamp(1, SHARDS);
    let streams: Vec<Stream> = (0..count).map(|_| stream.fork()).collect();
    let odds = |origins: &Vec<Origin>| Origin::odds(origins, &mut Walk::new(guide));
    let odds: Vec<_> = plan.origins.iter().map(odds).collect();
    let shards = control.map(count, |at| {
        let mut sampler = Sampler::new(guide, plan, streams[at].clone(), control);
        sampler.walk_from_origins(&odds, at, count)?;
        sampler.explore((at..plan.explorers).step_by(count))?;
        sampler.add_neighbours()?;
        Ok((sampler.found, sampler.trees))
    });
    let mut all = TrainingSet::new(width, plan.origins.len());
    for shard in shards {
        let (found, trees) = shard?;
        all.absorb(found, &trees);
    }
    Ok(all)
}

impl TrainingSet {
    fn new(width: usize, groups: usize) -> Self {
        Self {
            trials: Vec::new(),
            trees: vec![Tally::default(); groups],
            steps: 0,
            states: States::new(width),
            counts: Vec::new(),
            trapped: Vec::new(),
        }
    }

    fn absorb(&mut self, other: Self, trees: &[Tree]) {
        for (id, (&draws, &trapped)) in (0..).zip(other.counts.iter().zip(&other.trapped)) {
            self.add(other.states.get(id), draws, trapped);
        }
        for tree in trees {
            let tally = &mut self.trees[tree.group];
            tally.record(tree.log_value);
            tally.transitions += tree.steps;
            tally.cut += u64::from(tree.is_cut);
        }
        self.trials.extend(other.trials);
        self.steps += other.steps;
    }

    fn add(&mut self, state: &[i32], draws: f64, trapped: f64) {
        let (id, _) = self.states.insert(state);
        self.counts.resize(self.states.len(), 0.0);
        self.counts[id as usize] += draws;
        self.trapped.resize(self.states.len(), 0.0);
        self.trapped[id as usize] += trapped;
    }
}

impl<'a> Sampler<'a> {
    fn new(guide: &'a Guide, plan: &'a TrainingPlan, stream: Stream, control: &'a Control) -> Self {
        let width = guide.chain.width();
        Self {
            walk: Walk::new(guide),
            plan,
            stream,
            control,
            spaced: Spaced {
                wanted: plan.states_per_walk.max(1),
                width,
                stride: 1,
                countdown: 0,
                states: Vec::new(),
                scores: 0.0,
            },
            found: TrainingSet::new(width, 0),
            trees: Vec::new(),
        }
    }

    fn explore(&mut self, turns: impl Iterator<Item = usize>) -> Result<()> {
        for turn in turns {
            let (walk, visited) = (&mut self.walk, &self.found.states);
            let site = exploring::start(walk, self.plan, visited, turn, &mut self.stream);
            self.unsplit(site, 0)?;
        }
        Ok(())
    }

    /// The walks of one of `count` shards. Within a group, an origin is drawn by its `odds`.
    fn walk_from_origins(&mut self, odds: &[Vec<f64>], shard: usize, count: usize) -> Result<()> {
        let plan = self.plan;
        for (group, (origins, odds)) in plan.origins.iter().zip(odds).enumerate() {
            let total: f64 = odds.iter().sum();
            if total == 0.0 {
                continue;
            }
            let turns = (group..plan.trials + plan.trees).step_by(plan.origins.len());
            for turn in turns.skip(shard).step_by(count) {
                let drawn = self.stream.choose(odds.iter().copied(), total);
                let site = self.walk.enter(&origins[drawn].state);
                let log_start = origins[drawn].log_share + (total / odds[drawn]).ln();
                if turn < plan.trials {
                    let mut trial = self.unsplit(site, group)?;
                    trial.log_weight = trial.log_weight.map(|value| value + log_start);
                    self.found.trials.push(trial);
                } else {
                    self.tree(site, group, log_start)?;
                }
            }
        }
        Ok(())
    }

    fn tree(&mut self, site: Site, group: usize, log_start: f64) -> Result<()> {
        let mut budget = Budget::new(self.plan.max_tree_steps, self.control);
        let (walk, stream, spaced) = (&mut self.walk, &mut self.stream, &mut self.spaced);
        spaced.stride = (self.plan.tree_spacing as u64 / 2).max(1);
        spaced.countdown = stream.below(spaced.stride as usize) as u64;
        let horizon = self.plan.horizon;
        let time = horizon.unwrap_or(f64::INFINITY);
        follow(walk, site, time, stream, &mut budget, spaced)?;
        let log_leeway = walk.guide.problem.discount * horizon.unwrap_or(0.0);
        let scores = std::mem::take(&mut spaced.scores);
        self.trees.push(Tree {
            group,
            log_value: log_start + site.value + log_leeway + scores.ln(),
            steps: budget.steps,
            is_cut: budget.is_spent(),
        });
        let share = spaced.stride as f64 / self.plan.tree_spacing;
        self.keep(budget.steps, share, false)
    }

    /// A V that is far too low at one state keeps every walk out of it, and so stays too
    /// low. Such a state counts as often as the walks would have come, had they known.
    fn add_neighbours(&mut self) -> Result<()> {
        for (id, count) in self.found.counts.clone().into_iter().enumerate() {
            for _ in 0..(count * self.plan.neighbours + self.stream.uniform()) as usize {
                let site = self.walk.enter(self.found.states.get(id as u32));
                if site.exits == 0 {
                    break;
                }
                let way = self.stream.below(site.exits as usize);
                let chance = self.walk.chance(&site, way) * f64::from(site.exits);
                let (next, _) = self.walk.take(&site, way);
                let surplus = next.lookahead() - next.value;
                if surplus > SURPLUS {
                    let draws = chance * surplus.exp() / self.plan.neighbours;
                    let state = self.walk.state(&next);
                    self.found.add(state, draws.min(MOST_NEIGHBOUR_WEIGHT), 0.0);
                }
                self.found.steps += 2;
            }
            if id.is_multiple_of(256) {
                self.control.check()?;
            }
        }
        Ok(())
    }

    fn unsplit(&mut self, mut site: Site, group: usize) -> Result<Trial> {
        let mut budget = Budget::new(self.plan.max_steps, self.control);
        let mut log_weight = site.value;
        let mut particle = Particle {
            score: 1.0,
            time: 0.0,
            mark: 0,
        };
        while site.exits > 0 && budget.spend()? {
            self.spaced.visit(&self.walk, &site, &mut particle);
            particle.time += 1.0 / site.pace;
            let (next, factor) = self.walk.step(&site, self.stream.uniform());
            site = next;
            particle.score *= factor;
            if !(1e-100..1e100).contains(&particle.score) {
                log_weight += std::mem::replace(&mut particle.score, 1.0).ln();
            }
        }
        let (spaced, found) = (&self.spaced, &mut self.found);
        // The first state always counts: it stands for an origin, and few other walks pass there.
        if let Some(first) = spaced.states.get(..spaced.width) {
            found.add(first, 1.0, f64::from(site.exits > 0));
        }
        let share = (self.plan.states_per_walk * spaced.width) as f64 / spaced.states.len() as f64;
        self.keep(budget.steps, share, site.exits > 0)?;
        Ok(Trial {
            group,
            log_weight: (self.walk.is_goal(&site)).then(|| log_weight + particle.score.ln()),
            steps: budget.steps,
            is_trapped: site.exits > 0,
            time: particle.time,
        })
    }

    /// Adds this share of the states in hand to the sample.
    fn keep(&mut self, steps: u64, share: f64, is_trapped: bool) -> Result<()> {
        let (spaced, found) = (&mut self.spaced, &mut self.found);
        for state in spaced.states.chunks_exact(spaced.width) {
            if self.stream.uniform() < share {
                found.add(state, 1.0, f64::from(is_trapped));
            }
        }
        (spaced.stride, spaced.countdown) = (1, 0);
        spaced.states.clear();
        found.steps += steps;
        self.control.check()
    }
}
