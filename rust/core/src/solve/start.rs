//! The law of the state in which a question begins.

use serde::Deserialize;

use super::cycle::Cycle;
use super::logarithm::log_sum;
use super::region::Region;
use super::survey::Survey;
use crate::chain::{Chain, Goal};
use crate::control::Control;
use crate::error::{Error, Result};

#[derive(Debug, Clone, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Start {
    /// These lengths, with fresh services and the sources in their stationary law.
    Lengths(Vec<i32>),
    /// Just after a long-run typical step out of the `until` condition. The lengths are common ones.
    Leaving(Vec<i32>),
    /// At a typical moment of the long run. The lengths are common ones.
    Steady(Vec<i32>),
}

/// States with the logarithms of their probabilities.
pub struct Law {
    /// One state after another.
    pub states: Vec<i32>,
    pub logs: Vec<f64>,
    /// A bound on the error of each logarithm.
    pub error: f64,
    /// The logarithm of the probability that truncation may have misplaced.
    pub misplaced: f64,
    pub survey: Option<Survey>,
}

impl Law {
    pub fn certain(state: Vec<i32>) -> Self {
        Self {
            states: state,
            logs: vec![0.0],
            error: 0.0,
            misplaced: f64::NEG_INFINITY,
            survey: None,
        }
    }
}

impl Start {
    pub(super) fn law(
        &self,
        chain: &Chain,
        goal: &Goal,
        region: &Region,
        control: &Control,
    ) -> Result<Law> {
        match self {
            Self::Lengths(lengths) => fresh(chain, lengths, region.most_states, control),
            Self::Leaving(lengths) => {
                Cycle::new(chain, lengths, &[], region, control)?.leaving(goal, control)
            }
            Self::Steady(lengths) => Cycle::new(chain, lengths, &[], region, control)?.law(control),
        }
    }
}

/// Every outcome of [`Chain::draw_start`].
fn fresh(chain: &Chain, lengths: &[i32], most: usize, control: &Control) -> Result<Law> {
    chain.validate_start(lengths)?;
    let mut state = lengths.to_vec();
    state.resize(chain.width(), 0);
    chain.update_latches(&mut state);
    let mut law = vec![(state, 0.0)];
    for draw in chain.draws() {
        // Where the outcome is certain, all the copies take it at once.
        let (turns, copies) = match draw.outcomes.len() {
            1 => (1, draw.copies(lengths)),
            _ => (draw.copies(lengths), 1),
        };
        for _ in 0..turns {
            control.check()?;
            if law.len() * draw.outcomes.len() > most {
                return Err(Error::TooLarge(format!(
                    "the start alone has over {most} states"
                )));
            }
            let mut next = Vec::new();
            for (state, log) in &law {
                for &(probability, at, change) in &draw.outcomes {
                    let mut state = state.clone();
                    state[at] += copies * change;
                    next.push((state, log + probability.ln()));
                }
            }
            next.sort_by(|a, b| a.0.cmp(&b.0));
            let merged = |same: &[(Vec<i32>, f64)]| {
                let log = log_sum(same.iter().map(|&(_, log)| (1.0, log)));
                (same[0].0.clone(), log)
            };
            law = next.chunk_by(|a, b| a.0 == b.0).map(merged).collect();
        }
    }
    Ok(Law {
        states: law.iter().flat_map(|(state, _)| state).copied().collect(),
        logs: law.iter().map(|&(_, log)| log).collect(),
        error: 0.0,
        misplaced: f64::NEG_INFINITY,
        survey: None,
    })
}
