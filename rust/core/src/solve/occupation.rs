//! Solves a [`System`], by elimination where that is cheap and by iteration elsewhere.

use super::elimination::{Diagonal, Factors};
use super::system::{End, System, Weights};
use super::{dissection, newton};
use crate::control::Control;
use crate::error::{Error, Result};

/// Elimination is the faster way up to this many multiply-adds a state.
const BREAK_EVEN: f64 = 1_500.0;
/// It is also the last resort, up to this many in all.
const MOST_WORK: f64 = 5e10;
/// Values within this ratio of each other have lost nothing to underflow.
const RANGE: f64 = 1e-280;
/// An allowance for the rounding errors of elimination, which no cancellation amplifies.
const ROUNDING: f64 = 1e-11;

pub struct Occupation {
    /// The logarithm of each state's value.
    pub logs: Vec<f64>,
    /// A bound on the error of each.
    pub error: f64,
    /// The most steps, on average, that the walk has made when it is found in a state.
    pub age: f64,
}

/// Elimination fails only for lack of range, and multigrid only on ill-conditioned equations.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Way {
    Elimination,
    Multigrid,
    /// Newton's method with elimination for its steps.
    ScaledElimination,
}

impl Occupation {
    /// `None` if it is infinite, which only [`Weights::Factors`] can make it.
    pub fn of(system: &System, control: &Control) -> Result<Option<Self>> {
        if (0..system.len()).any(|state| system.outflow.get(state) <= 0.0) {
            return Ok(None);
        }
        let work = dissection::work(&system.states);
        let ways = match work > BREAK_EVEN * system.len() as f64 {
            true => [Way::Multigrid, Way::Elimination, Way::ScaledElimination],
            false => [Way::Elimination, Way::Multigrid, Way::ScaledElimination],
        };
        let mut outcome = Ok(None);
        for way in ways
            .into_iter()
            .filter(|&way| way == Way::Multigrid || work <= MOST_WORK)
        {
            outcome = match way {
                Way::Elimination => eliminate(system, control),
                Way::Multigrid => newton::solve(system, false, control),
                Way::ScaledElimination => newton::solve(system, true, control),
            };
            if !matches!(outcome, Err(Error::Numerical(_))) {
                break;
            }
        }
        outcome
    }

    /// The occupation of a chain that is killed for certain.
    pub fn of_chain(system: &System, control: &Control) -> Result<Self> {
        Self::of(system, control)?
            .ok_or_else(|| Error::Numerical("the chain is never killed".to_owned()))
    }
}

fn eliminate(system: &System, control: &Control) -> Result<Option<Occupation>> {
    let out_of_range = || {
        Err(Error::Numerical(
            "its values exceed the range of doubles".to_owned(),
        ))
    };
    let size = system.len();
    let outflows: Vec<f64> = (0..size).map(|state| system.outflow.get(state)).collect();
    let mut leaks = vec![0.0; size];
    for exit in &system.exits {
        leaks[exit.state as usize] += exit.weight;
    }
    let (diagonal, singular) = match system.kind {
        Weights::Rates => (Diagonal::Leaks(&leaks), out_of_range()),
        Weights::Factors => (Diagonal::Outflows(&outflows), Ok(None)),
    };
    let weight = |entry| system.weights.get(entry);
    let Some(factors) = Factors::new(&system.states, &system.pattern, weight, diagonal, control)?
    else {
        return singular;
    };
    let shift = (system.sources.iter().map(|&(_, log)| log)).fold(f64::NEG_INFINITY, f64::max);
    let mut values = vec![0.0; size];
    for &(state, log) in &system.sources {
        values[state as usize] = (log - shift).exp();
    }
    factors.solve(&mut values);

    let mut visits: Vec<f64> = values.iter().zip(&outflows).map(|(x, d)| x * d).collect();
    let floor = RANGE * visits.iter().copied().fold(1.0, f64::max);
    // What underflows is far too small to matter to a flow into the goal above the floor.
    let hits = system.exits.iter().filter(|exit| exit.end == End::Hit);
    let hit: f64 = hits
        .map(|exit| exit.weight * values[exit.state as usize])
        .sum();
    let accurate = hit > floor || visits.iter().all(|&count| count > floor);
    if !(accurate && visits.iter().all(|count| count.is_finite())) {
        return out_of_range();
    }
    factors.solve(&mut visits);
    let ages = visits.iter().zip(&values).filter(|(_, x)| x.is_normal());
    Ok(Some(Occupation {
        age: ages.map(|(z, x)| z / x).fold(1.0, f64::max),
        logs: values.iter().map(|value| value.ln() + shift).collect(),
        error: ROUNDING,
    }))
}
