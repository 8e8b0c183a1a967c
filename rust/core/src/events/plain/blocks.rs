//! A feed-forward network and its sources, run together block by block.

use super::meter::{Measure, Meter, Quantity};
use super::{Course, FRESH_CLOCK, Score};
use crate::control::Control;
use crate::error::Result;
use crate::events::{Cascade, Layout, Net, Sources, Traffic};

/// None where the network or the measure needs the events in the order of their times.
pub(super) fn layout(net: &Net, measure: &Measure, block: f64) -> Option<Layout> {
    let followed = match measure.quantity {
        Quantity::Tail { .. } if measure.nodes.len() > 1 => return None,
        Quantity::Paused | Quantity::Crossings | Quantity::Cycles { .. } => return None,
        Quantity::Tail { .. } | Quantity::NodeDelay { .. } => &measure.nodes[..],
        _ => &[],
    };
    Layout::new(net, followed, block)
}

pub(super) struct Blocks<'a> {
    net: &'a Net,
    layout: &'a Layout,
    meter: Meter<'a>,
    control: &'a Control,
    /// Those that enter at each node.
    sources: Vec<Sources<'a>>,
    cascade: Cascade,
}

impl<'a> Blocks<'a> {
    pub fn new(
        traffic: &'a Traffic,
        layout: &'a Layout,
        meter: Meter<'a>,
        control: &'a Control,
    ) -> Self {
        let net = &*traffic.net;
        let mut entering = vec![Vec::new(); net.nodes.len()];
        for (at, flow) in net.flows.iter().enumerate() {
            entering[flow.path[0] as usize].push(at);
        }
        Self {
            net,
            layout,
            meter,
            control,
            sources: (entering.into_iter())
                .map(|flows| Sources::new(traffic, flows))
                .collect(),
            cascade: Cascade::new(layout),
        }
    }

    fn run_block(&mut self, end: f64) {
        let feed = |cascade: &mut Cascade, at: usize, meter: &mut Meter| {
            let mut enter = cascade.entrance(at);
            self.sources[at].emit_until(end, meter, |time, flow, size| enter(time, flow, size, 0));
        };
        (self.cascade).advance_with(self.net, self.layout, end, &mut self.meter, feed);
        if end > FRESH_CLOCK * self.net.shortest {
            self.cascade.shift(end);
            self.meter.shift(end);
            self.sources.iter_mut().for_each(|it| it.shift(end));
        }
    }
}

impl Course for Blocks<'_> {
    fn restart(&mut self) {
        self.cascade.reset();
        self.meter.reset();
        (self.sources.iter_mut()).for_each(|sources| sources.begin(&mut self.meter.stream));
    }

    /// A job counts when it arrives at a node, not when it leaves, which changes no long-run rate.
    fn score(&mut self, span: f64) -> Result<&Score> {
        self.meter.open(self.cascade.now());
        let blocks = (span / self.layout.block()).ceil();
        for _ in 0..blocks as u64 {
            self.control.check()?;
            self.run_block(self.cascade.now() + span / blocks);
        }
        self.meter.close(self.cascade.now(), span);
        Ok(&self.meter.score)
    }

    fn steps(&self) -> u64 {
        self.cascade.steps()
    }
}
