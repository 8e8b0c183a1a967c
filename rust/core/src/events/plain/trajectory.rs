//! A network and its sources, run together event by event.

use serde::Deserialize;

use super::meter::{Meter, Quantity};
use super::{Course, FRESH_CLOCK, Score};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::events::state::earlier;
use crate::events::{Hooks, Packet, Sources, State, Traffic};

/// A millisecond or two.
const STEPS_BETWEEN_CHECKS: u64 = 1 << 16;
/// At 48 bytes each, in queues that grow by doubling, these take up to 400 MB.
const MOST_JOBS: u64 = 1 << 22;
/// Stands for a span with no end; the clock must stay finite.
pub const ENDLESS: f64 = 1e300;

/// Jobs that a node holds at the start.
#[derive(Debug, Clone, Deserialize)]
pub struct Placement {
    pub node: usize,
    pub jobs: usize,
    /// What each may be: a flow, its hop there, and a weight. With none, they follow the routes.
    pub kinds: Vec<(u32, u32, f64)>,
}

#[derive(Debug, Clone, Default, Deserialize)]
pub struct Start {
    pub placements: Vec<Placement>,
    /// The nodes that are down, while all others are up; or none, to draw them.
    pub down: Option<Vec<usize>>,
}

pub struct Trajectory<'a> {
    pub state: State,
    pub meter: Meter<'a>,
    traffic: &'a Traffic,
    pub sources: Sources<'a>,
    control: &'a Control,
    /// The time since the start is this plus the state's clock.
    origin: f64,
    /// When the present stretch ends, by the state's clock.
    end: f64,
    shifted_at: u64,
    checked_at: u64,
    cycle: Cycle,
}

/// For the quantities that count steps: how things stood after the last one.
#[derive(Debug, Clone, Copy, Default)]
struct Cycle {
    is_above: bool,
    is_busy: bool,
    /// The busy cycle under way has yet to reach the threshold.
    is_armed: bool,
}

/// All that a trajectory needs to go on from a moment of its past.
pub struct Moment<'a> {
    state: State,
    sources: Sources<'a>,
    held: Vec<f64>,
    sum: f64,
    origin: f64,
    cycle: Cycle,
}

impl<'a> Trajectory<'a> {
    pub fn new(traffic: &'a Traffic, meter: Meter<'a>, control: &'a Control) -> Self {
        Self {
            state: State::new(&traffic.net),
            meter,
            traffic,
            sources: Sources::new(traffic, 0..traffic.sources.len()),
            control,
            origin: 0.0,
            end: 0.0,
            shifted_at: 0,
            checked_at: 0,
            cycle: Cycle::default(),
        }
    }

    /// Fills the nodes of a trajectory that has just restarted.
    pub fn fill(&mut self, start: &Start) {
        let (net, meter) = (&*self.traffic.net, &mut self.meter);
        if let Some(down) = &start.down {
            for node in 0..net.nodes.len() {
                self.state.set_down(net, node, down.contains(&node), meter);
            }
        }
        for Placement { node, jobs, kinds } in &start.placements {
            let weights = kinds.iter().map(|kind| kind.2);
            let total = weights.clone().sum();
            for _ in 0..*jobs {
                let kind = kinds.get(meter.stream.choose(weights.clone(), total));
                let (flow, hop, _) = *kind.unwrap_or(&(u32::MAX, 0, 0.0));
                let sizes = net.flows.get(flow as usize).map(|flow| &flow.sizes);
                let size = sizes.map_or(1.0, |sizes| sizes.sample(&mut meter.stream));
                let packet = Packet {
                    size,
                    flow,
                    hop,
                    ..Packet::default()
                };
                self.state.place(net, *node, packet, meter);
            }
        }
    }

    pub fn moment(&self) -> Moment<'a> {
        Moment {
            state: self.state.clone(),
            sources: self.sources.clone(),
            held: self.meter.held.clone(),
            sum: self.meter.sum,
            origin: self.origin,
            cycle: self.cycle,
        }
    }

    /// As `moment`, into one that has its buffers.
    pub fn save(&self, moment: &mut Moment<'a>) {
        moment.state.clone_from(&self.state);
        moment.sources.copy_from(&self.sources);
        moment.held.clone_from(&self.meter.held);
        (moment.sum, moment.origin, moment.cycle) = (self.meter.sum, self.origin, self.cycle);
    }

    /// Goes back to a moment. The random stream and the count of steps do not.
    pub fn restore(&mut self, moment: &Moment<'a>) {
        let steps = self.state.steps;
        self.state.clone_from(&moment.state);
        self.state.steps = steps;
        self.sources.copy_from(&moment.sources);
        self.meter.held.clone_from(&moment.held);
        (self.meter.sum, self.origin, self.cycle) = (moment.sum, moment.origin, moment.cycle);
        self.meter.since = self.state.now();
    }

    /// Whether `count_step` must follow every step.
    pub fn counts_steps(&self) -> bool {
        matches!(
            self.meter.quantity,
            Quantity::Crossings | Quantity::Cycles { .. }
        )
    }

    pub fn elapsed(&self) -> f64 {
        self.origin + self.state.now()
    }

    pub fn is_above(&self) -> bool {
        self.meter.sum >= self.meter.threshold
    }

    /// Whether a busy cycle, as the measure defines it, is under way.
    pub fn is_busy(&self) -> bool {
        match self.meter.quantity {
            Quantity::Cycles { of_network: false } => self.meter.sum > 0.0,
            _ => self.state.in_network() > 0,
        }
    }

    /// Runs for `span`, or until `stops` says so, which is asked after every `stride` steps.
    /// Returns whether it stopped.
    pub fn run_until(
        &mut self,
        span: f64,
        stride: u64,
        mut stops: impl FnMut(&mut Self) -> bool,
    ) -> Result<bool> {
        self.end = self.state.now() + span;
        loop {
            let is_over = self.proceed(stride);
            if self.state.steps() - self.checked_at >= STEPS_BETWEEN_CHECKS {
                self.check()?;
            }
            if is_over || stops(self) {
                return Ok(!is_over);
            }
        }
    }

    /// Lets the jobs in the network leave, while no more arrive.
    pub fn drain(&mut self) -> Result<()> {
        self.sources = Sources::new(self.traffic, []);
        if self.state.in_network() > 0 {
            self.run_until(ENDLESS, 1, |it| it.state.in_network() == 0)?;
        }
        self.sources = Sources::new(self.traffic, 0..self.traffic.sources.len());
        Ok(())
    }

    fn check(&mut self) -> Result<()> {
        self.checked_at = self.state.steps();
        if self.state.in_network() > MOST_JOBS {
            let what = format!("the network comes to hold over {MOST_JOBS} jobs at once");
            return Err(Error::TooLarge(what));
        }
        self.control.check()
    }

    /// Makes up to `steps` steps. Returns true at the end of the stretch.
    #[inline(never)]
    fn proceed(&mut self, steps: u64) -> bool {
        let net = &*self.traffic.net;
        self.meter.countdown = steps as i64;
        loop {
            let arrival = self.sources.next_time();
            if !(self.state).advance(net, earlier(arrival, self.end), &mut self.meter) {
                return false;
            }
            if arrival > self.end {
                return true;
            }
            if arrival > FRESH_CLOCK * net.shortest {
                self.refresh_clock();
            }
            let state = &mut self.state;
            let jobs = self.sources.emit(&mut self.meter, |meter, flow, size| {
                state.inject(net, flow, size, 0, meter);
            });
            // A timer without an arrival is a step too, and a batch is many.
            self.state.steps += u64::from(jobs == 0);
            self.meter.countdown -= i64::from(jobs.saturating_sub(1));
            if self.meter.is_done(arrival) {
                return false;
            }
        }
    }

    /// A shift visits every job and timer, so it waits for as many steps, while the clock allows.
    fn refresh_clock(&mut self) {
        let (now, state) = (self.state.now(), &mut self.state);
        let net = &self.traffic.net;
        let cost = state.in_network() + (self.sources.size() + net.nodes.len()) as u64;
        if state.steps() - self.shifted_at >= cost || now > 1024.0 * FRESH_CLOCK * net.shortest {
            state.shift(now);
            self.sources.shift(now);
            self.meter.shift(now);
            (self.origin, self.end) = (self.origin + now, self.end - now);
            self.shifted_at = state.steps();
        }
    }

    /// Scores the step just made, for the quantities that count steps.
    pub fn count_step(&mut self) {
        let (is_above, is_busy) = (self.is_above(), self.is_busy());
        let score = &mut self.meter.score;
        if self.meter.quantity == Quantity::Crossings {
            score.numerator += f64::from(is_above && !self.cycle.is_above);
        } else {
            let awakens = is_busy && !self.cycle.is_busy;
            score.denominator += f64::from(awakens);
            self.cycle.is_armed |= awakens;
            score.numerator += f64::from(is_above && std::mem::take(&mut self.cycle.is_armed));
        }
        (self.cycle.is_above, self.cycle.is_busy) = (is_above, is_busy);
    }
}

impl Course for Trajectory<'_> {
    fn restart(&mut self) {
        let net = &*self.traffic.net;
        self.state.reset(net);
        self.meter.reset();
        self.state.begin(net, &mut self.meter);
        self.sources.begin(&mut self.meter.stream);
        self.origin = 0.0;
        self.cycle = Cycle::default();
    }

    fn score(&mut self, span: f64) -> Result<&Score> {
        self.meter.open(self.state.now());
        if self.counts_steps() {
            self.run_until(span, 1, |it| {
                it.count_step();
                false
            })?;
        } else {
            self.run_until(span, STEPS_BETWEEN_CHECKS, |_| false)?;
        }
        self.meter.close(self.state.now(), span);
        Ok(&self.meter.score)
    }

    fn steps(&self) -> u64 {
        self.state.steps()
    }
}
