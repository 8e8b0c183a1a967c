//! Clocks and their transitions, laid out for the inner loops.

use std::ops::Range;

use super::declaration::{self, Condition, Count, Latch, Override, Table, Tag};

/// What happens in a transition.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Event {
    /// Jobs arrive from outside.
    Arrival { to: usize },
    /// A job ends its service and is routed to a node, perhaps the same one.
    Transfer { from: usize, to: usize },
    /// A job ends its service and leaves the network.
    Exit { from: usize },
    /// A waiting job gives up.
    Abandon { from: usize },
    /// An environment or a job in service changes its phase.
    Phase { node: usize },
}

impl Event {
    /// The node that a job leaves and the node that it tries to enter; `None` is the outside.
    pub fn route(self) -> (Option<usize>, Option<usize>) {
        match self {
            Self::Arrival { to } => (None, Some(to)),
            Self::Transfer { from, to } => (Some(from), Some(to)),
            Self::Exit { from } | Self::Abandon { from } => (Some(from), None),
            Self::Phase { .. } => (None, None),
        }
    }
}

/// A condition on one coordinate, which takes a single comparison.
#[derive(Debug, Clone, Copy)]
struct Interval {
    at: u32,
    low: i32,
    span: u32,
}

impl Interval {
    const ALWAYS: Self = Self {
        at: 0,
        low: 0,
        span: u32::MAX,
    };

    fn of(guard: &Condition) -> Option<Self> {
        let [(at, 1)] = guard.form[..] else {
            return None;
        };
        let low = i32::try_from(guard.low.unwrap_or(0)).ok()?;
        let span = guard.high.unwrap_or(i32::MAX.into()) - i64::from(low);
        let (at, span) = (at as u32, u32::try_from(span).ok()?);
        Some(Self { at, low, span })
    }

    #[inline(always)]
    fn holds(&self, state: &[i32]) -> bool {
        state[self.at as usize].wrapping_sub(self.low) as u32 <= self.span
    }
}

/// A fixed change of the state. It may be none: a lost arrival, or a job routed to its own node.
#[derive(Debug, Clone)]
pub struct Transition {
    pub id: u32,
    pub clock: u32,
    pub event: Event,
    /// A job finds its destination full.
    pub lost: bool,
    /// Per unit of its clock's pace.
    pub(super) rate: f64,
    /// Most transitions have no other guard.
    guard: Interval,
    further: Box<[Condition]>,
    edits: Box<[(u32, i32)]>,
    /// Those that it may trip, each with its change to the length that they watch.
    pub(super) latches: Box<[(Latch, i32)]>,
}

impl Transition {
    /// `watchers` lists the latches on each coordinate.
    pub(super) fn new(
        declared: declaration::Transition,
        (id, clock, node): (usize, usize, usize),
        case_rate: f64,
        watchers: &[Vec<Latch>],
    ) -> Self {
        let (from, to) = (node, declared.to.unwrap_or(node));
        let mut further = declared.guards;
        let simple = further.iter().position(|each| Interval::of(each).is_some());
        let guard = simple.and_then(|at| Interval::of(&further.remove(at)));
        let watching = |&(at, change): &(u32, i32)| {
            (watchers[at as usize].iter()).map(move |&latch| (latch, change))
        };
        Self {
            id: id as u32,
            clock: clock as u32,
            event: match declared.event {
                Tag::Arrival => Event::Arrival { to },
                Tag::Transfer => Event::Transfer { from, to },
                Tag::Exit => Event::Exit { from },
                Tag::Abandon => Event::Abandon { from },
                Tag::Phase => Event::Phase { node },
            },
            lost: declared.lost > 0.0,
            rate: case_rate * declared.share,
            guard: guard.unwrap_or(Interval::ALWAYS),
            further: further.into(),
            latches: declared.edits.iter().flat_map(watching).collect(),
            edits: declared.edits.into(),
        }
    }

    /// What it adds to which coordinate, latches aside. No coordinate appears twice.
    #[inline(always)]
    pub fn edits(&self) -> &[(u32, i32)] {
        &self.edits
    }

    /// Whether it changes a length that a latch watches.
    #[inline(always)]
    pub fn may_trip(&self) -> bool {
        !self.latches.is_empty()
    }

    #[inline(always)]
    pub fn is_enabled(&self, state: &[i32]) -> bool {
        self.guard.holds(state) && (self.further.is_empty() || self.passes_further(state))
    }

    #[inline(never)]
    fn passes_further(&self, state: &[i32]) -> bool {
        self.further.iter().all(|guard| guard.holds(state))
    }

    /// The coordinates that its guards read.
    pub(super) fn reads(&self) -> impl Iterator<Item = usize> {
        let first = (self.guard.span != u32::MAX).then_some(self.guard.at as usize);
        let further = self.further.iter().flat_map(|guard| &guard.form);
        first.into_iter().chain(further.map(|&(at, _)| at))
    }

    pub fn is_guarded(&self) -> bool {
        self.reads().next().is_some()
    }

    /// The node that loses a job and the node that gains one.
    pub fn ends(&self) -> (Option<usize>, Option<usize>) {
        let (from, to) = self.event.route();
        (from, to.filter(|_| !self.lost))
    }
}

/// The transitions among which a clock chooses, and the sum of the rates of those enabled.
#[derive(Debug, Clone)]
pub(super) struct Case {
    pub transitions: Range<usize>,
    pub rate: f64,
}

/// Transitions whose rates have one factor in common that depends on the state: the *pace*.
#[derive(Debug, Clone)]
pub struct Clock {
    pub node: usize,
    pub count: Option<Count>,
    pub speed: f64,
    pub overrides: Box<[Override]>,
    pub tables: Box<[Table]>,
    pub(super) selector: Option<usize>,
    pub(super) cases: Box<[Case]>,
}

impl Clock {
    #[inline(always)]
    pub fn pace(&self, state: &[i32]) -> f64 {
        match &self.count {
            Some(count) => f64::from(count.of(state)) * self.unit_pace(state),
            None => self.unit_pace(state),
        }
    }

    /// The pace at a count of 1, such as that of one busy server.
    #[inline(always)]
    pub fn unit_pace(&self, state: &[i32]) -> f64 {
        let mut pace = self.speed;
        for rule in self.overrides.iter().rev() {
            pace = if rule.holds(state) { rule.speed } else { pace };
        }
        for table in &self.tables {
            pace *= table.factors[(state[table.coordinate] as usize).min(table.factors.len() - 1)];
        }
        pace
    }

    #[inline(always)]
    pub(super) fn case(&self, state: &[i32]) -> &Case {
        &self.cases[self.selector.map_or(0, |at| state[at] as usize)]
    }

    /// The rate at which it rings.
    #[inline(always)]
    pub fn rate(&self, state: &[i32]) -> f64 {
        self.pace(state) * self.case(state).rate
    }

    /// The coordinates that this rate depends on.
    pub fn reads(&self) -> impl Iterator<Item = usize> {
        (self.count.iter().flat_map(Count::reads))
            .chain(self.overrides.iter().map(|rule| rule.coordinate))
            .chain(self.tables.iter().map(|table| table.coordinate))
            .chain(self.selector)
    }

    /// The numbers of all its transitions.
    pub fn transitions(&self) -> Range<usize> {
        self.cases[0].transitions.start..self.cases[self.cases.len() - 1].transitions.end
    }
}
