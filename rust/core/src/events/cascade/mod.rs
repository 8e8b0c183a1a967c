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
//!
//! The hooks are called node after node, so not in the order of their times. `offered` gives way
//! to `offered_in_bulk`, and only a followed node reports more than losses and deliveries.

mod lanes;
mod layout;
mod stage;

use self::lanes::{Lane, Merger};
pub use self::layout::Layout;
use self::layout::WAY_OUT;
use self::stage::Stage;
use super::{Hooks, Net, Packet};

/// What a network holds at the end of a block. `clone_from` reuses its buffers.
#[derive(Debug)]
pub struct Cascade {
    stages: Vec<Stage>,
    lanes: Vec<Lane>,
    merger: Merger,
    /// The packets of the node whose turn it is.
    turn: Vec<Packet>,
    now: f64,
    steps: u64,
}

clone_by_field!(Cascade {
    stages,
    lanes,
    merger,
    turn,
    now,
    steps
});

impl Cascade {
    pub fn new(layout: &Layout) -> Self {
        Self {
            stages: layout.inputs.iter().map(|_| Stage::default()).collect(),
            lanes: vec![Lane::default(); layout.lanes],
            merger: Merger::default(),
            turn: Vec::new(),
            now: 0.0,
            steps: 0,
        }
    }

    /// As if new, but for the count of steps.
    pub fn reset(&mut self) {
        self.now = 0.0;
        self.stages.iter_mut().for_each(Stage::clear);
        self.lanes.iter_mut().for_each(Lane::clear);
    }

    pub fn now(&self) -> f64 {
        self.now
    }

    /// Arrivals from outside and services so far.
    pub fn steps(&self) -> u64 {
        self.steps
    }

    /// Of a followed node.
    pub fn jobs(&self, node: usize) -> u32 {
        self.stages[node].held().0
    }

    /// Of a followed node.
    pub fn backlog(&self, node: usize) -> f64 {
        self.stages[node].held().1
    }

    /// Moves the origin of time forward by at most `now`.
    pub fn shift(&mut self, by: f64) {
        self.now -= by;
        self.stages.iter_mut().for_each(|stage| stage.shift(by));
        self.lanes.iter_mut().for_each(|lane| lane.shift(by));
    }

    /// A job of `flow` comes from outside within the next block; see [`entrance`](Self::entrance).
    #[inline(always)]
    pub fn inject(&mut self, net: &Net, time: f64, flow: usize, size: f64, tag: u32) {
        self.entrance(net.flows[flow].path[0] as usize)(time, flow, size, tag);
    }

    /// Takes the time, flow, size and tag of the jobs that enter at `node`, in the order of time.
    #[inline(always)]
    pub fn entrance(&mut self, node: usize) -> impl FnMut(f64, usize, f64, u32) {
        let lane = &mut self.lanes[1 + node].packets;
        |born, flow, size, tag| {
            lane.push(Packet {
                size,
                born,
                arrived: born,
                waited: 0.0,
                flow: flow as u32,
                hop: 0,
                tag,
            });
        }
    }

    /// Runs one block, which ends at `end` and is no longer than the layout's.
    pub fn advance<H: Hooks>(&mut self, net: &Net, layout: &Layout, end: f64, hooks: &mut H) {
        self.advance_with(net, layout, end, hooks, |_, _, _| {});
    }

    /// The same, where `feed` lets each node's jobs in just before its turn, while the processor
    /// still has them in its cache.
    pub fn advance_with<H: Hooks>(
        &mut self,
        net: &Net,
        layout: &Layout,
        end: f64,
        hooks: &mut H,
        mut feed: impl FnMut(&mut Self, usize, &mut H),
    ) {
        for &at in &layout.order {
            feed(self, at, hooks);
            let outside = self.lanes[1 + at].packets.len();
            (self.merger).take(&mut self.lanes, &layout.inputs[at], end, &mut self.turn);
            hooks.offered_in_bulk(at, self.turn.len() as u32, outside as u32);
            self.stages[at].serve(
                net,
                (at, layout.is_followed[at]),
                end,
                &mut self.turn,
                hooks,
            );
            self.steps += (outside + self.turn.len()) as u64;
            self.hand_on(layout, hooks);
        }
        self.now = end;
    }

    #[inline(never)]
    fn hand_on<H: Hooks>(&mut self, layout: &Layout, hooks: &mut H) {
        let (lanes, onward, first_hops) = (
            &mut self.lanes[..],
            &layout.onward[..],
            &layout.first_hops[..],
        );
        for packet in &self.turn {
            let hop = first_hops[packet.flow as usize] + packet.hop - 1;
            lanes[onward[hop as usize] as usize].packets.push(*packet);
        }
        for packet in &lanes[WAY_OUT].packets {
            hooks.delivered(packet.arrived, packet);
        }
        lanes[WAY_OUT].clear();
        self.turn.clear();
    }
}
