//! Where a solved walk spends its time and where it escapes: what the next region is shaped by.

use serde::Serialize;

use super::system::{End, System};

const MOST_ESCAPES: usize = 500;

#[derive(Debug, Clone, Serialize)]
pub struct Survey {
    /// For each node and each of its lengths, the largest log occupation of such a state.
    pub profiles: Vec<Vec<f64>>,
    /// An even sample of the escapes: the lengths before each, and the logarithm of its flow.
    pub escapes: Vec<(Vec<i32>, f64)>,
}

impl Survey {
    pub(super) fn new(system: &System, occupation: &[f64]) -> Self {
        let states = &system.states;
        let profile = |node| {
            let mut largest = Vec::new();
            for (state, &log) in occupation.iter().enumerate() {
                let length = states.coordinate(state, node) as usize;
                if length >= largest.len() {
                    largest.resize(length + 1, f64::NEG_INFINITY);
                }
                largest[length] = log.max(largest[length]);
            }
            largest
        };
        let escapes = || system.exits.iter().filter(|exit| exit.end == End::Escape);
        let sample = escapes()
            .step_by(escapes().count() / MOST_ESCAPES + 1)
            .map(|exit| {
                let mut lengths = vec![0; states.lengths()];
                states.read(exit.state as usize, &mut lengths);
                (lengths, occupation[exit.state as usize] + exit.weight.ln())
            });
        Self {
            profiles: (0..states.lengths()).map(profile).collect(),
            escapes: sample.collect(),
        }
    }
}
