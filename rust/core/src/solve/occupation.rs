//! Solves a [`System`], by elimination where that is cheap and by iteration elsewhere.

use super::elimination::{Diagonal, Factors};
use super::system::{System, Weights};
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

/// What elimination in doubles came to.
enum Eliminated {
    Solved(Occupation),
    Infinite,
    OutOfRange,
}

impl Occupation {
    /// `None` if it is infinite, which only [`Weights::Factors`] can make it.
    pub fn of(system: &System, control: &Control) -> Result<Option<Self>> {
        if (0..system.len()).any(|state| system.outflow.get(state) <= 0.0) {
            return Ok(None);
        }
        let work = dissection::work(&system.states);
        if work > BREAK_EVEN * system.len() as f64 {
            match newton::solve(system, false, control) {
                Err(Error::Numerical(_)) if work <= MOST_WORK => {}
                outcome => return outcome,
            }
        }
        match eliminate(system, control)? {
            Eliminated::Solved(occupation) => Ok(Some(occupation)),
            Eliminated::Infinite => Ok(None),
            Eliminated::OutOfRange => newton::solve(system, true, control),
        }
    }

    /// The occupation of a chain that is killed for certain.
    pub fn of_chain(system: &System, control: &Control) -> Result<Self> {
        Self::of(system, control)?
            .ok_or_else(|| Error::Numerical("the chain is never killed".to_owned()))
    }
}

fn eliminate(system: &System, control: &Control) -> Result<Eliminated> {
    let size = system.len();
    let outflows: Vec<f64> = (0..size).map(|state| system.outflow.get(state)).collect();
    let mut leaks = vec![0.0; size];
    for exit in &system.exits {
        leaks[exit.state as usize] += exit.weight;
    }
    let (diagonal, singular) = match system.kind {
        Weights::Rates => (Diagonal::Leaks(&leaks), Eliminated::OutOfRange),
        Weights::Factors => (Diagonal::Outflows(&outflows), Eliminated::Infinite),
    };
    let weight = |entry| system.weights.get(entry);
    let Some(factors) = Factors::new(&system.states, &system.pattern, weight, diagonal, control)?
    else {
        return Ok(singular);
    };
    let shift = (system.sources.iter().map(|&(_, log)| log)).fold(f64::NEG_INFINITY, f64::max);
    let mut values = vec![0.0; size];
    for &(state, log) in &system.sources {
        values[state as usize] = (log - shift).exp();
    }
    factors.solve(&mut values);

    let mut visits: Vec<f64> = values.iter().zip(&outflows).map(|(x, d)| x * d).collect();
    let floor = RANGE * visits.iter().copied().fold(1.0, f64::max);
    if !(visits.iter().zip(&values)).all(|(&count, x)| count > floor && x.is_normal()) {
        return Ok(Eliminated::OutOfRange);
    }
    factors.solve(&mut visits);
    Ok(Eliminated::Solved(Occupation {
        age: (visits.iter().zip(&values).map(|(z, x)| z / x)).fold(1.0, f64::max),
        logs: values.iter().map(|value| value.ln() + shift).collect(),
        error: ROUNDING,
    }))
}
