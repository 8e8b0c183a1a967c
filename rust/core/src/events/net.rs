//! The network, apart from when its arrivals come.

use serde::Deserialize;

use super::law::{Discrete, Law, choice};
use crate::alias::Alias;
use crate::error::{Error, Result, require};
use crate::random::Stream;

/// Times this close, as a share of the clock, are one instant: a thousand roundings of a double.
const TIE_OF_CLOCK: f64 = 1.0 / (1u64 << 42) as f64;
/// And so are times this close as a share of the shortest service, which is far too little to
/// change a probability. It covers the rounding from before the origin of time last moved.
const TIE_OF_SERVICE: f64 = 1.0 / (1u64 << 24) as f64;

/// Where jobs go after a node, given as pairs of a node, or none for the way out, and a share.
#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "Vec<(Option<usize>, f64)>")]
pub struct Routes {
    pub shares: Vec<(Option<usize>, f64)>,
    table: Alias<Option<usize>>,
}

impl TryFrom<Vec<(Option<usize>, f64)>> for Routes {
    type Error = Error;

    fn try_from(shares: Vec<(Option<usize>, f64)>) -> Result<Self> {
        let table = choice(shares.iter().map(|route| route.1))?.map(|at| shares[at].0);
        Ok(Self { shares, table })
    }
}

impl Routes {
    #[inline(always)]
    pub fn sample(&self, stream: &mut Stream) -> Option<usize> {
        match self.shares[..] {
            [(only, _)] => only,
            _ => *self.table.draw(stream),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Discipline {
    Fifo,
    Priority,
    Drr { quanta: Vec<f64> },
}

#[derive(Debug, Clone, Copy, Deserialize)]
pub struct Breakdown {
    pub failure_rate: f64,
    pub repair_rate: f64,
}

/// A link or a server.
#[derive(Debug, Clone, Deserialize)]
pub struct Node {
    /// The bandwidth of a link, or the service rate of one server.
    pub rate: f64,
    pub is_link: bool,
    pub law: Law,
    pub servers: u32,
    /// Factors on `rate` with 1, 2, … jobs; empty for none.
    pub speeds: Vec<f64>,
    pub capacity: u32,
    /// Infinite for none.
    pub buffer: f64,
    /// When it is full, jobs from other nodes wait there.
    pub blocks: bool,
    pub abandon_rate: f64,
    pub breakdown: Option<Breakdown>,
    pub discipline: Discipline,
    pub delay: f64,
    pub routes: Routes,
    #[serde(skip)]
    pub pool: Option<usize>,
    /// The triggers that watch this node.
    #[serde(skip)]
    pub(super) watchers: Vec<usize>,
    /// The triggers that act on it, each with the rate that it sets, or none for a pause.
    #[serde(skip)]
    pub(super) rules: Vec<(usize, Option<f64>)>,
    #[serde(skip)]
    pub(super) can_pause: bool,
    /// A change in what it holds matters to a pool, a trigger or its own speed.
    #[serde(skip)]
    pub(super) is_entangled: bool,
}

/// What the jobs of one source are like.
#[derive(Debug, Clone, Deserialize)]
pub struct Flow {
    pub path: Vec<u32>,
    /// After the first node of `path`, its jobs follow the routes.
    pub routed: bool,
    pub priority: u8,
    pub sizes: Discrete,
    pub batch: Discrete,
}

/// A memory that nodes share.
#[derive(Debug, Clone, Deserialize)]
pub struct Pool {
    pub nodes: Vec<usize>,
    /// It counts sizes, not jobs.
    pub by_size: bool,
    pub limit: f64,
    /// A node takes a job only while it holds less than this times what is free.
    pub alpha: Option<f64>,
}

/// Goes on when `watch` holds at least `high`, and off when it holds at most `low`. Slowdown
/// rules and pauses are both this, and those with the same marks share one.
#[derive(Debug, Clone, Deserialize)]
pub struct Trigger {
    pub watch: usize,
    pub by_size: bool,
    pub high: f64,
    pub low: f64,
    /// Until its targets learn of a change.
    pub delay: f64,
    /// Nodes, each with its rate while the trigger is on, or with none for a pause.
    pub targets: Vec<(usize, Option<f64>)>,
}

#[derive(Debug, Clone, Deserialize)]
pub struct NetSpec {
    pub nodes: Vec<Node>,
    pub flows: Vec<Flow>,
    pub pools: Vec<Pool>,
    pub triggers: Vec<Trigger>,
}

#[derive(Debug, Clone)]
pub struct Net {
    pub nodes: Vec<Node>,
    pub flows: Vec<Flow>,
    pub pools: Vec<Pool>,
    pub triggers: Vec<Trigger>,
    /// The least mean time of a service.
    pub shortest: f64,
    /// One more than the last priority in use.
    pub(super) classes: usize,
}

impl Net {
    pub fn new(spec: NetSpec) -> Result<Self> {
        validate(&spec)?;
        let mut nodes = spec.nodes;
        for (at, pool) in spec.pools.iter().enumerate() {
            (pool.nodes.iter()).for_each(|&node| nodes[node].pool = Some(at));
        }
        for (at, trigger) in spec.triggers.iter().enumerate() {
            nodes[trigger.watch].watchers.push(at);
            for &(node, rate) in &trigger.targets {
                nodes[node].rules.push((at, rate));
                nodes[node].can_pause |= rate.is_none();
            }
        }
        for node in &mut nodes {
            node.is_entangled =
                node.pool.is_some() || !node.watchers.is_empty() || !node.speeds.is_empty();
        }
        let least = |values: &mut dyn Iterator<Item = f64>| values.fold(f64::INFINITY, f64::min);
        let size = least(&mut spec.flows.iter().map(|flow| flow.sizes.least()));
        let time = |node: &Node| if node.is_link { size } else { 1.0 } / node.rate;
        let priorities = spec.flows.iter().map(|flow| usize::from(flow.priority));
        Ok(Self {
            shortest: least(&mut nodes.iter().map(time)),
            classes: priorities.max().unwrap_or(0) + 1,
            nodes,
            flows: spec.flows,
            pools: spec.pools,
            triggers: spec.triggers,
        })
    }

    /// How far rounding may have moved two times near `now` apart. Closer ones coincide.
    #[inline(always)]
    pub fn tie(&self, now: f64) -> f64 {
        self.shortest * TIE_OF_SERVICE + now * TIE_OF_CLOCK
    }
}

fn validate(spec: &NetSpec) -> Result<()> {
    let paths = spec.flows.iter().flat_map(|flow| &flow.path);
    let routes = spec.nodes.iter().flat_map(|node| &node.routes.shares);
    let targets = spec.triggers.iter().flat_map(|trigger| &trigger.targets);
    let mut named = (paths.map(|&node| node as usize))
        .chain(routes.filter_map(|route| route.0))
        .chain(spec.pools.iter().flat_map(|pool| pool.nodes.clone()))
        .chain(spec.triggers.iter().map(|trigger| trigger.watch))
        .chain(targets.map(|target| target.0));
    require(
        named.all(|node| node < spec.nodes.len()),
        "the network names a node that does not exist",
    )?;
    require(
        (spec.flows.iter()).all(|flow| !flow.path.is_empty() && flow.priority < 64),
        "a flow needs a path, and a priority below 64",
    )?;
    require(
        !spec.flows.is_empty() && spec.nodes.iter().all(|node| node.rate > 0.0),
        "a network needs a flow, and each node a positive rate",
    )
}
