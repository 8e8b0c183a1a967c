//! Solves a [`System`], by elimination where that is cheap and by iteration elsewhere.

use super::assembly::Assembly;
use super::elimination::{Diagonal, Factors};
use super::system::{End, System, Weights};
use super::{dissection, newton, wide};
use crate::control::Control;
use crate::error::{Error, Result};

/// Elimination is the faster way up to this many multiply-adds a state.
const BREAK_EVEN: f64 = 2_500.0;
/// It is also the last resort, up to this many in all, and this much memory.
const MOST_WORK: f64 = 5e10;
const MOST_BYTES: usize = 600 << 20;
/// Fronts that repeat can make it this much cheaper than the region's cross-sections suggest.
const MOST_SAVING: f64 = 20.0;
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

impl Occupation {
    /// `None` if it is infinite, which only [`Weights::Factors`] can make it.
    pub fn of(system: &System, control: &Control) -> Result<Option<Self>> {
        if (0..system.len()).any(|state| system.outflow.get(state) <= 0.0) {
            return Ok(None);
        }
        // Elimination fails only for lack of range, and multigrid on ill-conditioned equations.
        let has_failed = |outcome: &Result<_>| matches!(outcome, Err(Error::Numerical(_)));
        let (rough, even) = (
            dissection::work(&system.states),
            BREAK_EVEN * system.len() as f64,
        );
        let mut outcome = Err(out_of_range());
        if rough <= MOST_SAVING * even {
            outcome = eliminate(system, even, control);
        }
        let is_dear = matches!(outcome, Err(Error::TooLarge(_))) || rough > MOST_SAVING * even;
        if is_dear || has_failed(&outcome) {
            outcome = newton::solve(system, false, control);
        }
        if has_failed(&outcome) && is_dear && rough <= MOST_SAVING * MOST_WORK {
            outcome = eliminate(system, MOST_WORK, control);
        }
        if has_failed(&outcome) && rough <= MOST_WORK {
            // Newton's method with elimination for its steps.
            outcome = newton::solve(system, true, control);
        }
        if has_failed(&outcome) && system.kind == Weights::Rates {
            let (logs, age) = wide::solve(system, control)?;
            let error = ROUNDING;
            return Ok(Some(Self { logs, error, age }));
        }
        outcome
    }

    /// The occupation of a chain that is killed for certain.
    pub fn of_chain(system: &System, control: &Control) -> Result<Self> {
        Self::of(system, control)?
            .ok_or_else(|| Error::Numerical("the chain is never killed".to_owned()))
    }
}

fn out_of_range() -> Error {
    Error::Numerical("its values exceed the range of doubles".to_owned())
}

/// Gives up at once if it would take more than `most_work` multiply-adds.
fn eliminate(system: &System, most_work: f64, control: &Control) -> Result<Option<Occupation>> {
    let size = system.len();
    let outflows: Vec<f64> = (0..size).map(|state| system.outflow.get(state)).collect();
    let mut leaks = vec![0.0; size];
    for exit in &system.exits {
        leaks[exit.state as usize] += exit.weight;
    }
    let (diagonal, singular) = match system.kind {
        Weights::Rates => (Diagonal::Leaks(&leaks), Err(out_of_range())),
        Weights::Factors => (Diagonal::Outflows(&outflows), Ok(None)),
    };
    let weight = |entry| system.weights.get(entry);
    let order = dissection::Dissection::new(&system.states);
    let assembly = Assembly::new(&order, &system.pattern, weight, diagonal.values(), control)?;
    if assembly.work() > most_work || assembly.bytes() > MOST_BYTES {
        let why = format!("its {size} states are too many to eliminate");
        return Err(Error::TooLarge(why));
    }
    let Some(factors) = Factors::of(assembly, diagonal, control)? else {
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
        return Err(out_of_range());
    }
    factors.solve(&mut visits);
    let ages = visits.iter().zip(&values).filter(|(_, x)| x.is_normal());
    Ok(Some(Occupation {
        age: ages.map(|(z, x)| z / x).fold(1.0, f64::max),
        logs: values.iter().map(|value| value.ln() + shift).collect(),
        error: ROUNDING,
    }))
}
