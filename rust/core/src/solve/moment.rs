//! The second moment of an importance-sampling estimator.
//!
//! A path's weight is the product of p / q over its steps and is drawn with
//! probability Π q, so the second moment sums Π p² / q over the paths that overflow.

use serde::Serialize;

use super::occupation::Occupation;
use super::region::Region;
use super::system::{End, Explorer, Weights};
use crate::chain::Fate;
use crate::control::Control;
use crate::error::{Result, require};
use crate::random::Stream;
use crate::scheme::{Branches, Scheme};

/// Draws of a random start, from which the rest of its states are found by walking.
const START_DRAWS: usize = 256;

#[derive(Debug, Clone, Serialize)]
pub struct Moment {
    /// Its logarithm over the paths inside the region, so a lower bound; perhaps infinite.
    pub log: f64,
    /// Whether no path leaves the region.
    pub complete: bool,
    pub states: usize,
}

/// `None` for a random start whose law the scheme does not tell.
pub fn second_moment(
    scheme: &dyn Scheme,
    region: &Region,
    control: &Control,
) -> Result<Option<Moment>> {
    let mut explorer = Explorer::new(scheme.chain(), scheme.width(), region)?;
    let mut state = vec![0; scheme.width()];
    let fixed = scheme.fixed_start();
    if let Some(start) = &fixed {
        require(
            explorer.admit(start).is_some(),
            "the region lacks the start",
        )?;
    } else {
        let mut stream = Stream::new(0, 0);
        for _ in 0..START_DRAWS {
            scheme.draw_start(&mut stream, &mut state);
            if scheme.start_mass(&state).is_none() {
                return Ok(None);
            }
            explorer.admit(&state);
        }
    }
    let mut branches = Branches::default();
    let mut system = explorer.explore(Weights::Factors, control, |state, explorer| {
        scheme.branches(state, &mut branches);
        for (index, branch) in branches.as_slice().iter().enumerate() {
            let weight = branch.original * (branch.original / branch.sampled);
            match branch.fate {
                _ if branch.sampled == 0.0 || weight == 0.0 => {}
                Fate::Hit => explorer.exit(weight, End::Hit),
                Fate::Miss => {}
                Fate::Going => explorer.step(weight, branches.state(index), || End::Escape),
            }
        }
    })?;
    let source = |index| {
        system.states.read(index, &mut state);
        let mass = scheme.start_mass(&state).filter(|&mass| mass > 0.0)?;
        Some((index as u32, mass.ln()))
    };
    let sources = match fixed {
        Some(_) => vec![(0, 0.0)],
        None => (0..system.len()).filter_map(source).collect(),
    };
    system.release(sources);
    system.drain_dead_ends(|end| end == End::Hit);
    let occupation = Occupation::of(&system, control)?;
    Ok(Some(Moment {
        log: occupation.map_or(f64::INFINITY, |found| system.flow(&found.logs, End::Hit)),
        complete: system.exits.iter().all(|exit| exit.end != End::Escape),
        states: system.len(),
    }))
}
