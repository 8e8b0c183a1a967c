//! A plain trajectory and the tree of copies that it sends out.

use super::hazard::redraw;
use super::importance::BINS;
use super::{Design, Splitting, Survey};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::events::plain::meter::Meter;
use crate::events::plain::trajectory::{ENDLESS, Moment, Trajectory};
use crate::events::plain::{Course, Score};
use crate::random::Stream;

/// A particle's level follows the importance once that is this far above or below it. A copy is
/// dear beside a step, and most that are made at once would end at once.
const RISE: f64 = 0.9;
const FALL: f64 = 0.9;
/// At most 12 copies are made at a time. The rest of a rise waits, and its copies differ more.
const MOST_RISE: f64 = 2.5;
/// Where the importance moves slowly, it is read less often: so that its change has about this
/// variance, but at most so many times more seldom.
const VARIANCE_PER_READING: f64 = 0.4;
const MOST_CALM: f64 = 8.0;
/// Far deeper than the importance is high, and far within a thread's stack.
const MOST_DEPTH: usize = 1000;

#[derive(Debug, Clone, Copy)]
struct Particle {
    /// It scores with the weight exp(−level).
    level: f64,
    /// It ends when its level falls to this; the nominal path has −∞.
    floor: f64,
    /// Its warm-up is over.
    is_scored: bool,
    /// At the last reading.
    importance: f64,
    /// A running mean of the squared change of the importance in one stride.
    variance: f64,
}

impl Particle {
    const NOMINAL: Self = Self {
        level: 0.0,
        floor: f64::NEG_INFINITY,
        is_scored: false,
        importance: 0.0,
        variance: 1.0,
    };

    /// The strides from one reading to the next. Among typical states nothing shows how steep
    /// the first rise will be.
    fn calm(&self) -> u64 {
        let calm = (VARIANCE_PER_READING / self.variance).clamp(1.0, MOST_CALM);
        if self.importance > 0.0 {
            calm as u64
        } else {
            1
        }
    }

    /// Takes in a reading, and returns the level that is due.
    fn read(&mut self, importance: f64) -> f64 {
        if self.importance > 0.0 || importance > 0.0 {
            let square = (importance - self.importance).powi(2).min(4.0) / self.calm() as f64;
            self.variance += (square - self.variance) / 8.0;
        }
        self.importance = importance;
        if importance > self.level + RISE {
            importance.min(self.level + MOST_RISE)
        } else if importance < self.level - FALL || importance == 0.0 {
            importance
        } else {
            self.level
        }
    }

    fn is_nominal(&self) -> bool {
        self.floor < 0.0
    }
}

/// Why a stretch between two readings of the importance ended.
enum Pause {
    Reading,
    Deadline,
    Overflow,
    Idle,
}

pub struct Tree<'a> {
    plan: &'a Splitting,
    trajectory: Trajectory<'a>,
    /// Where each copy that is under way was split off.
    moments: Vec<Moment<'a>>,
    bins: Vec<usize>,
    nominal: Particle,
    /// By the trajectory's clock: when the scoring starts, and when the run ends.
    opens: f64,
    closes: f64,
    last_step: u64,
    pub score: Score,
    pub survey: Option<Survey>,
}

impl<'a> Tree<'a> {
    pub fn new(plan: &'a Splitting, stream: Stream, control: &'a Control) -> Self {
        let meter = Meter::new(&plan.traffic.net, &plan.measure, stream);
        Self {
            plan,
            score: meter.score.clone(),
            trajectory: Trajectory::new(&plan.traffic, meter, control),
            moments: Vec::new(),
            bins: Vec::new(),
            nominal: Particle::NOMINAL,
            opens: 0.0,
            closes: 0.0,
            last_step: 0,
            survey: None,
        }
    }

    pub fn steps(&self) -> u64 {
        self.trajectory.steps()
    }

    /// One run, into `score`. Fails with `TooLarge` past `max_steps`, and the next must `restart`.
    pub fn run(&mut self, restart: bool, max_steps: u64) -> Result<()> {
        let Design {
            warm_up,
            span,
            restarts,
            start,
            ..
        } = &self.plan.design;
        self.last_step = self.steps().saturating_add(max_steps);
        (self.score.numerator, self.score.denominator) = (0.0, 0.0);
        self.score.histogram.fill(0.0);
        if restart || *restarts {
            self.trajectory.restart();
            self.trajectory.fill(start);
            (self.nominal, self.opens) = (Particle::NOMINAL, *warm_up);
        } else {
            self.opens = self.trajectory.elapsed();
        }
        self.closes = self.opens + span.unwrap_or(ENDLESS);
        self.trajectory.meter.open(self.trajectory.state.now());
        self.nominal = self.follow(self.nominal, 0)?;
        if self.trajectory.meter.is_over_time() {
            self.score.denominator = self.closes - self.opens;
        }
        Ok(())
    }

    /// Runs a particle and all its copies to their ends.
    fn follow(&mut self, mut particle: Particle, depth: usize) -> Result<Particle> {
        loop {
            if self.steps() > self.last_step || depth > MOST_DEPTH {
                return Err(Error::TooLarge("the copies of a run do not end".into()));
            }
            let (before, scored) = (self.steps(), self.trajectory.meter.score.numerator);
            let pause = self.stretch(&particle)?;
            let has_scored =
                self.trajectory.meter.score.numerator > scored || matches!(pause, Pause::Overflow);
            self.note(&particle, self.steps() - before, has_scored);
            match pause {
                Pause::Reading => {}
                Pause::Deadline if !particle.is_scored => {
                    self.bank(&particle);
                    particle.is_scored = true;
                }
                Pause::Overflow => {
                    self.score.numerator += (-particle.level).exp();
                    return Ok(particle);
                }
                Pause::Deadline | Pause::Idle => {
                    self.bank(&particle);
                    return Ok(particle);
                }
            }
            let level = particle.read(self.importance());
            if level != particle.level {
                self.bank(&particle);
                if level <= particle.floor {
                    return Ok(particle);
                }
                // An endless path needs no copies in its warm-up: it makes up for them at its end.
                if level > particle.level && (particle.is_scored || self.plan.design.restarts) {
                    self.split(particle, level, depth)?;
                }
                particle.level = level;
            }
        }
    }

    /// Runs on until the importance is to be read again.
    fn stretch(&mut self, particle: &Particle) -> Result<Pause> {
        let (design, trajectory) = (&self.plan.design, &mut self.trajectory);
        let passage = design.passage.filter(|_| particle.is_scored);
        if passage.is_some() && trajectory.is_above() {
            return Ok(Pause::Overflow);
        }
        let left = match particle {
            Particle {
                is_scored: false, ..
            } => self.opens - trajectory.elapsed(),
            _ if particle.is_nominal() || design.restarts => self.closes - trajectory.elapsed(),
            _ => ENDLESS,
        };
        let mut stride = self.plan.coordinates.stride(&trajectory.state) * particle.calm();
        // Ages grow without any event. A reading counts as a step, since it costs as much.
        let tick = design.tick.filter(|_| trajectory.state.in_network() > 0);
        let span = (left.max(0.0)).min(tick.map_or(ENDLESS, |tick| tick * stride as f64));
        let (before, mut pause) = (trajectory.steps(), Pause::Reading);
        let is_cut_short = if trajectory.counts_steps() {
            let mut was_busy = trajectory.is_busy();
            trajectory.run_until(span, 1, |it| {
                it.count_step();
                let falls_idle = std::mem::replace(&mut was_busy, it.is_busy()) && !was_busy;
                match passage {
                    Some(_) if it.is_above() => pause = Pause::Overflow,
                    Some(until) if until.idle && falls_idle => pause = Pause::Idle,
                    _ => {}
                }
                stride -= 1;
                stride == 0 || !matches!(pause, Pause::Reading)
            })?
        } else {
            trajectory.run_until(span, stride, |_| true)?
        };
        trajectory.state.steps += u64::from(trajectory.steps() == before);
        Ok(if !is_cut_short && span >= left {
            Pause::Deadline
        } else {
            pause
        })
    }

    fn importance(&mut self) -> f64 {
        let (plan, mut greatest) = (self.plan, 0.0);
        (plan.coordinates).read(&plan.traffic.net, &self.trajectory.state, &mut self.bins);
        for (table, &bin) in plan.tables.iter().zip(&self.bins) {
            let value = table[bin.min(table.len() - 1)];
            greatest = if value > greatest { value } else { greatest };
        }
        f64::from(greatest)
    }

    /// The weight falls by exp(level − particle's), so that many less one copies are due, with
    /// floors whose exponentials are spread evenly between the two levels.
    fn split(&mut self, particle: Particle, level: f64, depth: usize) -> Result<()> {
        let due = (level - particle.level).exp_m1();
        let stream = &mut self.trajectory.meter.stream;
        let (count, offset) = ((due + stream.uniform()) as usize, stream.uniform());
        match self.moments.get_mut(depth) {
            Some(moment) => self.trajectory.save(moment),
            None => self.moments.push(self.trajectory.moment()),
        }
        for copy in 0..count {
            let floor = particle.level + (due * (copy as f64 + offset) / count as f64).ln_1p();
            redraw(
                &self.plan.traffic.net,
                &self.plan.hazards,
                &mut self.trajectory,
            );
            self.follow(
                Particle {
                    level,
                    floor,
                    ..particle
                },
                depth + 1,
            )?;
            self.trajectory.restore(&self.moments[depth]);
        }
        Ok(())
    }

    /// Moves what the meter has counted into the score. Only the nominal path adds to the
    /// denominator, which is not rare.
    fn bank(&mut self, particle: &Particle) {
        let (meter, now) = (&mut self.trajectory.meter, self.trajectory.state.now());
        meter.pass_time(now);
        if particle.is_scored && self.plan.design.passage.is_none() {
            let (weight, counted) = ((-particle.level).exp(), &meter.score);
            self.score.numerator += weight * counted.numerator;
            self.score.denominator += counted.denominator * f64::from(particle.is_nominal());
            for (sum, count) in self.score.histogram.iter_mut().zip(&counted.histogram) {
                *sum += weight * count;
            }
        }
        meter.open(now);
    }

    /// Books the stretch just made to the last reading.
    fn note(&mut self, particle: &Particle, steps: u64, has_scored: bool) {
        let Some(survey) = self.survey.as_mut().filter(|_| particle.is_scored) else {
            return;
        };
        // The best share of the work for a depth goes with the root of what a reading costs there.
        let size = (steps as f64).sqrt();
        let weight = (-particle.level).exp() * size;
        survey.nominal += size * f64::from(particle.is_nominal());
        survey.scoring += weight * f64::from(has_scored);
        for (at, bin) in self.bins.iter().enumerate() {
            survey.weights[at * BINS + bin] += weight;
            survey.readings[at * BINS + bin] += 1.0;
        }
    }
}
