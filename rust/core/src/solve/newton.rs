//! Newton's method on the logarithm of the occupation.
//!
//! With v = ln x, the balance of state j says that r(j) = ln(inflow / outflow) is 0.
//! A Newton step solves δ = r + Q·δ, where Q(j, i) is the share of j's inflow that
//! comes from i: the walk run backwards. So the linear equations are those of a
//! Markov chain and have entries near 1, however many orders of magnitude x spans,
//! and a small absolute error in v is a small relative error in x. As r is convex
//! in v, this is policy iteration, which converges from below.
//!
//! The error is certified afterwards. The backward walk reaches a source within
//! `age` steps on average, so v is off by at most `age` · max |r|.

use super::balance::{Imbalance, linearise, relax};
use super::multigrid::{Multigrid, dot};
use super::occupation::Occupation;
use super::system::{System, Weights};
use crate::control::Control;
use crate::error::{Error, Result};

const MOST_STEPS: usize = 60;
const MOST_CYCLES: usize = 30;
/// The error of v that is aimed for.
const ACCURACY: f64 = 1e-8;
/// A step takes on this much of a residual. Relaxation removes a larger one more safely.
const TRUSTED: f64 = 1.0;
/// After a step on a residual above this, the coarse levels no longer fit Q.
const STALE: f64 = 0.02;

/// The occupation, or `None` if it is infinite. Where `direct` is set, the linear
/// equations are eliminated rather than iterated on.
pub fn solve(system: &System, direct: bool, control: &Control) -> Result<Option<Occupation>> {
    let size = system.len();
    let mut logs = vec![f64::NEG_INFINITY; size];
    // The first sweep sums over the paths that never step back: a lower bound.
    relax(system, &mut logs, false, control)?;
    let mut grid = Multigrid::new(&system.states, &system.pattern, direct);
    let (mut residual, mut step) = (vec![0.0; size], vec![0.0; size]);
    let (mut age, mut previous) = (None, f64::INFINITY);
    for _ in 0..MOST_STEPS {
        let Imbalance {
            worst,
            widest,
            leaks,
        } = linearise(system, &logs, &mut grid.shares, &mut residual, control)?;
        if !worst.is_finite() {
            break;
        }
        if system.kind == Weights::Factors && feeds_itself(system, &grid.shares, &residual, worst) {
            return Ok(None);
        }
        if previous > STALE {
            grid.prepare(leaks, control)?;
        }
        let rounding = f64::EPSILON * widest;
        let settled = worst <= 2.0 * rounding || (worst < 1e3 * rounding && worst > 0.7 * previous);
        if age.is_none() && (worst < 1e-7 || settled) {
            age = Some(certify(&grid, &mut residual, &mut step, control)?);
            continue;
        }
        if let Some(age) = age.filter(|age| settled || age * worst <= ACCURACY) {
            let error = age * (worst + 8.0 * f64::EPSILON);
            return Ok(Some(Occupation { logs, error, age }));
        }
        previous = worst;

        if worst > TRUSTED {
            let cap = (TRUSTED / worst) as f32;
            residual.iter_mut().for_each(|r| *r = r.clamp(-cap, cap));
        }
        let needed = age.map_or(0.0, |age| 0.3 * ACCURACY / (age * worst));
        let reduction = worst.clamp(0.01, 0.3).max(needed.min(0.1));
        let target = dot(&residual, &residual) * reduction * reduction;
        grid.solve(&mut residual, &mut step, control, |cycles, left| {
            cycles == MOST_CYCLES || dot(left, left) <= target
        })?;
        for (log, &change) in logs.iter_mut().zip(&step) {
            *log += worst * f64::from(change);
        }
        if worst > TRUSTED {
            // Large residuals lie on a front, which a sweep carries only in its own direction.
            relax(system, &mut logs, true, control)?;
            relax(system, &mut logs, false, control)?;
        }
    }
    Err(Error::Numerical(
        "the iteration does not converge".to_owned(),
    ))
}

/// A bound on the backward walk's mean steps to a source: z − Q·z ≥ c > 0 gives max z / c.
fn certify(grid: &Multigrid, ones: &mut [f32], ages: &mut [f32], control: &Control) -> Result<f64> {
    ones.fill(1.0);
    grid.solve(ones, ages, control, |cycles, left| {
        cycles == 3 * MOST_CYCLES || left.iter().all(|&value| value < 0.6)
    })?;
    let oldest = ages.iter().copied().fold(0.0, f32::max);
    ones.fill(0.0);
    grid.equations(0).add_image(ones, 1.0, ages);
    let least = ones.iter().copied().fold(f32::INFINITY, f32::min) - 2.0 * f32::EPSILON * oldest;
    if least > 0.0 && ages.iter().all(|age| age.is_finite()) {
        Ok(f64::from(oldest / least))
    } else {
        Err(Error::Numerical(
            "the iteration's error cannot be bounded".to_owned(),
        ))
    }
}

/// Whether some set of states gives each of its members more than that member loses.
/// Then the weights have a spectral radius above 1, and x is infinite.
fn feeds_itself(system: &System, shares: &[f32], residual: &[f32], scale: f64) -> bool {
    // Beyond what single precision could fake.
    const SURPLUS: f64 = 1e-6;
    let pattern = &system.pattern;
    let mut member: Vec<bool> = residual
        .iter()
        .map(|&r| scale * f64::from(r) > SURPLUS)
        .collect();
    for _ in 0..MOST_CYCLES {
        let mut settled = true;
        for state in 0..member.len() {
            let inside = (pattern.entries(state)).filter(|&at| member[pattern.from[at] as usize]);
            let share: f64 = inside.map(|at| f64::from(shares[at])).sum();
            if member[state] && share.ln() + scale * f64::from(residual[state]) <= SURPLUS {
                (member[state], settled) = (false, false);
            }
        }
        if settled {
            return member.contains(&true);
        }
    }
    false
}
