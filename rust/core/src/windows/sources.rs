//! The arrivals of a class over a stretch of time, under one of its tilts.

use super::class::{Class, JOBS, Kind, OWN, Phases, SIZE, Tilt};
use crate::events::draws::exponential;
use crate::random::Stream;

#[derive(Debug, Clone, Copy, Default)]
pub struct Arrival {
    pub time: f64,
    pub size: f64,
    pub flow: u32,
    /// Whether it is followed on its way; see `palm`.
    pub is_tagged: bool,
}

/// One copy of a source.
#[derive(Debug, Clone, Copy)]
pub struct Sender {
    pub flow: u32,
    /// The time of its next packet; while a paced source is off, the time on that this needs.
    pub due: f64,
    /// Of a paced source's next packet.
    pub size: f64,
}

/// The copies of a class, by phase.
#[derive(Debug, Clone, Default)]
pub struct Copies {
    pub phases: Vec<Vec<Sender>>,
    /// Periodic copies are kept in the order of their packets, and this one is next.
    turn: usize,
}

/// Where arrivals go, with the features of their class.
pub struct Outlet<'a> {
    pub arrivals: &'a mut Vec<Arrival>,
    pub features: &'a mut [f64],
    pub stream: &'a mut Stream,
}

impl Outlet<'_> {
    #[inline(always)]
    fn packet(&mut self, time: f64, flow: u32, size: f64) {
        self.features[JOBS] += 1.0;
        self.features[SIZE] += size;
        self.arrivals.push(Arrival {
            time,
            size,
            flow,
            is_tagged: false,
        });
    }

    #[inline(always)]
    pub fn batch(&mut self, time: f64, flow: u32, tilt: &Tilt) {
        for _ in 0..tilt.batch.sample(self.stream) as u32 {
            let size = tilt.sizes.sample(self.stream);
            self.packet(time, flow, size);
        }
    }

    /// Poisson arrivals, each from a flow that `whose` draws.
    #[inline(always)]
    fn poisson(
        &mut self,
        rate: f64,
        (mut time, end): (f64, f64),
        tilt: &Tilt,
        mut whose: impl FnMut(&mut Stream) -> u32,
    ) {
        let gap = 1.0 / rate;
        loop {
            time += gap * exponential(self.stream);
            if time < end {
                let flow = whose(self.stream);
                self.batch(time, flow, tilt);
            } else {
                return;
            }
        }
    }

    /// What a paced copy completes before `end`.
    #[inline(always)]
    fn pace(&mut self, copy: &mut Sender, peak: f64, end: f64, tilt: &Tilt) {
        while copy.due < end {
            self.packet(copy.due, copy.flow, copy.size);
            copy.size = tilt.sizes.sample(self.stream);
            copy.due += copy.size / peak;
        }
    }
}

impl Copies {
    pub fn clear(&mut self, class: &Class) {
        let phases = class.kind.phases().map_or(1, |it| it.stationary.len());
        self.phases.resize_with(phases, Vec::new);
        self.phases.iter_mut().for_each(Vec::clear);
        self.turn = 0;
    }

    /// Draws every copy at time 0: its phase with the odds of its long-run law × the tilt's h, or
    /// if it is periodic by `offset`. The phases count as entries in `features`.
    pub fn start(
        &mut self,
        class: &Class,
        tilt: &Tilt,
        features: &mut [f64],
        stream: &mut Stream,
        mut offset: impl FnMut(&mut Stream) -> f64,
    ) {
        self.clear(class);
        let stationary = class.kind.phases().map_or(&[][..], |it| &it.stationary);
        let odds = || stationary.iter().zip(&tilt.h).map(|(share, h)| share * h);
        let total = odds().sum();
        for &flow in &class.copies {
            let phase = match stationary {
                [] => 0,
                _ => stream.choose(odds(), total),
            };
            let (due, size) = match &class.kind {
                Kind::Paced { peak, .. } => {
                    let size = tilt.sizes.length_biased(stream);
                    (size * stream.uniform() / peak, size)
                }
                Kind::Periodic { period } => (period * offset(stream), 0.0),
                Kind::Renewal { mean, gaps } => (mean * gaps.residual(stream), 0.0),
                _ => (0.0, 0.0),
            };
            self.phases[phase].push(Sender { flow, due, size });
        }
        for phase in 1..self.phases.len() {
            features[self.entries(phase)] += self.phases[phase].len() as f64;
        }
        if matches!(class.kind, Kind::Periodic { .. }) {
            self.phases[0].sort_unstable_by(|a, b| a.due.total_cmp(&b.due));
        }
    }

    /// Sends what falls into `span`. Returns whether that is in the order of time.
    #[inline]
    pub fn send(&mut self, class: &Class, tilt: &Tilt, span: (f64, f64), out: &mut Outlet) -> bool {
        match &class.kind {
            Kind::Poisson { rate, flows } => {
                out.poisson(rate * tilt.gain, span, tilt, |stream| *flows.draw(stream));
            }
            Kind::Markov(phases) => self.modulate(phases, tilt, span, out),
            Kind::Paced { phases, peak } => {
                self.switch_paced(phases, *peak, tilt, span, out);
                return class.copies.len() == 1;
            }
            Kind::Periodic { period } => {
                let copies = &mut self.phases[0];
                while copies[self.turn].due < span.1 {
                    let copy = &mut copies[self.turn];
                    out.batch(copy.due, copy.flow, tilt);
                    copy.due += period;
                    self.turn = (self.turn + 1) % copies.len();
                }
            }
            Kind::Renewal { mean, gaps } => {
                for copy in &mut self.phases[0] {
                    while copy.due < span.1 {
                        out.batch(copy.due, copy.flow, tilt);
                        // A gap x is kept with the chance exp(−η x).
                        let gap = loop {
                            let gap = mean * gaps.sample(out.stream);
                            if tilt.extra == 0.0 || exponential(out.stream) >= tilt.extra * gap {
                                break gap;
                            }
                        };
                        out.features[OWN] += 1.0;
                        out.features[OWN + 1] += gap;
                        copy.due += gap;
                    }
                }
                return class.copies.len() == 1;
            }
            Kind::Service { .. } => {}
        }
        true
    }

    fn modulate(&mut self, phases: &Phases, tilt: &Tilt, span: (f64, f64), out: &mut Outlet) {
        let mut now = span.0;
        loop {
            let (until, leaving) = self.hold(tilt, now, span.1, out);
            let rates = || {
                let counts = self.phases.iter().enumerate();
                counts.map(|(at, copies)| copies.len() as f64 * phases.arriving[at][at])
            };
            let rate: f64 = rates().sum();
            let only = rates().position(|own| own == rate);
            if rate > 0.0 {
                out.poisson(rate * tilt.gain, (now, until), tilt, |stream| {
                    let copies = &self.phases[only.unwrap_or_else(|| stream.choose(rates(), rate))];
                    copies[stream.below(copies.len())].flow
                });
            }
            if until >= span.1 {
                return;
            }
            now = until;
            let (copy, to, sends) = self.leave(phases, tilt, leaving, out);
            if sends {
                out.batch(now, copy.flow, tilt);
            }
            self.phases[to].push(copy);
        }
    }

    fn switch_paced(
        &mut self,
        phases: &Phases,
        peak: f64,
        tilt: &Tilt,
        (mut now, end): (f64, f64),
        out: &mut Outlet,
    ) {
        loop {
            let (until, leaving) = self.hold(tilt, now, end, out);
            if until >= end {
                break;
            }
            now = until;
            let (mut copy, to, _) = self.leave(phases, tilt, leaving, out);
            if to == 0 {
                out.pace(&mut copy, peak, now, tilt);
                copy.due -= now;
            } else {
                copy.due += now;
            }
            self.phases[to].push(copy);
        }
        (self.phases[1].iter_mut()).for_each(|copy| out.pace(copy, peak, end, tilt));
    }

    /// Draws when some copy next changes its phase, at `end` at the latest, and at what rate.
    #[inline(always)]
    fn hold(&self, tilt: &Tilt, now: f64, end: f64, out: &mut Outlet) -> (f64, f64) {
        let rate: f64 = self.leaving(tilt).sum();
        let until = (now + exponential(out.stream) / rate).min(end);
        for phase in 1..self.phases.len() {
            out.features[OWN + phase - 1] += (until - now) * self.phases[phase].len() as f64;
        }
        (until, rate)
    }

    /// Takes out a copy that changes its phase: it, its next phase, and whether it sends.
    #[inline]
    fn leave(
        &mut self,
        phases: &Phases,
        tilt: &Tilt,
        rate: f64,
        out: &mut Outlet,
    ) -> (Sender, usize, bool) {
        let from = out.stream.choose(self.leaving(tilt), rate);
        let change = (out.stream).choose(phases.moves(from, tilt), tilt.leaving[from]);
        for (phase, sign) in [(from, -1.0), (change / 2, 1.0)] {
            if phase > 0 {
                out.features[self.entries(phase)] += sign;
            }
        }
        let which = out.stream.below(self.phases[from].len());
        (
            self.phases[from].swap_remove(which),
            change / 2,
            change % 2 == 1,
        )
    }

    #[inline(always)]
    fn leaving<'a>(&'a self, tilt: &'a Tilt) -> impl Iterator<Item = f64> + 'a {
        (self.phases.iter().zip(&tilt.leaving)).map(|(copies, rate)| copies.len() as f64 * rate)
    }

    fn entries(&self, phase: usize) -> usize {
        OWN + self.phases.len() - 1 + phase - 1
    }
}

/// Sorts arrivals that are spread over a span, in linear time. Those of one instant keep their
/// order.
#[derive(Debug, Default)]
pub struct Sorter {
    ends: Vec<u32>,
    spare: Vec<Arrival>,
}

impl Sorter {
    /// Up to here, insertion alone is quicker.
    const FEW: usize = 6;

    pub fn sort(&mut self, arrivals: &mut Vec<Arrival>, (start, end): (f64, f64)) {
        if arrivals.len() > Self::FEW {
            let buckets = 2 * arrivals.len();
            let scale = buckets as f64 / (end - start);
            let bucket = |time: f64| (((time - start) * scale) as u32 as usize).min(buckets - 1);
            self.ends.clear();
            self.ends.resize(buckets + 1, 0);
            (arrivals.iter()).for_each(|it| self.ends[bucket(it.time) + 1] += 1);
            let mut sum = 0;
            for count in &mut self.ends {
                sum += *count;
                *count = sum;
            }
            self.spare.resize(arrivals.len(), Arrival::default());
            for arrival in arrivals.iter() {
                let place = &mut self.ends[bucket(arrival.time)];
                self.spare[*place as usize] = *arrival;
                *place += 1;
            }
            std::mem::swap(arrivals, &mut self.spare);
        }
        for next in 1..arrivals.len() {
            let (arrival, mut place) = (arrivals[next], next);
            while place > 0 && arrivals[place - 1].time > arrival.time {
                arrivals[place] = arrivals[place - 1];
                place -= 1;
            }
            arrivals[place] = arrival;
        }
    }
}
