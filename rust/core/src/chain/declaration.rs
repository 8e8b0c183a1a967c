//! A chain as plain data, as the library declares it.

use serde::Deserialize;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    Length,
    /// The phase of an environment, or how many of its copies are in one phase.
    Phase,
    Copies,
    /// The jobs in one phase of service.
    InService,
    /// The served jobs that wait for room at one node, and the order of all that wait for it.
    Blocked,
    Order,
    Latch,
}

#[derive(Debug, Clone, Deserialize)]
pub struct Coordinate {
    pub kind: Kind,
    pub node: usize,
    /// The coordinate lies between 0 and this, which is `i32::MAX` if none is declared.
    #[serde(deserialize_with = "unbounded")]
    pub bound: i32,
    /// The node whose length sets a latch, or keeps jobs blocked.
    pub watch: Option<usize>,
}

fn unbounded<'de, D: serde::Deserializer<'de>>(from: D) -> Result<i32, D::Error> {
    Ok(Option::deserialize(from)?.unwrap_or(i32::MAX))
}

/// `low` ≤ `form` ≤ `high`, for a linear form of the state.
#[derive(Debug, Clone, Deserialize)]
pub struct Condition {
    pub form: Vec<(usize, i64)>,
    pub low: Option<i64>,
    pub high: Option<i64>,
}

impl Condition {
    #[inline]
    pub fn value(&self, state: &[i32]) -> i64 {
        let term = |&(at, weight): &(usize, i64)| weight * i64::from(state[at]);
        self.form.iter().map(term).sum()
    }

    #[inline]
    pub fn holds(&self, state: &[i32]) -> bool {
        let value = self.value(state);
        self.low.is_none_or(|low| value >= low) && self.high.is_none_or(|high| value <= high)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Tag {
    Arrival,
    Transfer,
    Exit,
    Abandon,
    Phase,
}

/// In any state, the shares of a case's transitions whose guards hold add up to 1.
#[derive(Debug, Clone, Deserialize)]
pub struct Transition {
    pub share: f64,
    pub guards: Vec<Condition>,
    pub edits: Vec<(u32, i32)>,
    pub event: Tag,
    pub to: Option<usize>,
    pub lost: f64,
}

#[derive(Debug, Clone, Deserialize)]
pub struct Case {
    pub rate: f64,
    pub transitions: Vec<Transition>,
}

/// min(`coordinate` + `offset`, `most`) − Σ `less`, and at least 0.
#[derive(Debug, Clone, Deserialize)]
pub struct Count {
    pub coordinate: Option<usize>,
    pub most: i32,
    pub offset: i32,
    pub less: Vec<usize>,
}

impl Count {
    #[inline(always)]
    pub fn of(&self, state: &[i32]) -> i32 {
        let capped = |at: usize| (state[at] + self.offset).min(self.most);
        let count = self.coordinate.map_or(self.most, capped);
        (self.less.iter().fold(count, |left, &at| left - state[at])).max(0)
    }

    pub fn reads(&self) -> impl Iterator<Item = usize> {
        self.coordinate.into_iter().chain(self.less.iter().copied())
    }
}

/// A clock runs at `speed` while `coordinate` is at least `threshold`.
#[derive(Debug, Clone, Copy, Deserialize)]
pub struct Override {
    pub coordinate: usize,
    pub threshold: i32,
    pub speed: f64,
}

impl Override {
    #[inline(always)]
    pub fn holds(&self, state: &[i32]) -> bool {
        state[self.coordinate] >= self.threshold
    }
}

/// A factor for each value of `coordinate`; the last holds beyond.
#[derive(Debug, Clone, Deserialize)]
pub struct Table {
    pub coordinate: usize,
    pub factors: Vec<f64>,
}

/// It rings at the rate of its case, times its count, its speed and its tables' factors.
#[derive(Debug, Clone, Deserialize)]
pub struct Clock {
    pub node: usize,
    pub cases: Vec<Case>,
    /// The coordinate that numbers the case, where there are several.
    pub selector: Option<usize>,
    pub count: Option<Count>,
    pub speed: f64,
    /// The first that holds replaces the speed.
    pub overrides: Vec<Override>,
    pub tables: Vec<Table>,
}

/// `coordinate` becomes 1 when `watch` holds at least `on` jobs, and 0 at `off` or fewer.
#[derive(Debug, Clone, Copy, Deserialize)]
pub struct Latch {
    pub coordinate: usize,
    pub watch: usize,
    pub on: i32,
    pub off: i32,
}

impl Latch {
    /// Its value once the watched node has this length.
    #[inline(always)]
    pub fn after(&self, value: i32, length: i32) -> i32 {
        i32::from(length >= self.on) | (value & i32::from(length > self.off))
    }
}

/// Part of the law of a start: each copy takes one of the `outcomes`, which are a
/// probability, a coordinate, and what is added to it.
#[derive(Debug, Clone, Deserialize)]
pub struct Draw {
    pub copies: Count,
    pub outcomes: Vec<(f64, usize, i32)>,
}

impl Draw {
    /// Only the lengths of `state` are read.
    #[inline]
    pub fn copies(&self, state: &[i32]) -> i32 {
        self.copies.of(state)
    }
}

#[derive(Debug, Clone, Default, Deserialize)]
pub struct Declaration {
    /// The lengths come first, in the order of their nodes.
    pub coordinates: Vec<Coordinate>,
    /// In the order of their nodes.
    pub clocks: Vec<Clock>,
    pub latches: Vec<Latch>,
    pub draws: Vec<Draw>,
    /// What holds in every state, beyond the bounds of single coordinates.
    pub limits: Vec<Condition>,
}

impl Declaration {
    /// Whether all that is used as an index is in range; the library has checked the meaning.
    pub(super) fn is_well_formed(&self, nodes: usize) -> bool {
        let exists = |at: usize| at < self.coordinates.len();
        let is_node = |at: usize| at < nodes;
        let fits = |each: &Condition| each.form.iter().all(|&(at, _)| exists(at));
        let transition_fits = |each: &Transition| {
            each.guards.iter().all(fits)
                && each.edits.iter().all(|&(at, _)| exists(at as usize))
                && (each.to).map_or(!matches!(each.event, Tag::Arrival | Tag::Transfer), is_node)
        };
        let clock_fits = |clock: &Clock| {
            let last_case = clock.selector.map_or(Some(0), |at| {
                self.coordinates.get(at).map(|phase| phase.bound as usize)
            });
            let table_fits = |table: &Table| exists(table.coordinate) && !table.factors.is_empty();
            is_node(clock.node)
                && last_case.is_some_and(|last| last + 1 == clock.cases.len())
                && clock.count.iter().flat_map(Count::reads).all(exists)
                && clock.overrides.iter().all(|rule| exists(rule.coordinate))
                && clock.tables.iter().all(table_fits)
                && (clock.cases.iter()).all(|case| case.transitions.iter().all(transition_fits))
        };
        let draw_fits = |draw: &Draw| {
            draw.copies.reads().all(is_node)
                && !draw.outcomes.is_empty()
                && draw.outcomes.iter().all(|&(_, at, _)| exists(at))
        };
        (self.coordinates.iter()).all(|each| is_node(each.node) && each.watch.is_none_or(is_node))
            && self.clocks.iter().all(clock_fits)
            && self.clocks.is_sorted_by_key(|clock| clock.node)
            && (self.latches.iter()).all(|each| exists(each.coordinate) && is_node(each.watch))
            && self.draws.iter().all(draw_fits)
            && self.limits.iter().all(fits)
    }
}
