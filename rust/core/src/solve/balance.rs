//! The balance of each state, given the logarithms of all occupations.

use std::ops::Range;

use super::logarithm::{LogSum, exp_in_place};
use super::system::System;
use crate::control::Control;
use crate::error::Result;

/// States whose terms are taken together, so that their exponentials are vectorised.
const BLOCK: usize = 512;
/// Smaller systems are not worth a second thread.
const STATES_PER_THREAD: usize = 20_000;

/// One Gauss–Seidel sweep.
pub fn relax(system: &System, logs: &mut [f64], backwards: bool, control: &Control) -> Result<()> {
    let last_source = system.sources.last().map_or(0, |source| source.0 as usize);
    for turn in 0..system.len() {
        if turn.is_multiple_of(1 << 16) {
            control.check()?;
        }
        let state = if backwards {
            system.len() - 1 - turn
        } else {
            turn
        };
        let (mut inflow, stay) = (LogSum::default(), system.outflow.get(state).recip());
        if state <= last_source {
            (sources(system, state..state + 1).iter())
                .for_each(|source| inflow.add(stay, source.1));
        }
        for (from, weight) in system.inflows(state) {
            inflow.add(weight * stay, logs[from]);
        }
        logs[state] = inflow.ln();
    }
    Ok(())
}

fn sources(system: &System, states: Range<usize>) -> &[(u32, f64)] {
    let place = |state| (system.sources).partition_point(|source| (source.0 as usize) < state);
    &system.sources[place(states.start)..place(states.end)]
}

#[derive(Default)]
pub struct Imbalance {
    /// max |r|; infinite if a residual is not a number.
    pub worst: f64,
    /// The largest size of a logarithm, and at least 8: it sets the rounding.
    pub widest: f64,
    /// The sources' shares of their states' inflows.
    pub leaks: Vec<(u32, f32)>,
}

/// Writes Q and r / max |r|. Each state is on its own, so threads change no digit.
pub fn linearise(
    system: &System,
    logs: &[f64],
    mut shares: &mut [f32],
    residual: &mut [f32],
    control: &Control,
) -> Result<Imbalance> {
    let threads = (control.threads()).min(system.len().div_ceil(STATES_PER_THREAD));
    let span = system.len().div_ceil(threads);
    let parts: Vec<_> = std::thread::scope(|scope| {
        let mut tasks =
            (0..)
                .step_by(span)
                .zip(residual.chunks_mut(span))
                .map(|(first, residual)| {
                    let count = system.pattern.span(first..first + residual.len()).len();
                    let shares = shares
                        .split_off_mut(..count)
                        .expect("each entry has a share");
                    move || stretch(system, logs, first, shares, residual, control)
                });
        let own = tasks.next();
        let others: Vec<_> = tasks.map(|task| scope.spawn(task)).collect();
        let joined = (others.into_iter()).map(|other| other.join().expect("no thread panics"));
        own.map(|mut task| task())
            .into_iter()
            .chain(joined)
            .collect()
    });
    let mut whole = Imbalance::default();
    for part in parts {
        let part = part?;
        whole.worst = whole.worst.max(part.worst);
        whole.widest = whole.widest.max(part.widest);
        whole.leaks.extend(part.leaks);
    }
    let scale = whole.worst.max(f64::EPSILON).recip() as f32;
    residual.iter_mut().for_each(|value| *value *= scale);
    Ok(whole)
}

/// The states from `first` on, with their own parts of `shares` and `residual`.
fn stretch(
    system: &System,
    logs: &[f64],
    first: usize,
    mut shares: &mut [f32],
    residual: &mut [f32],
    control: &Control,
) -> Result<Imbalance> {
    let (pattern, mut flows) = (&system.pattern, Vec::new());
    let (mut worst, mut widest, mut leaks) = (0.0, 8.0, Vec::new());
    for (begin, residual) in (first..).step_by(BLOCK).zip(residual.chunks_mut(BLOCK)) {
        control.check()?;
        let states = begin..begin + residual.len();
        let entries = pattern.span(states.clone());
        // Flows are taken relative to the state's own occupation.
        flows.clear();
        for state in states.clone() {
            let (own, others) = (logs[state], &pattern.from[pattern.entries(state)]);
            flows.extend(others.iter().map(|&from| logs[from as usize] - own));
        }
        exp_in_place(&mut flows);
        system.weights.multiply(entries, &mut flows);
        let (mut rest, mut sources) = (&flows[..], sources(system, states.clone()));
        for (state, residual) in states.zip(residual) {
            let count = pattern.entries(state).len();
            let own = rest.split_off(..count).expect("each entry has a flow");
            let mut total: f64 = own.iter().sum();
            if let Some((_, log)) = sources.first().filter(|source| source.0 as usize == state) {
                let released = (log - logs[state]).exp();
                total += released;
                leaks.push((state as u32, (released / total) as f32));
                sources = &sources[1..];
            }
            let (per_total, outflow) = (total.recip(), system.outflow.get(state));
            let row = shares
                .split_off_mut(..count)
                .expect("each entry has a share");
            (row.iter_mut().zip(own)).for_each(|(share, flow)| *share = (flow * per_total) as f32);
            let half = (total - outflow) / (total + outflow);
            let excess = match half.abs() < 0.01 {
                // The series of 2 · artanh, right to a part in 10⁹ of itself.
                true => half * (2.0 + 2.0 / 3.0 * half * half),
                false => (total / outflow).ln(),
            };
            *residual = excess as f32;
            if excess.abs() > worst || excess.is_nan() {
                worst = excess.abs().min(f64::INFINITY);
            }
            if logs[state].abs() > widest {
                widest = logs[state].abs();
            }
        }
    }
    Ok(Imbalance {
        worst,
        widest,
        leaks,
    })
}
