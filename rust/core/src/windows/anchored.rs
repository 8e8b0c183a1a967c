//! Anchored windows: each run starts empty, and scores at one fixed time.
//!
//! The schedules span the whole run, so they can also tilt how the sources start. That serves
//! periodic sources and slow phases; and a fixed time lets one packet be followed over many hops.

use serde::Deserialize;

use super::class::{Class, Kind};
use super::curve::Curve;
use super::design::{Model, Schedule};
use super::observer::{Tagged, Witness};
use super::palm::{Palm, PalmSpec};
use super::path::Path;
use super::shifts::log_sum;
use super::switches::{Switches, Track};
use crate::control::Control;
use crate::error::{Result, require};
use crate::random::Stream;

/// A tagged packet that is still on its way after this many times the whole run is given up.
const PATIENCE: f64 = 1000.0;

#[derive(Debug, Deserialize)]
pub struct Spec {
    /// When each slot ends. The first ends at 0, and has the tilts of the start.
    ends: Vec<f64>,
    /// The packets that are born in this slot count; or the state at its end, or the packet
    /// that `palm` has sent then.
    scored: usize,
    /// A path is moved on by at most this time at once.
    leap: f64,
    palm: Option<PalmSpec>,
    switches: Option<Switches>,
}

/// The law of a periodic copy's first packet, as a share of its period. Its density is the
/// product of z over all the packets that follow, so it is constant between the slots' ends.
#[derive(Debug)]
struct Offsets {
    edges: Vec<f64>,
    masses: Vec<f64>,
    total: f64,
    /// ln of the mean of that product.
    log_mean: f64,
}

impl Offsets {
    fn new(class: &Class, period: f64, tilts: &[u32], ends: &[f64]) -> Self {
        let mut edges: Vec<f64> = ends.iter().map(|end| (end / period).fract()).collect();
        edges.push(1.0);
        edges.sort_unstable_by(f64::total_cmp);
        let log_mass = |piece: &[f64]| {
            let sent = |end: f64| (end / period - (piece[0] + piece[1]) / 2.0).ceil();
            let of_slot = |(slot, &tilt): (&[f64], &u32)| {
                (sent(slot[1]) - sent(slot[0])) * class.tilts[tilt as usize].gain.ln()
            };
            let log_density: f64 = ends.windows(2).zip(&tilts[1..]).map(of_slot).sum();
            log_density + (piece[1] - piece[0]).ln()
        };
        let logs: Vec<f64> = edges.windows(2).map(log_mass).collect();
        let top = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let masses: Vec<f64> = logs.iter().map(|log| (log - top).exp()).collect();
        let total: f64 = masses.iter().sum();
        Self {
            edges,
            masses,
            total,
            log_mean: top + total.ln(),
        }
    }

    fn draw(&self, stream: &mut Stream) -> f64 {
        let piece = stream.choose(self.masses.iter().copied(), self.total);
        self.edges[piece] + stream.uniform() * (self.edges[piece + 1] - self.edges[piece])
    }
}

/// What a schedule does at the start.
#[derive(Debug)]
struct Start {
    /// By class.
    offsets: Vec<Option<Offsets>>,
    /// ln of its share, less that of the normalising constants of the start's law.
    log_factor: f64,
}

#[derive(Debug)]
pub struct Anchored {
    spec: Spec,
    palm: Option<Palm>,
    starts: Vec<Start>,
    /// The sum of all shares.
    total: f64,
    /// The ratio is right only from the end of this slot: periodic packets are fixed in advance.
    earliest: usize,
}

impl Anchored {
    pub fn new(model: &Model, mut spec: Spec) -> Result<Self> {
        let slots = spec.ends.len();
        require(
            spec.ends.first() == Some(&0.0)
                && spec.ends.is_sorted()
                && (1..slots).contains(&spec.scored)
                && spec.leap > 0.0
                && model.schedules.iter().all(|it| it.slots == slots),
            "anchored windows need slots from time 0, the same for all schedules",
        )?;
        (spec.switches.iter()).try_for_each(|switches| switches.check(model, slots))?;
        let shares = model.schedules.iter().map(|schedule| schedule.share);
        let total: f64 = shares.chain(spec.switches.iter().map(|it| it.share)).sum();
        let mut earliest = spec.scored;
        let mut start = |schedule: &Schedule| {
            let mut offsets: Vec<_> = model.classes.iter().map(|_| None).collect();
            let mut log_factor = (schedule.share / total).ln();
            for (at, tilts) in &schedule.tilts {
                let class = &model.classes[*at];
                let mut log_mean = 0.0;
                if let Some(phases) = class.kind.phases() {
                    let odds = phases
                        .stationary
                        .iter()
                        .zip(&class.tilts[tilts[0] as usize].h);
                    log_mean = odds.map(|(share, h)| share * h).sum::<f64>().ln();
                } else if let Kind::Periodic { period } = class.kind {
                    let law = offsets[*at].insert(Offsets::new(class, period, tilts, &spec.ends));
                    log_mean = law.log_mean;
                    earliest = earliest.max(tilts.iter().rposition(|&tilt| tilt > 0).unwrap_or(0));
                }
                log_factor -= log_mean * class.copies.len() as f64;
            }
            Start {
                offsets,
                log_factor,
            }
        };
        Ok(Self {
            starts: model.schedules.iter().map(&mut start).collect(),
            palm: (spec.palm.take().map(|it| Palm::new(&model.net, it))).transpose()?,
            spec,
            total,
            earliest,
        })
    }

    pub fn run(
        &self,
        model: &Model,
        stream: Stream,
        runs: u64,
        curve: &mut Curve,
        mut witnesses: Option<&mut Vec<Witness>>,
        control: &Control,
    ) -> Result<()> {
        let mut path = Path::new(model, stream, true, control);
        let (ends, scored) = (&self.spec.ends, self.spec.scored);
        let expected = match &self.palm {
            _ if model.observable.is_timed() => 1.0,
            Some(palm) => model.observable.rate * palm.span,
            None => model.observable.rate * (ends[scored] - ends[scored - 1]),
        };
        let mut record = Record::default();
        for _ in 0..runs {
            self.walk(model, &mut path, curve, &mut record)?;
            let observer = &path.observer;
            if !observer.reached.is_empty() || observer.shortfall > 0.0 {
                let logs = self.log_ratios(model, &record);
                let log_ratio = log_sum(&logs);
                let log_value = curve.add(observer, -log_ratio - expected.ln());
                if let Some(witnesses) = witnesses.as_mut().filter(|_| log_value.is_finite()) {
                    let mut features = record.features.clone();
                    features.resize(ends.len() * model.width, 0.0);
                    witnesses.push(Witness {
                        log_value,
                        parts: logs.iter().map(|log| (log - log_ratio).exp()).collect(),
                        features,
                        waits: observer.tagged.iter().flat_map(late_waits).collect(),
                    });
                }
            }
            curve.end_run();
        }
        curve.tally.transitions += path.steps;
        Ok(())
    }

    /// One run, until the fate of its tagged packets is known.
    fn walk(
        &self,
        model: &Model,
        path: &mut Path,
        curve: &mut Curve,
        record: &mut Record,
    ) -> Result<()> {
        let (ends, scored) = (&self.spec.ends, self.spec.scored);
        let shares = model.schedules.iter().map(|schedule| schedule.share);
        let shares = shares.chain(self.spec.switches.iter().map(|it| it.share));
        let chosen = path.observer.stream.choose(shares, self.total);
        let schedule = model.schedules.get(chosen);
        if let Some(switches) = &self.spec.switches {
            let stream = schedule.is_none().then_some(&mut path.observer.stream);
            switches.begin(&mut record.track, stream);
        }

        path.observer.chosen.fill(0);
        (schedule.iter()).for_each(|it| it.select(0, &mut path.observer.chosen));
        path.start(|class, stream| {
            let law = self
                .starts
                .get(chosen)
                .and_then(|it| it.offsets[class].as_ref());
            law.map_or(stream.uniform(), |law| law.draw(stream))
        });
        path.observer.tagged = Some(Tagged::default());
        curve.open(&mut path.observer);
        let last = ends[ends.len() - 1];
        let mut tagged_copy = (self.palm.as_ref()).map(|it| it.begin(ends[scored], path));
        let mut advance = |path: &mut Path, end: f64| {
            while path.state.now() < end {
                let next = end.min(path.state.now() + self.spec.leap);
                (tagged_copy.iter_mut()).for_each(|copy| copy.send(next, path));
                path.tick(next)?;
            }
            Ok(())
        };
        let is_timed = model.observable.is_timed();
        let on_their_way = |path: &Path| path.observer.tagged.as_ref().map(|it| it.on_their_way);

        record.restart(&path.observer.features);
        for (slot, &end) in ends.iter().enumerate().skip(1) {
            let observer = &mut path.observer;
            let stage = match &observer.tagged {
                Some(tagged) if !is_timed || slot <= scored => tagged.stage,
                _ => u32::MAX,
            };
            (schedule.iter()).for_each(|it| it.select(slot, &mut observer.chosen));
            if let Some(switches) = &self.spec.switches {
                let (span, backlog) = ((ends[slot - 1], end), |node| path.state.backlog(node));
                switches.open(
                    &mut record.track,
                    span,
                    stage,
                    backlog,
                    &mut observer.chosen,
                );
            }
            path.tags_births = slot == scored && !is_timed && self.palm.is_none();
            advance(path, end)?;
            path.tags_births = false;
            record.close_slot(&path.observer.features);
            if slot == scored {
                path.observer.look(&path.state);
            }
            let is_due = self.palm.is_some() && slot == scored;
            if slot >= self.earliest && !is_due && on_their_way(path) == Some(0) {
                return Ok(());
            }
        }
        path.observer.chosen.fill(0);
        let step = (last - ends[scored - 1]) / 8.0;
        loop {
            advance(path, path.state.now() + step)?;
            let is_hopeless = path.state.now() > PATIENCE * last;
            if on_their_way(path) == Some(0) || is_hopeless {
                curve.tally.cut += u64::from(is_hopeless);
                return Ok(());
            }
        }
    }

    /// Of each schedule and then of the switches, each times its share.
    fn log_ratios(&self, model: &Model, record: &Record) -> Vec<f64> {
        let slots = || record.features.chunks_exact(model.width);
        let of_class = |(class, tilts): &(usize, Vec<u32>)| -> f64 {
            let tilted = tilts.iter().zip(slots()).filter(|(tilt, _)| **tilt > 0);
            (tilted.map(|(&tilt, slot)| model.classes[*class].log_ratio(tilt, slot))).sum()
        };
        let of_schedule = |(schedule, start): (&Schedule, &Start)| {
            start.log_factor + schedule.tilts.iter().map(of_class).sum::<f64>()
        };
        let of_switches = |switches: &Switches| {
            (switches.share / self.total).ln()
                + switches.log_ratio(model, &record.features, &record.track)
        };
        let schedules = model.schedules.iter().zip(&self.starts).map(of_schedule);
        (schedules.chain(self.spec.switches.iter().map(of_switches))).collect()
    }
}

/// The features of each slot of a run, and what the switches need besides.
#[derive(Debug, Default)]
struct Record {
    features: Vec<f64>,
    track: Track,
    seen: Vec<f64>,
}

impl Record {
    fn restart(&mut self, features: &[f64]) {
        self.features.clear();
        self.seen.clear();
        self.seen.resize(features.len(), 0.0);
        self.close_slot(features);
    }

    fn close_slot(&mut self, features: &[f64]) {
        let changes = features
            .iter()
            .zip(&self.seen)
            .map(|(now, seen)| now - seen);
        self.features.extend(changes);
        self.seen.copy_from_slice(features);
    }
}

fn late_waits(tagged: &Tagged) -> impl Iterator<Item = f64> {
    let own = tagged.waits.iter().filter(|wait| wait.0 == tagged.late);
    own.map(|wait| wait.1)
}
