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

use std::collections::VecDeque;

use hashbrown::HashMap;
use rustc_hash::FxBuildHasher;

use super::meter::{Measure, Meter, Quantity};
use super::{Course, FRESH_CLOCK, Score};
use crate::control::Control;
use crate::error::Result;
use crate::events::moves::SLACK;
use crate::events::state::earlier;
use crate::events::{Calendar, Cause, Discipline, Flow, Hooks, Net, Node, Packet};
use crate::events::{Sources, Traffic};

/// The lane of the jobs that leave the network.
const WAY_OUT: usize = 0;
/// How often a block may be halved to fit into the delays of a cycle, before it is too short
/// to pay.
const HALVINGS: i32 = 5;

/// Which lanes join which nodes. Lane 1 + k brings node k its arrivals from outside.
#[derive(Debug)]
pub(super) struct Layout {
    block: f64,
    order: Vec<usize>,
    inputs: Vec<Vec<usize>>,
    lanes: usize,
    /// The lane after each hop of each flow. A packet's `tag` is its place here.
    onward: Vec<u32>,
    first_tags: Vec<u32>,
}

impl Layout {
    /// None where the network or the measure needs events in the order of their times.
    pub fn new(net: &Net, measure: &Measure, block: f64) -> Option<Self> {
        let is_local = match measure.quantity {
            Quantity::Tail { .. } => measure.nodes.len() == 1,
            Quantity::Paused | Quantity::Crossings | Quantity::Cycles { .. } => false,
            _ => true,
        };
        if !is_local || !net.nodes.iter().all(is_simple) {
            return None;
        }
        let mut inputs: Vec<_> = (1..=net.nodes.len()).map(|lane| vec![lane]).collect();
        let mut lanes: HashMap<(usize, usize), usize, FxBuildHasher> = HashMap::default();
        let (mut onward, mut first_tags, mut edges) = (Vec::new(), Vec::new(), Vec::new());
        for flow in &net.flows {
            first_tags.push(onward.len() as u32);
            for hop in path_of(net, flow)?.windows(2) {
                let lane = *lanes.entry((hop[0], hop[1])).or_insert_with(|| {
                    edges.push((hop[0], hop[1]));
                    inputs[hop[1]].push(net.nodes.len() + edges.len());
                    net.nodes.len() + edges.len()
                });
                onward.push(lane as u32);
            }
            onward.push(WAY_OUT as u32);
        }
        let mut blocks = (0..=HALVINGS).map(|halvings| block / 2f64.powi(halvings));
        let (block, order) = blocks.find_map(|block| Some((block, order(net, &edges, block)?)))?;
        Some(Self {
            block,
            order,
            inputs,
            lanes: 1 + net.nodes.len() + edges.len(),
            onward,
            first_tags,
        })
    }
}

fn is_simple(node: &Node) -> bool {
    node.servers == 1
        && node.discipline == Discipline::Fifo
        && !(node.is_entangled || node.blocks || node.abandon_rate > 0.0)
        && node.breakdown.is_none()
        && node.rules.is_empty()
}

/// Routes that leave no choice are a path too.
fn path_of(net: &Net, flow: &Flow) -> Option<Vec<usize>> {
    let mut path: Vec<_> = flow.path.iter().map(|&node| node as usize).collect();
    while flow.routed && path.len() <= net.nodes.len() {
        match net.nodes[*path.last()?].routes.shares[..] {
            [(Some(next), _)] => path.push(next),
            [(None, _)] => break,
            _ => return None,
        }
    }
    Some(path)
}

/// The nodes, each after all that can reach it within a block.
fn order(net: &Net, edges: &[(usize, usize)], block: f64) -> Option<Vec<usize>> {
    let (mut feeders, mut fed) = (vec![0; net.nodes.len()], vec![Vec::new(); net.nodes.len()]);
    for &(from, to) in edges.iter().filter(|edge| net.nodes[edge.0].delay < block) {
        feeders[to] += 1;
        fed[from].push(to);
    }
    let mut order: Vec<_> = (0..net.nodes.len())
        .filter(|&at| feeders[at] == 0)
        .collect();
    for done in 0..net.nodes.len() {
        for &to in &fed[*order.get(done)?] {
            feeders[to] -= 1;
            order.extend((feeders[to] == 0).then_some(to));
        }
    }
    let returns_at_once = |&(from, to): &(usize, usize)| from == to;
    (!edges.iter().any(returns_at_once)).then_some(order)
}

/// Packets in the order of `arrived`, of which the first `read` have been taken.
#[derive(Debug, Clone, Default)]
struct Lane {
    packets: Vec<Packet>,
    read: usize,
}

impl Lane {
    #[inline(always)]
    fn next_time(&self) -> f64 {
        (self.packets.get(self.read)).map_or(f64::INFINITY, |packet| packet.arrived)
    }

    /// Moves each packet that is left no more often than others are taken.
    fn tidy(&mut self) {
        if 2 * self.read >= self.packets.len() {
            self.packets.drain(..std::mem::take(&mut self.read));
        }
    }
}

/// What a node holds, if anything depends on that. Jobs that have left are taken out only when it
/// matters, so that most arrivals make no comparison that the processor could guess wrong.
#[derive(Debug, Default)]
struct Room {
    /// The end of service and the size of each job.
    jobs: VecDeque<(f64, f64)>,
    backlog: f64,
}

impl Room {
    #[inline(always)]
    fn fits(&self, node: &Node, size: f64) -> bool {
        self.jobs.len() < node.capacity as usize
            && self.backlog + size <= node.buffer * (1.0 + SLACK)
    }

    #[inline(always)]
    fn clear_until(&mut self, time: f64, mut on_leaving: impl FnMut(f64, &Self)) {
        while let Some(&(end, size)) = self.jobs.front()
            && end <= time
        {
            self.jobs.pop_front();
            self.backlog = (self.backlog - size) * f64::from(!self.jobs.is_empty());
            on_leaving(end, self);
        }
    }
}

struct Stage<'a> {
    sources: Sources<'a>,
    /// When the server has done all that it was given.
    free: f64,
    room: Room,
    /// The first packet of each input.
    heads: Calendar,
}

pub(super) struct Cascade<'a> {
    net: &'a Net,
    layout: &'a Layout,
    meter: Meter<'a>,
    control: &'a Control,
    stages: Vec<Stage<'a>>,
    lanes: Vec<Lane>,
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
        let stage = |(flows, inputs): (Vec<usize>, &Vec<usize>)| Stage {
            sources: Sources::new(traffic, flows),
            free: 0.0,
            room: Room::default(),
            heads: Calendar::new(inputs.len()),
        };
        Self {
            net,
            layout,
            meter,
            control,
            stages: entering
                .into_iter()
                .zip(&layout.inputs)
                .map(stage)
                .collect(),
            lanes: vec![Lane::default(); layout.lanes],
            now: 0.0,
            steps: 0,
        }
    }

    fn run_block(&mut self, end: f64) {
        for &at in &self.layout.order {
            self.generate(at, end);
            let node = &self.net.nodes[at];
            let is_limited = node.buffer.is_finite() || node.capacity < i32::MAX as u32;
            match (self.meter.follows(at), is_limited) {
                (true, _) => self.serve::<true, true>(at, end),
                (false, true) => self.serve::<false, true>(at, end),
                (false, false) => self.serve::<false, false>(at, end),
            }
            for packet in self.lanes[WAY_OUT].packets.drain(..) {
                self.meter.delivered(packet.arrived, &packet);
            }
        }
        self.now = end;
        if end > FRESH_CLOCK * self.net.shortest {
            self.shift(end);
        }
    }

    #[inline(never)]
    fn generate(&mut self, at: usize, end: f64) {
        let (sources, lane) = (
            &mut self.stages[at].sources,
            &mut self.lanes[1 + at].packets,
        );
        let first_tags = &self.layout.first_tags[..];
        while sources.next_time() <= end {
            let born = sources.next_time();
            sources.emit(&mut self.meter, |_, flow, size| {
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
        }
        self.steps += lane.len() as u64;
    }

    /// Takes a node's arrivals up to `end`. The meter sees each change of a `FOLLOWED` node, and
    /// only a `COUNTED` one keeps its room.
    #[inline(never)]
    fn serve<const FOLLOWED: bool, const COUNTED: bool>(&mut self, at: usize, end: f64) {
        let (node, inputs) = (&self.net.nodes[at], &self.layout.inputs[at][..]);
        let (lanes, meter, onward) = (
            &mut self.lanes[..],
            &mut self.meter,
            &self.layout.onward[..],
        );
        let Stage {
            heads,
            room,
            free: last_free,
            ..
        } = &mut self.stages[at];
        let (pace, tie) = (1.0 / node.rate, self.net.tie(end));
        let (mut free, mut served) = (*last_free, 0);
        (inputs.iter().enumerate())
            .for_each(|(slot, &lane)| heads.set(slot, lanes[lane].next_time()));
        let clear = |room: &mut Room, meter: &mut Meter, now: f64| {
            room.clear_until(now + tie, |left, room| {
                if FOLLOWED {
                    meter.changed(earlier(left, now), at, room.jobs.len() as u32, room.backlog);
                }
            });
        };
        while heads.first().0 <= end {
            let (now, slot) = heads.first();
            let lane = &mut lanes[inputs[slot]];
            let mut packet = lane.packets[lane.read];
            lane.read += 1;
            heads.set(slot, lane.next_time());
            meter.offered(now, at, &packet);
            if FOLLOWED || (COUNTED && !room.fits(node, packet.size)) {
                clear(room, meter, now);
                if !room.fits(node, packet.size) {
                    meter.lost(now, at, &{ packet }, Cause::Full);
                    continue;
                }
            }
            // An end that coincides with this arrival moves to it, as in the event loop.
            let wait = (free - now) * f64::from(u8::from(free > now + tie));
            let start = now + wait;
            meter.started(start, at, &packet);
            let work = if node.is_link {
                packet.size
            } else {
                node.law.sample(&mut meter.stream)
            };
            free = start + work * pace;
            meter.departed(free, at, &packet);
            if COUNTED {
                room.jobs.push_back((free, packet.size));
                room.backlog += packet.size;
            }
            if FOLLOWED {
                meter.changed(now, at, room.jobs.len() as u32, room.backlog);
            }
            let lane = onward[packet.tag as usize] as usize;
            (packet.arrived, packet.waited) = (free + node.delay, packet.waited + wait);
            (packet.hop, packet.tag) = (packet.hop + 1, packet.tag + 1);
            lanes[lane].packets.push(packet);
            served += 1;
        }
        clear(room, meter, end);
        inputs.iter().for_each(|&lane| lanes[lane].tidy());
        *last_free = free;
        self.steps += served;
    }

    fn shift(&mut self, by: f64) {
        self.now -= by;
        self.meter.shift(by);
        for stage in &mut self.stages {
            stage.sources.shift(by);
            stage.free -= by;
            stage.room.jobs.iter_mut().for_each(|job| job.0 -= by);
        }
        for lane in &mut self.lanes {
            for packet in &mut lane.packets[lane.read..] {
                packet.born -= by;
                packet.arrived = (packet.arrived - by).max(0.0);
            }
        }
    }
}

impl Course for Cascade<'_> {
    fn restart(&mut self) {
        self.now = 0.0;
        self.meter.reset();
        for stage in &mut self.stages {
            stage.sources.begin(&mut self.meter.stream);
            (stage.free, stage.room.backlog) = (0.0, 0.0);
            stage.room.jobs.clear();
        }
        for lane in &mut self.lanes {
            lane.packets.clear();
            lane.read = 0;
        }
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
