//! A mixture over every way in which a wait or a backlog can be spread over several queues.
//!
//! Each queue has a hidden switch, which goes on with a hazard in each slot and then stays on. The
//! switches that are on decide the tilt of a class, until the tagged packet has come too far for
//! that class to hold it up. The forward algorithm of hidden Markov models sums the ratio over all
//! times of onset. Groups of switches that share no class factor.
//!
//! Where traffic travels with the tagged packet, a surge reaches each hop as late as that traffic
//! does. So a class downstream reads the switches as they were when what now comes to its hop set
//! out. That lag is observed, not hidden, so the sum stays exact.

use serde::Deserialize;

use super::design::Model;
use crate::error::{Result, require};
use crate::random::Stream;

/// A group of n switches has 2ⁿ states.
const MOST_IN_GROUP: usize = 12;
/// Keeps a ratio inside a double. One so great gives its run no weight to speak of.
const MOST_PER_SLOT: f64 = 450.0;

/// A node that holds the surge up, for `pace` × its backlog + `delay`.
#[derive(Debug, Deserialize)]
struct Hop {
    node: usize,
    pace: f64,
    delay: f64,
}

#[derive(Debug, Deserialize)]
struct Listener {
    class: usize,
    /// How many of the group's hops lie before it.
    after: usize,
    /// For each switch, the stage of the tagged packet from which it is no longer heard.
    until: Vec<u32>,
    /// Its tilts; and for each set of switches that are on, an index into them.
    tilts: Vec<u32>,
    by_set: Vec<usize>,
}

impl Listener {
    fn heard(&self, stage: u32) -> usize {
        let bits = self.until.iter().enumerate();
        bits.map(|(bit, &until)| usize::from(stage < until) << bit)
            .sum()
    }
}

#[derive(Debug, Deserialize)]
struct Group {
    /// For each switch and slot, the chance that it goes on then if it is still off.
    hazards: Vec<Vec<f64>>,
    hops: Vec<Hop>,
    listeners: Vec<Listener>,
}

#[derive(Debug, Deserialize)]
pub struct Switches {
    pub share: f64,
    groups: Vec<Group>,
}

/// What one run has shown of a group.
#[derive(Debug, Clone, Default)]
struct Progress {
    /// For each hop, when the surge of each slot so far leaves it.
    leaving: Vec<Vec<f64>>,
    /// Before the first hop and after each: the slot whose switches are read, in every slot.
    read: Vec<Vec<usize>>,
    /// The slot in which each switch goes on, if the run follows the switches.
    onsets: Vec<usize>,
}

#[derive(Debug, Default)]
pub struct Track {
    groups: Vec<Progress>,
    /// Of the tagged packet, at the start of each slot.
    stages: Vec<u32>,
}

impl Switches {
    pub fn check(&self, model: &Model, slots: usize) -> Result<()> {
        let is_whole = |group: &Group| {
            let is_known = |it: &Listener| {
                it.after <= group.hops.len()
                    && it.until.len() == group.hazards.len()
                    && it.by_set.len() == 1 << group.hazards.len()
                    && it.by_set.iter().all(|&at| at < it.tilts.len())
                    && it.tilts.get(it.by_set[0]) == Some(&0)
                    && it.tilts.iter().all(|&tilt| model.has_tilt(it.class, tilt))
            };
            group.hazards.len() <= MOST_IN_GROUP
                && (group.hazards.iter()).all(|it| it.len() == slots && it[0] == 0.0)
                && (group.hops.iter()).all(|hop| hop.node < model.net.nodes.len())
                && group.listeners.iter().all(is_known)
        };
        require(
            self.share > 0.0 && self.groups.iter().all(is_whole),
            "switches need a hazard in each slot, and a known tilt for each set",
        )
    }

    /// Begins a run. With a stream, it follows the switches.
    pub fn begin(&self, track: &mut Track, mut stream: Option<&mut Stream>) {
        track
            .groups
            .resize_with(self.groups.len(), Progress::default);
        track.stages.splice(.., [0]);
        for (group, progress) in self.groups.iter().zip(&mut track.groups) {
            progress.leaving.resize_with(group.hops.len(), Vec::new);
            progress.read.resize_with(group.hops.len() + 1, Vec::new);
            (progress.leaving.iter_mut()).for_each(|times| drop(times.splice(.., [0.0])));
            (progress.read.iter_mut()).for_each(|slots| drop(slots.splice(.., [0])));
            progress.onsets.clear();
            if let Some(stream) = &mut stream {
                let onsets = group.hazards.iter().map(|hazards| onset(hazards, stream));
                progress.onsets.extend(onsets);
            }
        }
    }

    /// Opens the next slot, and sets its tilts if the run follows the switches.
    pub fn open(
        &self,
        track: &mut Track,
        (start, end): (f64, f64),
        stage: u32,
        backlog: impl Fn(usize) -> f64,
        chosen: &mut [u32],
    ) {
        let slot = track.stages.len();
        track.stages.push(stage);
        for (group, progress) in self.groups.iter().zip(&mut track.groups) {
            let mut read = slot;
            progress.read[0].push(read);
            for (at, (hop, leaving)) in group.hops.iter().zip(&mut progress.leaving).enumerate() {
                let leaves = (start + end) / 2.0 + hop.pace * backlog(hop.node) + hop.delay;
                leaving.resize(read + 1, leaves);
                let before = progress.read[at + 1][slot - 1];
                let gone = leaving[before + 1..]
                    .iter()
                    .take_while(|&&time| time <= end);
                read = before + gone.count();
                progress.read[at + 1].push(read);
            }
            for listener in group
                .listeners
                .iter()
                .filter(|_| !progress.onsets.is_empty())
            {
                let read = progress.read[listener.after][slot];
                let bits = progress.onsets.iter().enumerate();
                let on: usize = bits.map(|(bit, &at)| usize::from(at <= read) << bit).sum();
                let at = listener.by_set[on & listener.heard(stage)];
                chosen[listener.class] = listener.tilts[at];
            }
        }
    }

    /// `features` are those of each slot in turn.
    pub fn log_ratio(&self, model: &Model, features: &[f64], track: &Track) -> f64 {
        let groups = self.groups.iter().zip(&track.groups);
        (groups.map(|(group, it)| group.log_ratio(model, features, &it.read, &track.stages))).sum()
    }
}

fn onset(hazards: &[f64], stream: &mut Stream) -> usize {
    let (mark, mut still_off) = (stream.uniform(), 1.0);
    let onset = hazards.iter().position(|hazard| {
        still_off *= 1.0 - hazard;
        still_off <= mark
    });
    onset.unwrap_or(usize::MAX)
}

impl Group {
    fn log_ratio(
        &self,
        model: &Model,
        features: &[f64],
        read: &[Vec<usize>],
        stages: &[u32],
    ) -> f64 {
        // For each set of switches that are on: its chance × the ratio so far / exp(log_scale).
        let mut sums = vec![0.0; 1 << self.hazards.len()];
        sums[0] = 1.0;
        let (mut log_scale, mut factors) = (0.0, Vec::new());
        // For each listener, the next slot to take in. Nothing is on while it reads the first.
        let first = |it: &Listener| read[it.after].partition_point(|&slot| slot == 0);
        let mut next: Vec<usize> = self.listeners.iter().map(first).collect();
        for hidden in 1..stages.len() {
            for (switch, hazards) in self.hazards.iter().enumerate() {
                switch_on(&mut sums, switch, hazards[hidden]);
            }
            for (listener, slot) in self.listeners.iter().zip(&mut next) {
                while read[listener.after].get(*slot) == Some(&hidden) {
                    let heard = listener.heard(stages[*slot]);
                    let (class, own) = (&model.classes[listener.class], *slot * model.width);
                    *slot += 1;
                    if heard == 0 {
                        continue;
                    }
                    factors.clear();
                    factors.extend(listener.tilts.iter().map(|&tilt| match tilt {
                        0 => 1.0,
                        _ => (class.log_ratio(tilt, &features[own..]).min(MOST_PER_SLOT)).exp(),
                    }));
                    for (set, sum) in sums.iter_mut().enumerate() {
                        *sum *= factors[listener.by_set[set & heard]];
                    }
                    log_scale += rescale(&mut sums);
                }
            }
        }
        log_scale + sums.iter().sum::<f64>().ln()
    }
}

#[inline]
fn switch_on(sums: &mut [f64], switch: usize, hazard: f64) {
    for block in sums.chunks_exact_mut(2 << switch) {
        let (off, on) = block.split_at_mut(1 << switch);
        for (off, on) in off.iter_mut().zip(on) {
            *on += *off * hazard;
            *off *= 1.0 - hazard;
        }
    }
}

/// Brings sums that near the range of a double back to a total of 1, and returns ln of the factor.
#[inline]
fn rescale(sums: &mut [f64]) -> f64 {
    let total: f64 = sums.iter().sum();
    if (1e-100..1e100).contains(&total) || total == 0.0 {
        return 0.0;
    }
    sums.iter_mut().for_each(|sum| *sum /= total);
    total.ln()
}
