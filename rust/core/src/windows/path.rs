//! One path of the network and its sources.

use super::class::Tilt;
use super::design::Model;
use super::engine::Engine;
use super::observer::{Observer, Tagged};
use super::sources::{Arrival, Copies, Outlet, Sorter};
use crate::control::Control;
use crate::error::Result;
use crate::random::Stream;

/// The clock is read after this many steps: a few milliseconds.
const STEPS_PER_CHECK: u64 = 1 << 16;

#[derive(Debug)]
pub struct Path<'a> {
    model: &'a Model,
    control: &'a Control,
    pub state: Engine<'a>,
    pub copies: Vec<Copies>,
    pub observer: Observer<'a>,
    /// Arrivals besides those of the classes, latest first.
    pub extra: Vec<Arrival>,
    /// Packets of the flows that were asked about are tagged as they are born.
    pub tags_births: bool,
    /// Events and ticks so far.
    pub steps: u64,
    next_check: u64,
    arrivals: Vec<Arrival>,
    sorter: Sorter,
}

impl<'a> Path<'a> {
    pub fn new(model: &'a Model, stream: Stream, tagged: bool, control: &'a Control) -> Self {
        Self {
            model,
            control,
            state: Engine::new(&model.net, model.layout.as_ref()),
            copies: vec![Copies::default(); model.classes.len()],
            observer: Observer::new(model, stream, tagged.then(Tagged::default)),
            extra: Vec::new(),
            tags_births: false,
            steps: 0,
            next_check: 0,
            arrivals: Vec::new(),
            sorter: Sorter::default(),
        }
    }

    /// An empty network at time 0, whose sources start under the chosen tilts. `offset` draws the
    /// first packet of a periodic copy of a class, as a share of its period.
    pub fn start(&mut self, offset: impl Fn(usize, &mut Stream) -> f64) {
        let observer = &mut self.observer;
        observer.features.fill(0.0);
        observer.free_at = 0.0;
        observer.record_from(None);
        self.state.reset(&self.model.net, observer);
        for (at, class) in self.model.classes.iter().enumerate() {
            let tilt: &Tilt = &class.tilts[observer.chosen[at] as usize];
            let (features, stream) = (&mut observer.features[class.offset..], &mut observer.stream);
            self.copies[at].start(class, tilt, features, stream, |stream| offset(at, stream));
            self.steps += class.copies.len() as u64;
        }
    }

    pub fn start_plain(&mut self) {
        self.observer.chosen.fill(0);
        self.start(|_, stream| stream.uniform());
    }

    /// Takes over another path's state, but goes on with its own random numbers.
    pub fn branch_from(&mut self, other: &Self) {
        self.state.copy_from(&other.state);
        self.copies.clone_from(&other.copies);
        self.observer.features.clone_from(&other.observer.features);
        self.observer.free_at = other.observer.free_at;
        self.observer.chosen.fill(0);
        self.observer.record_from(None);
    }

    /// Moves on to `end` under the chosen tilts.
    #[inline]
    pub fn tick(&mut self, end: f64) -> Result<()> {
        while self.state.now() < end {
            self.run_block(end.min(self.state.now() + self.state.block()))?;
        }
        Ok(())
    }

    fn run_block(&mut self, end: f64) -> Result<()> {
        let (net, span, before) = (
            &*self.model.net,
            (self.state.now(), end),
            self.state.steps(),
        );
        self.draw_arrivals(span);
        let observer = &mut self.observer;
        observer.features[0] = end;
        for arrival in &self.arrivals {
            let (flow, mut tag) = (arrival.flow as usize, 0);
            if (arrival.is_tagged || (self.tags_births && self.model.observable.flows[flow]))
                && let Some(tagged) = &mut observer.tagged
            {
                tagged.count += 1;
                tagged.on_their_way += 1;
                tag = tagged.count;
            }
            (self.state).inject(net, (arrival.time, flow, arrival.size, tag), observer);
        }
        self.state.advance(net, end, observer);
        self.steps += self.state.steps() - before + self.model.classes.len() as u64;
        if self.steps >= self.next_check {
            self.next_check = self.steps + STEPS_PER_CHECK;
            self.control.check()?;
        }
        Ok(())
    }

    #[inline(always)]
    fn draw_arrivals(&mut self, span: (f64, f64)) {
        let observer = &mut self.observer;
        self.arrivals.clear();
        let mut is_sorted = true;
        for (at, class) in self.model.classes.iter().enumerate() {
            let before = self.arrivals.len();
            let mut outlet = Outlet {
                arrivals: &mut self.arrivals,
                features: &mut observer.features[class.offset..][..class.width],
                stream: &mut observer.stream,
            };
            let tilt = &class.tilts[observer.chosen[at] as usize];
            let in_order = self.copies[at].send(class, tilt, span, &mut outlet);
            is_sorted &= self.arrivals.len() == before || (in_order && before == 0);
        }
        while let Some(arrival) = self.extra.pop_if(|arrival| arrival.time < span.1) {
            self.arrivals.push(arrival);
            is_sorted = false;
        }
        if !is_sorted {
            self.sorter.sort(&mut self.arrivals, span);
        }
    }
}
