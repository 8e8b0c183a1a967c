//! Whether a network can run node by node, and in which order.

use hashbrown::HashMap;
use rustc_hash::FxBuildHasher;

use crate::events::{Discipline, Flow, Net, Node};

/// The lane of the jobs that leave the network.
pub const WAY_OUT: usize = 0;
/// How often a block may be halved to fit into the delays of a cycle, before it is too short
/// to pay.
const HALVINGS: i32 = 5;

/// Which lanes join which nodes. Lane 1 + k brings node k its arrivals from outside.
#[derive(Debug)]
pub struct Layout {
    block: f64,
    pub(super) order: Vec<usize>,
    pub(super) inputs: Vec<Vec<usize>>,
    pub(super) is_followed: Vec<bool>,
    pub(super) lanes: usize,
    /// The lane after each hop of each flow, and where each flow's begin.
    pub(super) onward: Vec<u32>,
    pub(super) first_hops: Vec<u32>,
}

impl Layout {
    /// None where the network needs its events in the order of their times.
    pub fn new(net: &Net, followed: &[usize], block: f64) -> Option<Self> {
        if !net.nodes.iter().all(is_simple) {
            return None;
        }
        let mut inputs: Vec<_> = (1..=net.nodes.len()).map(|lane| vec![lane]).collect();
        let mut lanes: HashMap<(usize, usize), usize, FxBuildHasher> = HashMap::default();
        let (mut onward, mut first_hops, mut edges) = (Vec::new(), Vec::new(), Vec::new());
        for flow in &net.flows {
            first_hops.push(onward.len() as u32);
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
            is_followed: (0..net.nodes.len())
                .map(|at| followed.contains(&at))
                .collect(),
            lanes: 1 + net.nodes.len() + edges.len(),
            onward,
            first_hops,
        })
    }

    /// The longest block, which may be shorter than was asked for.
    pub fn block(&self) -> f64 {
        self.block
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
