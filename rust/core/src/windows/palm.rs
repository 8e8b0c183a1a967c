//! A typical packet of a sparse flow: one copy of its source, seen from one of its own arrivals.
//!
//! For Poisson arrivals that is one more arrival (Slivnyak's theorem). Any other copy is drawn
//! outwards from the arrival, into the past by its time reversal. It is never tilted.

use serde::Deserialize;

use super::class::{Class, Kind, OWN, Phases};
use super::path::Path;
use super::sources::{Arrival, Copies, Outlet, Sender};
use crate::error::{Error, Result, require};
use crate::events::{Net, Process};
use crate::random::Stream;

#[derive(Debug, Deserialize)]
pub struct PalmSpec {
    flow: u32,
    process: Process,
    /// The packets per time of all the copies that it stands for.
    rate: f64,
}

#[derive(Debug)]
pub struct Palm {
    flow: u32,
    forward: Class,
    backward: Class,
    /// How long all those copies take to send as many packets as one arrival has.
    pub span: f64,
}

/// The copy, after the arrival that it is seen from.
pub struct TaggedCopy<'a> {
    palm: &'a Palm,
    copies: Copies,
    now: f64,
}

impl Palm {
    pub fn new(net: &Net, spec: PalmSpec) -> Result<Self> {
        let flow = spec.flow;
        require((flow as usize) < net.flows.len(), "no such flow")?;
        let (marks, members) = (&net.flows[flow as usize], [(flow, 1.0)]);
        let class = |is_reversed: bool| -> Result<Class> {
            let kind = match Kind::of(spec.process.clone(), &members) {
                Some(Kind::Markov(phases)) if is_reversed => Kind::Markov(reversed(&phases)),
                kind => kind.ok_or(Error::Invalid("a trace has no typical packet".into()))?,
            };
            let mut class = Class::plain(kind, &members, 0);
            class
                .tilts
                .push(class.tilt(&marks.sizes, &marks.batch, &[])?);
            Ok(class)
        };
        Ok(Self {
            flow,
            forward: class(false)?,
            backward: class(true)?,
            span: marks.batch.mean() / spec.rate,
        })
    }

    /// Gives the path all that the copy sends up to its tagged arrival at `anchor`.
    pub fn begin(&self, anchor: f64, path: &mut Path) -> TaggedCopy<'_> {
        let (extra, stream) = (&mut path.extra, &mut path.observer.stream);
        let (before, after) = self.phases_of_arrival(stream);
        let mut past = self.after_arrival(&self.backward, before, 0.0, stream);
        extra.clear();
        let mut features = vec![0.0; self.forward.width.max(OWN)];
        let mut outlet = Outlet {
            arrivals: extra,
            features: &mut features,
            stream,
        };
        let plain = &self.backward.tilts[0];
        outlet.batch(0.0, self.flow, plain);
        (outlet.arrivals.iter_mut()).for_each(|arrival| arrival.is_tagged = true);
        if !matches!(self.forward.kind, Kind::Poisson { .. }) {
            past.send(&self.backward, plain, (0.0, anchor), &mut outlet);
        }
        if matches!(self.forward.kind, Kind::Paced { .. }) {
            // A packet's size is that of the gap before it, which in the past comes after it.
            let open = past.phases.iter().flatten().map(|sender| sender.size);
            let sizes: Vec<f64> = extra[1..].iter().map(|it| it.size).chain(open).collect();
            (extra.iter_mut().zip(sizes)).for_each(|(arrival, size)| arrival.size = size);
        }
        (extra.iter_mut()).for_each(|arrival: &mut Arrival| arrival.time = anchor - arrival.time);
        TaggedCopy {
            palm: self,
            copies: self.after_arrival(&self.forward, after, anchor, stream),
            now: anchor,
        }
    }

    fn phases_of_arrival(&self, stream: &mut Stream) -> (usize, usize) {
        match &self.forward.kind {
            Kind::Markov(phases) => {
                let rows = || phases.stationary.iter().zip(&phases.arriving);
                let rates = || rows().flat_map(|(share, row)| row.iter().map(move |it| share * it));
                let pair = stream.choose(rates(), rates().sum());
                (
                    pair / phases.stationary.len(),
                    pair % phases.stationary.len(),
                )
            }
            Kind::Paced { .. } => (1, 1),
            _ => (0, 0),
        }
    }

    /// The copy as it is just after an arrival.
    fn after_arrival(&self, class: &Class, phase: usize, now: f64, stream: &mut Stream) -> Copies {
        let size = class.tilts[0].sizes.sample(stream);
        let gap = match &class.kind {
            Kind::Paced { peak, .. } => size / peak,
            Kind::Periodic { period } => *period,
            Kind::Renewal { mean, gaps } => mean * gaps.sample(stream),
            _ => 0.0,
        };
        let mut copies = Copies::default();
        copies.clear(class);
        copies.phases[phase].push(Sender {
            flow: self.flow,
            due: now + gap,
            size,
        });
        copies
    }
}

impl TaggedCopy<'_> {
    /// Gives the path what the copy sends before `end`.
    pub fn send(&mut self, end: f64, path: &mut Path) {
        let class = &self.palm.forward;
        if end <= self.now || matches!(class.kind, Kind::Poisson { .. }) {
            return;
        }
        let mut arrivals = Vec::new();
        let mut outlet = Outlet {
            arrivals: &mut arrivals,
            features: &mut vec![0.0; class.width],
            stream: &mut path.observer.stream,
        };
        (self.copies).send(class, &class.tilts[0], (self.now, end), &mut outlet);
        path.extra.splice(..0, arrivals.into_iter().rev());
        self.now = end;
    }
}

fn reversed(phases: &Phases) -> Phases {
    let law = &phases.stationary;
    let turned = |rates: &[Vec<f64>]| {
        let rate = |from: usize, to: usize| match law[from] {
            0.0 => 0.0,
            share => law[to] * rates[to][from] / share,
        };
        let row = |from| (0..law.len()).map(|to| rate(from, to)).collect();
        (0..law.len()).map(row).collect()
    };
    Phases {
        silent: turned(&phases.silent),
        arriving: turned(&phases.arriving),
        stationary: law.clone(),
    }
}
