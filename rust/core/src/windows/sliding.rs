//! Sliding windows: tilted copies are launched from a plain path, and score in every tick.
//!
//! Let L(t) be the sum of share × ratio over all schedules and all times of launch that cover
//! tick t, as in the Shiryaev–Roberts statistic. By stationarity, the sum of reward / L over the
//! ticks of one launch has the mean reward of a tick as its mean. A launch thus scores whenever it
//! passes the level, and need not end there. A run is one plain path with several launches.

use serde::Deserialize;

use super::class::Kind;
use super::curve::Curve;
use super::design::{Model, Schedule};
use super::observer::Witness;
use super::path::Path;
use super::shifts::{Shifts, Terms};
use crate::control::Control;
use crate::error::{Result, require};
use crate::random::Stream;

/// Russian roulette: a steady launch goes on with this chance each time that ln L has grown by the
/// margin since its first hit. Its rewards have fallen by far more than that by then.
const SURVIVAL: f64 = 0.25;
const MARGIN: f64 = 3.5;
/// ln L grows with the level, and the levels of a distribution reach this much further.
const BEYOND: f64 = 1.06;

/// All but `tick` count ticks.
#[derive(Debug, Deserialize)]
pub struct Spec {
    tick: f64,
    warm_up: usize,
    /// Between launches.
    gap: usize,
    /// A plain path is moved on by at most this much at once.
    leap: usize,
    launches: usize,
    /// How long before a hit the stretches of a witness begin and end, in falling order.
    ages: Vec<usize>,
}

#[derive(Debug)]
pub struct Sliding {
    spec: Spec,
    shifts: Shifts,
    /// The least and the greatest stride.
    strides: (usize, usize),
}

/// A path with its ratio.
struct Walk<'a> {
    path: Path<'a>,
    terms: Terms,
    /// Counts ticks; its start decides where the slots of long strides begin.
    clock: usize,
    origin: usize,
}

impl Sliding {
    pub fn new(model: &Model, spec: Spec) -> Result<Self> {
        let strides = || model.schedules.iter().map(|schedule| schedule.stride);
        let mut tilted = model.schedules.iter().flat_map(|schedule| &schedule.tilts);
        require(
            tilted.all(|(class, _)| !matches!(model.classes[*class].kind, Kind::Periodic { .. })),
            "a periodic source cannot be tilted once it has begun",
        )?;
        require(
            strides().all(usize::is_power_of_two)
                && spec.tick > 0.0
                && spec.leap * spec.launches > 0,
            "sliding windows need a tick, launches, and strides that are powers of two",
        )?;
        Ok(Self {
            spec,
            shifts: Shifts::new(model),
            strides: (strides().min().unwrap_or(1), strides().max().unwrap_or(1)),
        })
    }

    pub fn run(
        &self,
        model: &Model,
        mut stream: Stream,
        runs: u64,
        curve: &mut Curve,
        mut witnesses: Option<&mut Vec<Witness>>,
        control: &Control,
    ) -> Result<()> {
        let [mut plain, mut launch] = [(); 2].map(|()| Walk {
            path: Path::new(model, stream.fork(), false, control),
            terms: Terms::default(),
            clock: 0,
            origin: 0,
        });
        let total: f64 = model.schedules.iter().map(|schedule| schedule.share).sum();
        let mut history = witnesses.is_some().then(Vec::new);
        for _ in 0..runs {
            self.warm_up(&mut plain, stream.below(self.strides.1), &mut history)?;
            // The schedules of a run are drawn together, as a systematic sample.
            let offset = stream.uniform();
            for index in 0..self.spec.launches {
                let mut left = total * (index as f64 + offset) / self.spec.launches as f64;
                let mut chosen = model.schedules.iter().skip_while(|schedule| {
                    left -= schedule.share;
                    left >= 0.0
                });
                let schedule = chosen.next().unwrap_or(&model.schedules[0]);
                self.go_plain(&mut plain, self.spec.gap, &mut history)?;
                let kept = history.as_ref().map_or(0, Vec::len);
                launch.path.branch_from(&plain.path);
                launch.terms.copy_from(&plain.terms);
                (launch.clock, launch.origin) = (plain.clock, plain.origin);
                let witness = self.launch(model, &mut launch, schedule, curve, &mut history)?;
                if let (Some(history), Some(witnesses)) = (&mut history, &mut witnesses) {
                    history.truncate(kept);
                    witnesses.extend(witness);
                }
            }
            curve.end_run();
        }
        curve.tally.transitions += plain.path.steps + launch.path.steps;
        Ok(())
    }

    fn warm_up(
        &self,
        walk: &mut Walk,
        origin: usize,
        history: &mut Option<Vec<f64>>,
    ) -> Result<()> {
        let memory = self.shifts.memory();
        let unwatched = self.spec.warm_up.saturating_sub(memory);
        (walk.clock, walk.origin) = (origin, origin);
        walk.path.start_plain();
        while walk.clock < origin + unwatched {
            let ticks = self.spec.leap.min(origin + unwatched - walk.clock);
            self.step(walk, ticks, &mut None)?;
        }
        (self.shifts).clear(&mut walk.terms, &walk.path.observer.features);
        history.iter_mut().for_each(Vec::clear);
        self.go_plain(walk, memory, history)
    }

    /// Moves on untilted and unscored, from the start of one slot to the next.
    fn go_plain(
        &self,
        walk: &mut Walk,
        ticks: usize,
        history: &mut Option<Vec<f64>>,
    ) -> Result<()> {
        let end = walk.clock + ticks;
        while walk.clock < end {
            (self.shifts).shift(&mut walk.terms, walk.clock, &walk.path.observer.features);
            let next = (walk.clock + 1).next_multiple_of(self.strides.0).min(end);
            self.step(walk, (next - walk.clock).min(self.spec.leap), history)?;
        }
        Ok(())
    }

    #[inline]
    fn step(&self, walk: &mut Walk, ticks: usize, history: &mut Option<Vec<f64>>) -> Result<()> {
        walk.clock += ticks;
        (walk.path).tick((walk.clock - walk.origin) as f64 * self.spec.tick)?;
        if let Some(history) = history {
            (0..ticks).for_each(|_| history.extend(&walk.path.observer.features));
        }
        Ok(())
    }

    /// With a `history`, which has the features at each tick, one hit is drawn as a witness.
    fn launch(
        &self,
        model: &Model,
        walk: &mut Walk,
        schedule: &Schedule,
        curve: &mut Curve,
        history: &mut Option<Vec<f64>>,
    ) -> Result<Option<Witness>> {
        let wait = walk.clock.next_multiple_of(schedule.stride) - walk.clock;
        self.go_plain(walk, wait, history)?;
        let observable = &model.observable;
        let per_tick = match observable.is_timed() {
            true => 1.0,
            false => observable.rate * self.spec.tick,
        };
        let mut log_scale = -(per_tick * self.spec.launches as f64).ln();
        let mut witness: Option<Witness> = None;
        // ln L beyond which a steady launch has passed all levels.
        let mut enough = f64::INFINITY;
        let stretch = if observable.levels.len() > 1 {
            BEYOND
        } else {
            1.0
        };
        for age in 0..schedule.slots * schedule.stride {
            let observer = &mut walk.path.observer;
            (self.shifts).shift(&mut walk.terms, walk.clock, &observer.features);
            if age & (schedule.stride - 1) == 0 {
                schedule.select(age / schedule.stride, &mut observer.chosen);
            }
            curve.open(observer);
            self.step(walk, 1, history)?;
            let observer = &mut walk.path.observer;
            observer.look(&walk.path.state);
            if observer.reached.is_empty() && observer.shortfall == 0.0 {
                continue;
            }
            let log_ratio = self.shifts.log_ratio(&mut walk.terms, &observer.features);
            let log_value = curve.add(observer, log_scale - log_ratio);
            if let Some(history) = history.as_ref().filter(|_| log_value.is_finite()) {
                let kept = witness.get_or_insert_with(|| Witness {
                    log_value: f64::NEG_INFINITY,
                    ..Witness::default()
                });
                let top = log_value.max(kept.log_value);
                kept.log_value = top + (-(kept.log_value - log_value).abs()).exp().ln_1p();
                if observer.stream.uniform() < (log_value - kept.log_value).exp() {
                    kept.parts = self.shifts.parts(&walk.terms, log_ratio);
                    kept.features = self.stretches(history, model.width);
                }
            }
            if schedule.is_steady && log_value.is_finite() {
                if enough == f64::INFINITY {
                    enough = log_ratio * stretch + MARGIN;
                } else if log_ratio > enough {
                    if observer.stream.uniform() >= SURVIVAL {
                        break;
                    }
                    (log_scale, enough) = (log_scale - SURVIVAL.ln(), enough + MARGIN);
                }
            }
        }
        Ok(witness)
    }

    fn stretches(&self, history: &[f64], width: usize) -> Vec<f64> {
        let last = history.len() / width - 1;
        let at = |age: usize| &history[last.saturating_sub(age) * width..][..width];
        let between = |ages: &[usize]| {
            let (earlier, later) = (at(ages[0]), at(ages[1]));
            later.iter().zip(earlier).map(|(b, a)| b - a)
        };
        self.spec.ages.windows(2).flat_map(between).collect()
    }
}
