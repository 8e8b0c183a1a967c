//! Arrivals under the model's own laws.
//!
//! All Poisson sources together are one Poisson process, whose arrivals are marked with their
//! flow. Each copy of any other source has a timer of its own. Every copy begins in its long-run
//! law, unless its phase is given.

use std::sync::Arc;

use serde::Deserialize;

use super::calendar::Calendar;
use super::draws::exponential;
use super::hooks::Hooks;
use super::law::{Law, choice};
use super::net::{Flow, Net};
use crate::alias::Alias;
use crate::error::{Result, require};
use crate::random::Stream;

/// A copy looks this many changes of phase ahead for its next arrival. Then it sets a timer
/// without one, so that no step takes long.
const LOOKAHEAD: usize = 32;

/// A Poisson flow with up to this many sizes has a mark for each, so that one draw gives both.
const MARKED_SIZES: usize = 16;

/// When one copy of a source sends.
#[derive(Debug, Clone, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Process {
    Poisson {
        rate: f64,
    },
    /// A Markovian arrival process: the rates of the moves without an arrival, with a diagonal
    /// of zero, and of those with one; and the long-run law of the phase.
    Markov {
        silent: Vec<Vec<f64>>,
        arriving: Vec<Vec<f64>>,
        stationary: Vec<f64>,
    },
    Renewal {
        rate: f64,
        gaps: Law,
    },
    OnOff {
        peak: f64,
        mean_on: f64,
        mean_off: f64,
    },
    /// An index into the traces.
    Trace {
        index: usize,
    },
}

#[derive(Debug, Clone, Deserialize)]
pub struct Source {
    pub process: Process,
    pub count: usize,
    /// How many copies begin in each phase; those of `OnOff` are off, then on.
    pub start: Option<Vec<usize>>,
}

/// Recorded arrivals. With no sizes, they are drawn.
#[derive(Debug, Clone)]
pub struct Trace {
    pub gaps: Vec<f64>,
    pub sizes: Vec<f64>,
}

/// The mean stay in a phase, and the move that ends it: the next phase, and whether it sends.
type Stay = (f64, Alias<(u32, bool)>);

/// The flow of an arrival, and the size of its one job; or 0, where its jobs are yet to be drawn.
type Mark = (usize, f64);

/// One source for each flow of a net.
#[derive(Debug)]
pub struct Traffic {
    pub net: Arc<Net>,
    pub sources: Vec<Source>,
    pub traces: Vec<Trace>,
    stays: Vec<Vec<Stay>>,
}

impl Traffic {
    pub fn new(net: Arc<Net>, sources: Vec<Source>, traces: Vec<Trace>) -> Result<Self> {
        let is_known = |source: &Source| match source.process {
            Process::Trace { index } => index < traces.len(),
            _ => true,
        };
        require(
            sources.len() == net.flows.len() && sources.iter().all(is_known),
            "each flow needs one source, and each replay its trace",
        )?;
        Ok(Self {
            stays: sources.iter().map(stays).collect::<Result<_>>()?,
            net,
            sources,
            traces,
        })
    }

    /// The time of the last recorded arrival.
    pub fn replay_time(&self) -> f64 {
        let lengths = self.traces.iter().map(|trace| trace.gaps.iter().sum());
        lengths.fold(0.0, f64::max)
    }
}

fn stays(source: &Source) -> Result<Vec<Stay>> {
    let Process::Markov {
        silent, arriving, ..
    } = &source.process
    else {
        return Ok(Vec::new());
    };
    let count = silent.len();
    let stay = |(silent, arriving): (&Vec<f64>, &Vec<f64>)| {
        let rates = silent.iter().chain(arriving).copied();
        let moves = choice(rates.clone())?.map(|at| ((at % count) as u32, at >= count));
        Ok((1.0 / rates.sum::<f64>(), moves))
    };
    silent.iter().zip(arriving).map(stay).collect()
}

/// One copy of a source, as it will be when its timer rings.
#[derive(Debug, Clone, Copy, Default)]
struct Emitter {
    flow: u32,
    /// Its phase, or how much of its trace it has played.
    phase: u32,
    sends: bool,
    /// The size of its next packet; 0 where that is drawn at the arrival.
    size: f64,
    /// On and off: the time on that the next packet still needs, and what is left of this period.
    owed: f64,
    on_left: f64,
}

/// The state of some of the sources.
#[derive(Debug, Clone)]
pub struct Sources<'a> {
    traffic: &'a Traffic,
    /// The flows that have emitters.
    flows: Vec<usize>,
    emitters: Vec<Emitter>,
    /// The mean gap of all Poisson sources together, and what an arrival of theirs is.
    poisson: Option<(f64, Alias<Mark>)>,
    /// Every arrival is Poisson, and its mark says all about it.
    is_marked: bool,
    /// One slot for each emitter, and then one for the Poisson process, if there is one.
    timers: Calendar,
}

impl<'a> Sources<'a> {
    /// The sources of these flows, silent until [`begin`](Self::begin).
    pub fn new(traffic: &'a Traffic, chosen: impl IntoIterator<Item = usize>) -> Self {
        let (mut flows, mut rates, mut count) = (Vec::new(), Vec::new(), 0);
        for flow in chosen {
            let source = &traffic.sources[flow];
            if let Process::Poisson { rate } = source.process {
                let Flow { sizes, batch, .. } = &traffic.net.flows[flow];
                let rate = rate * source.count as f64;
                if batch.values == [1.0] && sizes.values.len() <= MARKED_SIZES {
                    let parts = sizes.values.iter().zip(&sizes.probabilities);
                    rates.extend(parts.map(|(&size, share)| (rate * share, (flow, size))));
                } else {
                    rates.push((rate, (flow, 0.0)));
                }
            } else {
                flows.push(flow);
                count += source.count;
            }
        }
        let total: f64 = rates.iter().map(|entry| entry.0).sum();
        Self {
            traffic,
            flows,
            is_marked: count == 0 && rates.iter().all(|(_, mark)| mark.1 > 0.0),
            emitters: vec![Emitter::default(); count],
            poisson: (total > 0.0).then(|| (1.0 / total, Alias::new(&rates))),
            timers: Calendar::new(count + usize::from(total > 0.0)),
        }
    }

    /// How many timers there are.
    pub fn size(&self) -> usize {
        self.emitters.len() + 1
    }

    /// Starts every source afresh at time 0.
    pub fn begin(&mut self, stream: &mut Stream) {
        let (traffic, mut slot) = (self.traffic, 0);
        for &flow in &self.flows {
            let source = &traffic.sources[flow];
            let counts = source.start.iter().flatten().enumerate();
            let mut phases = counts.flat_map(|(phase, &count)| std::iter::repeat_n(phase, count));
            for _ in 0..source.count {
                let emitter = &mut self.emitters[slot];
                emitter.flow = flow as u32;
                let wait = emitter.begin(traffic, phases.next(), stream);
                self.timers.set(slot, wait);
                slot += 1;
            }
        }
        if let Some((gap, _)) = self.poisson {
            self.timers.set(slot, gap * exponential(stream));
        }
    }

    /// When the next timer rings; infinite once all traces have ended.
    #[inline(always)]
    pub fn next_time(&self) -> f64 {
        self.timers.first().0
    }

    /// Rings that timer, and calls `send` with the flow and size of each job that arrives then.
    /// Returns their count, which may be 0.
    #[inline(always)]
    pub fn emit<H: Hooks>(
        &mut self,
        hooks: &mut H,
        mut send: impl FnMut(&mut H, usize, f64),
    ) -> u32 {
        let (traffic, (now, slot)) = (self.traffic, self.timers.first());
        let stream = hooks.stream();
        let (wait, flow, sends, size) = match (self.emitters.get_mut(slot), &self.poisson) {
            (Some(emitter), _) => {
                let Emitter { sends, size, .. } = *emitter;
                let wait = emitter.next_wait(traffic, stream);
                (wait, emitter.flow as usize, sends, size)
            }
            (None, Some((gap, marks))) => {
                let (flow, size) = *marks.draw(stream);
                (gap * exponential(stream), flow, true, size)
            }
            (None, None) => return 0,
        };
        self.timers.set(slot, now + wait);
        if !sends {
            return 0;
        }
        // A source that knows its next size has no batches.
        let Flow { sizes, batch, .. } = &traffic.net.flows[flow];
        let jobs = if size > 0.0 {
            1
        } else {
            batch.sample(stream) as u32
        };
        for _ in 0..jobs {
            let size = if size > 0.0 {
                size
            } else {
                sizes.sample(hooks.stream())
            };
            send(hooks, flow, size);
        }
        jobs
    }

    /// Calls `send` with the time, flow and size of each job that arrives up to `end`.
    #[inline(always)]
    pub fn emit_until(
        &mut self,
        end: f64,
        hooks: &mut impl Hooks,
        mut send: impl FnMut(f64, usize, f64),
    ) {
        if let (true, Some((gap, marks))) = (self.is_marked, &self.poisson) {
            // Copies of the clock and the stream can stay in registers.
            let (mut now, mut stream) = (self.next_time(), hooks.stream().clone());
            while now <= end {
                let (flow, size) = *marks.draw(&mut stream);
                send(now, flow, size);
                now += gap * exponential(&mut stream);
            }
            *hooks.stream() = stream;
            self.timers.set(0, now);
        }
        while self.next_time() <= end {
            let now = self.next_time();
            self.emit(hooks, |_, flow, size| send(now, flow, size));
        }
    }

    /// Takes on the state of other sources of the same flows.
    pub(super) fn copy_from(&mut self, other: &Self) {
        self.emitters.clone_from(&other.emitters);
        self.timers.clone_from(&other.timers);
    }

    /// Draws anew what has no memory: the next Poisson arrival, and what will be left of each on
    /// period after its next packet.
    pub(super) fn redraw(&mut self, now: f64, stream: &mut Stream) {
        if let Some((gap, _)) = self.poisson {
            self.timers
                .set(self.emitters.len(), now + gap * exponential(stream));
        }
        for emitter in &mut self.emitters {
            let process = &self.traffic.sources[emitter.flow as usize].process;
            if let Process::OnOff { mean_on, .. } = process {
                emitter.on_left = mean_on * exponential(stream);
            }
        }
    }

    /// Moves the origin of time forward.
    pub fn shift(&mut self, by: f64) {
        self.timers.shift(by);
    }
}

impl Emitter {
    /// Returns the time until its first timer.
    fn begin(&mut self, traffic: &Traffic, phase: Option<usize>, stream: &mut Stream) -> f64 {
        let flow = self.flow as usize;
        (self.phase, self.sends, self.size) = (0, true, 0.0);
        match &traffic.sources[flow].process {
            Process::Markov { stationary, .. } => {
                let drawn = || stream.choose(stationary.iter().copied(), 1.0);
                self.phase = phase.unwrap_or_else(drawn) as u32;
            }
            Process::Renewal { rate, gaps } => return gaps.residual(stream) / rate,
            &Process::OnOff {
                peak,
                mean_on,
                mean_off,
            } => {
                // A given moment falls into a packet in proportion to its size, and anywhere in it.
                self.size = traffic.net.flows[flow].sizes.length_biased(stream);
                self.owed = self.size / peak * stream.uniform();
                let drawn = || usize::from(stream.uniform() * (mean_on + mean_off) < mean_on);
                let is_on = phase.unwrap_or_else(drawn) == 1;
                self.on_left = f64::from(u8::from(is_on)) * mean_on * exponential(stream);
                self.sends = false;
            }
            Process::Poisson { .. } | Process::Trace { .. } => {}
        }
        self.next_wait(traffic, stream)
    }

    /// Moves on to its next timer, and returns the time until then.
    #[inline(always)]
    fn next_wait(&mut self, traffic: &Traffic, stream: &mut Stream) -> f64 {
        let (flow, mut wait) = (self.flow as usize, 0.0);
        match &traffic.sources[flow].process {
            &Process::OnOff {
                peak,
                mean_on,
                mean_off,
            } => {
                if self.sends {
                    self.size = traffic.net.flows[flow].sizes.sample(stream);
                    self.owed = self.size / peak;
                }
                for _ in 0..LOOKAHEAD {
                    self.sends = self.owed <= self.on_left;
                    if self.sends {
                        self.on_left -= self.owed;
                        return wait + self.owed;
                    }
                    self.owed -= self.on_left;
                    wait += self.on_left + mean_off * exponential(stream);
                    self.on_left = mean_on * exponential(stream);
                }
                wait
            }
            Process::Markov { .. } => {
                for _ in 0..LOOKAHEAD {
                    let (stay, moves) = &traffic.stays[flow][self.phase as usize];
                    wait += stay * exponential(stream);
                    (self.phase, self.sends) = *moves.draw(stream);
                    if self.sends {
                        break;
                    }
                }
                wait
            }
            Process::Renewal { rate, gaps } => gaps.sample(stream) / rate,
            Process::Trace { index } => {
                let (trace, at) = (&traffic.traces[*index], self.phase as usize);
                self.phase += 1;
                self.size = trace.sizes.get(at).copied().unwrap_or(0.0);
                trace.gaps.get(at).map_or(f64::INFINITY, |gap| gap.abs())
            }
            Process::Poisson { rate } => exponential(stream) / rate,
        }
    }
}
