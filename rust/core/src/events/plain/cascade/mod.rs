//! Networks of single first-come, first-served servers without feedback, node by node.
//!
//! Such a node knows when a job will leave as soon as it arrives: by Lindley's recursion, its
//! service starts when it arrives or when the job before it ends, whichever is later. So time is
//! cut into blocks, and in each the nodes take their turn from upstream to downstream. A node
//! merges the sorted lanes that lead into it, and appends to those that lead out. No event is
//! ever queued.
//!
//! A cycle does no harm if one of its delays is as long as a block: what is sent over that delay
//! arrives in a later block.

mod lanes;
mod layout;
mod stage;

use self::lanes::{Lane, Merger};
pub(super) use self::layout::Layout;
use self::layout::WAY_OUT;
use self::stage::Stage;
use super::meter::Meter;
use super::{Course, FRESH_CLOCK, Score};
use crate::control::Control;
use crate::error::Result;
use crate::events::{Hooks, Net, Packet, Sources, Traffic};

pub(super) struct Cascade<'a> {
    net: &'a Net,
    layout: &'a Layout,
    meter: Meter<'a>,
    control: &'a Control,
    /// Those that enter at each node.
    sources: Vec<Sources<'a>>,
    stages: Vec<Stage>,
    lanes: Vec<Lane>,
    merger: Merger,
    /// The packets of the node whose turn it is.
    turn: Vec<Packet>,
    now: f64,
    steps: u64,
}

impl<'a> Cascade<'a> {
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
            stages: net.nodes.iter().map(|_| Stage::default()).collect(),
            lanes: vec![Lane::default(); layout.lanes],
            merger: Merger::default(),
            turn: Vec::new(),
            now: 0.0,
            steps: 0,
        }
    }

    fn run_block(&mut self, end: f64) {
        for &at in &self.layout.order {
            let outside = self.generate(at, end);
            (self.merger).take(
                &mut self.lanes,
                &self.layout.inputs[at],
                end,
                &mut self.turn,
            );
            self.meter
                .count_offers(at, self.turn.len() as u32, outside as u32);
            self.stages[at].serve(self.net, at, end, &mut self.turn, &mut self.meter);
            self.steps += (outside + self.turn.len()) as u64;
            self.hand_on();
        }
        self.now = end;
        if end > FRESH_CLOCK * self.net.shortest {
            self.now = 0.0;
            self.meter.shift(end);
            self.sources.iter_mut().for_each(|it| it.shift(end));
            self.stages.iter_mut().for_each(|it| it.shift(end));
            self.lanes.iter_mut().for_each(|it| it.shift(end));
        }
    }

    /// Fills a node's lane from outside, and returns the count.
    #[inline(never)]
    fn generate(&mut self, at: usize, end: f64) -> usize {
        let (lane, first_tags) = (&mut self.lanes[1 + at].packets, &self.layout.first_tags[..]);
        self.sources[at].emit_until(end, &mut self.meter, |born, flow, size| {
            lane.push(Packet {
                size,
                born,
                arrived: born,
                waited: 0.0,
                flow: flow as u32,
                hop: 0,
                tag: first_tags[flow],
            });
        });
        lane.len()
    }

    #[inline(never)]
    fn hand_on(&mut self) {
        let (lanes, onward) = (&mut self.lanes[..], &self.layout.onward[..]);
        for packet in &self.turn {
            lanes[onward[packet.tag as usize - 1] as usize]
                .packets
                .push(*packet);
        }
        if self.meter.follows_deliveries() {
            for packet in &lanes[WAY_OUT].packets {
                self.meter.delivered(packet.arrived, packet);
            }
        }
        lanes[WAY_OUT].clear();
    }
}

impl Course for Cascade<'_> {
    fn restart(&mut self) {
        self.now = 0.0;
        self.meter.reset();
        (self.sources.iter_mut()).for_each(|sources| sources.begin(&mut self.meter.stream));
        self.stages.iter_mut().for_each(Stage::clear);
        self.lanes.iter_mut().for_each(Lane::clear);
    }

    /// A job counts when it arrives at a node, not when it leaves, which changes no long-run rate.
    fn score(&mut self, span: f64) -> Result<&Score> {
        self.meter.open(self.now);
        let blocks = (span / self.layout.block).ceil();
        for _ in 0..blocks as u64 {
            self.control.check()?;
            self.run_block(self.now + span / blocks);
        }
        self.meter.close(self.now, span);
        Ok(&self.meter.score)
    }

    fn steps(&self) -> u64 {
        self.steps
    }
}
