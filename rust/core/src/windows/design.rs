//! What a sampler is made from.

use std::sync::Arc;

use serde::Deserialize;

use super::class::{Class, ClassSpec, Kind};
use super::{anchored, sliding};
use crate::error::{Result, require};
use crate::events::{Layout, Net};

#[derive(Debug, Deserialize)]
pub struct Design {
    /// Of the runs.
    pub share: f64,
    /// With a length for its blocks, the network runs node by node if it can.
    block: Option<f64>,
    /// The nodes whose backlog or waits are read.
    followed: Vec<usize>,
    classes: Vec<ClassSpec>,
    schedules: Vec<Schedule>,
    observable: Observable,
    timing: Timing<sliding::Spec, anchored::Spec>,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Timing<S, A> {
    Sliding(S),
    Anchored(A),
}

/// A tilt for each class in each slot.
#[derive(Debug, Deserialize)]
pub struct Schedule {
    /// Of the runs or launches.
    pub share: f64,
    pub slots: usize,
    /// For sliding windows, the ticks in a slot: a power of two.
    pub stride: usize,
    /// For sliding windows: its tilt goes on past the level, so a launch may be ended early.
    pub is_steady: bool,
    /// The classes that it tilts, each with the index of its tilt in every slot.
    pub tilts: Vec<(usize, Vec<u32>)>,
}

impl Schedule {
    /// Sets each class's tilt. Past the last slot, all are plain.
    pub fn select(&self, slot: usize, chosen: &mut [u32]) {
        for (class, tilts) in &self.tilts {
            chosen[*class] = tilts.get(slot).copied().unwrap_or(0);
        }
    }
}

/// What is measured.
#[derive(Debug, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Measure {
    /// What the nodes hold together is at or above a level.
    Held {
        nodes: Vec<usize>,
        by_size: bool,
    },
    Paused {
        node: usize,
    },
    /// Packets are lost at one of the nodes that are marked.
    Loss {
        nodes: Vec<bool>,
    },
    /// A packet's time, at one node or end to end, is above a level.
    Delay {
        node: Option<usize>,
        wait_only: bool,
        /// The node is a link that never stops, and sends the packets up to this priority first
        /// and in their order. Their time is then known on arrival.
        on_arrival: Option<u8>,
        /// For each flow, the constant time that the simulation leaves out.
        fixed: Vec<f64>,
    },
}

#[derive(Debug, Deserialize)]
pub struct Observable {
    pub measure: Measure,
    /// The flows whose packets count.
    pub flows: Vec<bool>,
    /// In rising order. A loss or a pause has the one level 0.
    pub levels: Vec<f64>,
    /// The index of the level that was asked for.
    pub asked: usize,
    /// Levels below this index are less rare, and are scored only now and then.
    pub near: usize,
    /// The packets per time that the question counts, if none were lost.
    pub rate: f64,
    /// For each flow and hop, how many of those a loss there takes away. Empty if none can.
    pub shortfall: Vec<Vec<f64>>,
}

impl Observable {
    /// Whether it is a share of time, and not of packets.
    pub fn is_timed(&self) -> bool {
        matches!(self.measure, Measure::Held { .. } | Measure::Paused { .. })
    }

    fn fits(&self, net: &Net) -> bool {
        let (nodes, flows) = (net.nodes.len(), net.flows.len());
        let is_named = match &self.measure {
            Measure::Held { nodes: held, .. } => held.iter().all(|&node| node < nodes),
            Measure::Paused { node } => *node < nodes,
            Measure::Loss { nodes: marks } => marks.len() == nodes,
            Measure::Delay { node, fixed, .. } => node.unwrap_or(0) < nodes && fixed.len() == flows,
        };
        is_named
            && self.flows.len() == flows
            && self.levels.is_sorted()
            && self.near <= self.asked
            && self.asked < self.levels.len()
            && self.rate > 0.0
    }
}

#[derive(Debug)]
pub struct Model {
    pub net: Arc<Net>,
    pub layout: Option<Layout>,
    pub classes: Vec<Class>,
    pub schedules: Vec<Schedule>,
    pub observable: Observable,
    /// The count of features. The first is the time that has passed.
    pub width: usize,
    /// For each node, the class of its service times, if they are tilted.
    pub services: Vec<Option<usize>>,
}

impl Model {
    pub fn new(
        net: Arc<Net>,
        design: Design,
    ) -> Result<(Self, Timing<sliding::Spec, anchored::Spec>)> {
        let (mut width, mut services) = (1, vec![None; net.nodes.len()]);
        let mut classes = Vec::new();
        for spec in design.classes {
            let class = Class::new(&net, spec, width)?;
            width += class.width;
            if let Kind::Service { node } = class.kind {
                services[node] = Some(classes.len());
            }
            classes.push(class);
        }
        // A cascade draws service times ahead of time, and so under the wrong slot's tilt.
        let block = (design.block).filter(|_| net.nodes.iter().all(|node| node.is_link));
        let model = Self {
            layout: block.and_then(|block| Layout::new(&net, &design.followed, block)),
            net,
            classes,
            schedules: design.schedules,
            observable: design.observable,
            width,
            services,
        };
        let is_whole = |schedule: &Schedule| {
            let fits = |(class, tilts): &(usize, Vec<u32>)| {
                tilts.len() == schedule.slots && tilts.iter().all(|&at| model.has_tilt(*class, at))
            };
            schedule.share > 0.0 && schedule.slots > 0 && schedule.tilts.iter().all(fits)
        };
        require(
            !model.schedules.is_empty() && model.schedules.iter().all(is_whole),
            "each schedule needs a share, and a known tilt in each slot",
        )?;
        require(
            model.observable.fits(&model.net),
            "the observable does not fit the network",
        )?;
        Ok((model, design.timing))
    }

    pub fn has_tilt(&self, class: usize, tilt: u32) -> bool {
        (self.classes.get(class)).is_some_and(|class| (tilt as usize) < class.tilts.len())
    }
}
