//! A mixture over every way in which a wait or a backlog can be spread over several queues.
//!
//! Each queue has a hidden switch, which goes on with a hazard in each slot and then stays on. A
//! class takes the strongest tilt among the switches that it listens to, until the tagged packet
//! has come too far for that class to hold it up there. The forward algorithm of hidden Markov
//! models sums the ratio over all times of onset. Groups of switches that share no class factor.

use serde::Deserialize;

use super::design::Model;
use crate::error::{Result, require};
use crate::random::Stream;

/// A group of n switches has 2ⁿ states.
const MOST_IN_GROUP: usize = 12;

/// One reason for a class to be tilted.
#[derive(Debug, Deserialize)]
struct Cue {
    /// Within the group.
    switch: usize,
    /// It ends when the tagged packet reaches this stage.
    until: u32,
    tilt: u32,
}

#[derive(Debug, Deserialize)]
struct Group {
    /// For each switch and slot, the chance that it goes on then if it is still off.
    hazards: Vec<Vec<f64>>,
    /// Classes, each with its cues, the strongest first.
    listeners: Vec<(usize, Vec<Cue>)>,
}

#[derive(Debug, Deserialize)]
pub struct Switches {
    pub share: f64,
    groups: Vec<Group>,
}

impl Switches {
    pub fn check(&self, model: &Model, slots: usize) -> Result<()> {
        let is_whole = |group: &Group| {
            let is_known = |(class, cues): &(usize, Vec<Cue>)| {
                let has = |cue: &Cue| model.has_tilt(*class, cue.tilt);
                (cues.iter()).all(|cue| cue.switch < group.hazards.len() && has(cue))
            };
            group.hazards.len() <= MOST_IN_GROUP
                && (group.hazards.iter()).all(|it| it.len() == slots && it[0] == 0.0)
                && group.listeners.iter().all(is_known)
        };
        require(
            self.share > 0.0 && self.groups.iter().all(is_whole),
            "switches need a hazard in each slot, and known tilts",
        )
    }

    /// The slot in which each switch of each group goes on.
    pub fn draw(&self, stream: &mut Stream) -> Vec<usize> {
        let onset = |hazards: &Vec<f64>| {
            let (mark, mut still_off) = (stream.uniform(), 1.0);
            let onset = hazards.iter().position(|hazard| {
                still_off *= 1.0 - hazard;
                still_off <= mark
            });
            onset.unwrap_or(usize::MAX)
        };
        let switches = self.groups.iter().flat_map(|group| &group.hazards);
        switches.map(onset).collect()
    }

    pub fn select(&self, mut onsets: &[usize], slot: usize, stage: u32, chosen: &mut [u32]) {
        for group in &self.groups {
            for (class, cues) in &group.listeners {
                let holds = |cue: &&Cue| onsets[cue.switch] <= slot && stage < cue.until;
                chosen[*class] = cues.iter().find(holds).map_or(0, |cue| cue.tilt);
            }
            onsets = &onsets[group.hazards.len()..];
        }
    }

    pub fn log_ratio(&self, model: &Model, features: &[f64], stages: &[u32]) -> f64 {
        let of_group = |group: &Group| group.log_ratio(model, features, stages);
        self.groups.iter().map(of_group).sum()
    }
}

impl Group {
    fn log_ratio(&self, model: &Model, features: &[f64], stages: &[u32]) -> f64 {
        // For each set of switches that are on: its chance × the ratio so far / exp(log_scale).
        let mut sums = vec![0.0; 1 << self.hazards.len()];
        sums[0] = 1.0;
        let (mut log_scale, mut factors) = (0.0, Vec::new());
        let slots = features.chunks_exact(model.width).zip(stages).enumerate();
        for (slot, (features, &stage)) in slots.skip(1) {
            for (switch, hazards) in self.hazards.iter().enumerate() {
                switch_on(&mut sums, switch, hazards[slot]);
            }
            for (class, cues) in &self.listeners {
                factors.clear();
                factors.extend(cues.iter().filter(|cue| stage < cue.until).map(|cue| {
                    let log_ratio = model.classes[*class].log_ratio(cue.tilt, features);
                    (1usize << cue.switch, log_ratio.min(MOST_PER_SLOT).exp())
                }));
                if factors.is_empty() {
                    continue;
                }
                for (set, sum) in sums.iter_mut().enumerate() {
                    let first = factors.iter().find(|factor| set & factor.0 != 0);
                    *sum *= first.map_or(1.0, |factor| factor.1);
                }
                log_scale += rescale(&mut sums);
            }
        }
        log_scale + sums.iter().sum::<f64>().ln()
    }
}

/// Keeps a ratio inside a double. One so great gives its run no weight to speak of.
const MOST_PER_SLOT: f64 = 450.0;

#[inline]
fn switch_on(sums: &mut [f64], switch: usize, hazard: f64) {
    if hazard > 0.0 {
        for block in sums.chunks_exact_mut(2 << switch) {
            let (off, on) = block.split_at_mut(1 << switch);
            for (off, on) in off.iter_mut().zip(on) {
                *on += *off * hazard;
                *off *= 1.0 - hazard;
            }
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
