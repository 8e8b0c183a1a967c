//! One step under a guide, and a memory of the states where it has been worked out.
//!
//! On the jump chain, q(y) ∝ P(x, y)·exp(t), with t = V(y) − V(x) kept within bounds. V
//! is 0 at the goal, and a step home is never taken. The memory only saves time: each
//! state's step is a pure function of that state.

use super::Guide;
use super::value::Probe;
use crate::chain::Move;
use crate::states::States;

/// A poor V may favour or shun one move by no more than exp of this. A move so rare
/// that it would stay unlikely may be favoured until it is the likely one.
const MOST_TILT: f64 = 6.0;
const RARE_MOVE_TILT: f64 = 3.0;
/// Keeps a score finite under any V.
const MOST_CHANGE: f64 = 300.0;
const MOST_BYTES: usize = 48 << 20;
const UNKNOWN: u32 = u32::MAX;

/// One move that the walk may take.
#[derive(Debug, Clone, Copy)]
pub struct Way {
    /// Its probability, added to those of the ways before it.
    pub cumulative: f64,
    /// (P / q)·exp(V(y) − V(x)), which is 1 under a perfect V.
    pub factor: f64,
    /// Its place among the chain's moves.
    pub index: u32,
    next: u32,
}

/// A state that the walk has stood in.
#[derive(Debug, Clone, Copy)]
pub struct Site {
    pub id: u32,
    /// The jobs at the targets.
    pub sum: i32,
    first_way: u32,
    /// None at the goal, and where every move leads home.
    pub ways: u32,
    pub value: f64,
    /// The rate of leaving it, discount included.
    pub pace: f64,
}

/// Works out the ways from one state at a time.
#[derive(Debug, Default)]
pub struct Lookout {
    pub probe: Probe,
    pub moves: Vec<Move>,
    after: Vec<i32>,
}

impl Lookout {
    /// Takes move `index` in hand, and returns the target sum after it.
    #[inline]
    pub fn try_move(&mut self, guide: &Guide, state: &[i32], sum: i32, index: usize) -> i32 {
        let step = self.moves[index];
        let edits = step.edits().iter();
        let edits = edits.map(|&(at, change)| (at as usize, change));
        if guide.chain.latch_places().next().is_none() {
            guide.value.shift(&mut self.probe, edits.clone());
        } else {
            self.make_move(guide, state, index);
            let tripped = (guide.chain.latch_places()).map(|at| (at, self.after[at] - state[at]));
            let tripped = tripped.filter(|&(_, change)| change != 0);
            guide
                .value
                .shift(&mut self.probe, edits.clone().chain(tripped));
        }
        let at_targets = edits.filter(|(at, _)| guide.course.targets.contains(at));
        sum + at_targets.map(|(_, change)| change).sum::<i32>()
    }

    #[inline]
    fn make_move(&mut self, guide: &Guide, state: &[i32], index: usize) -> &[i32] {
        self.after.clear();
        self.after.extend_from_slice(state);
        guide.chain.apply(&mut self.after, &self.moves[index]);
        &self.after
    }

    /// Appends the ways from `state`, which is short of the goal, and returns its pace.
    pub fn look(&mut self, guide: &Guide, state: &[i32], ways: &mut Vec<Way>) -> f64 {
        let course = &guide.course;
        guide.chain.moves(state, &mut self.moves);
        guide.value.probe(state, &mut self.probe);
        let pace = course.discount + self.moves.iter().map(|step| step.rate).sum::<f64>();
        let sum = course.sum(state);
        let shuns_home =
            course.home.is_near(state) && !(course.lingers && course.home.contains(state));
        let (first, mut total) = (ways.len(), 0.0);
        for index in 0..self.moves.len() {
            let sum_after = self.try_move(guide, state, sum, index);
            let (change, least) = if sum_after >= course.level {
                // Without the floor, the walk would shun the goal wherever V > 0.
                (-self.probe.value, 0.0)
            } else if shuns_home
                && sum_after <= course.home.most_together
                && course.home.contains(self.make_move(guide, state, index))
            {
                continue;
            } else {
                (guide.value.change(&self.probe), -MOST_TILT)
            };
            let probability = self.moves[index].rate / pace;
            let mut tilt = change.max(least);
            if tilt > MOST_TILT {
                tilt = tilt.min(MOST_TILT.max(RARE_MOVE_TILT - probability.ln()));
            }
            total += probability * tilt.exp();
            ways.push(Way {
                cumulative: total,
                factor: match change - tilt {
                    0.0 => 1.0,
                    rest => rest.clamp(-MOST_CHANGE, MOST_CHANGE).exp(),
                },
                index: index as u32,
                next: UNKNOWN,
            });
        }
        for way in &mut ways[first..] {
            way.cumulative /= total;
            way.factor *= total;
        }
        pace
    }
}

#[derive(Debug)]
pub(super) struct Memory {
    states: States,
    sites: Vec<Site>,
    ways: Vec<Way>,
}

impl Memory {
    fn new(width: usize) -> Self {
        Self {
            states: States::new(width),
            sites: Vec::new(),
            ways: Vec::new(),
        }
    }
}

/// One thread's means of stepping. A [`Site`] is good until the next call that returns one.
pub struct Walk<'a> {
    pub guide: &'a Guide,
    memory: Memory,
    lookout: Lookout,
    /// The site whose moves the lookout holds.
    looked_at: u32,
    next_state: Vec<i32>,
}

impl<'a> Walk<'a> {
    pub fn new(guide: &'a Guide) -> Self {
        let spare = guide.memories.lock().ok().and_then(|mut kept| kept.pop());
        Self {
            guide,
            memory: spare.unwrap_or_else(|| Memory::new(guide.chain.width())),
            lookout: Lookout::default(),
            looked_at: UNKNOWN,
            next_state: Vec::new(),
        }
    }

    #[inline]
    pub fn state(&self, site: &Site) -> &[i32] {
        self.memory.states.get(site.id)
    }

    #[inline]
    pub fn is_goal(&self, site: &Site) -> bool {
        site.sum >= self.guide.course.level
    }

    #[inline]
    fn ways(&self, site: &Site) -> &[Way] {
        &self.memory.ways[site.first_way as usize..][..site.ways as usize]
    }

    /// ln Σ P(x, y)·exp(V(y)): a better estimate of ln h than V, and −∞ at a dead end.
    pub fn promise(&self, site: &Site) -> f64 {
        let (mut mean, mut before) = (0.0, 0.0);
        for way in self.ways(site) {
            mean += (way.cumulative - before) * way.factor;
            before = way.cumulative;
        }
        site.value + mean.ln()
    }

    pub fn enter(&mut self, state: &[i32]) -> Site {
        self.make_room();
        self.site_of(state)
    }

    /// Leaves a site that has ways, by the one that `uniform` picks; returns its factor too.
    #[inline]
    pub fn step(&mut self, site: &Site, uniform: f64) -> (Site, f64) {
        let ways = self.ways(site);
        let passed = |way: &Way| usize::from(way.cumulative <= uniform);
        let chosen: usize = ways[..ways.len() - 1].iter().map(passed).sum();
        self.take(site, chosen)
    }

    /// Leaves a site by its way number `chosen`.
    #[inline]
    pub fn take(&mut self, site: &Site, chosen: usize) -> (Site, f64) {
        let way = self.ways(site)[chosen];
        let next = match way.next {
            UNKNOWN => self.explore(site, site.first_way as usize + chosen),
            known => self.memory.sites[known as usize],
        };
        (next, way.factor)
    }

    #[inline(never)]
    fn explore(&mut self, site: &Site, way: usize) -> Site {
        let mut state = std::mem::take(&mut self.next_state);
        state.clear();
        state.extend_from_slice(self.state(site));
        if self.looked_at != site.id {
            self.guide.chain.moves(&state, &mut self.lookout.moves);
            self.looked_at = site.id;
        }
        let step = &self.lookout.moves[self.memory.ways[way].index as usize];
        self.guide.chain.apply(&mut state, step);
        let forgot = self.make_room();
        let next = self.site_of(&state);
        if !forgot {
            self.memory.ways[way].next = next.id;
        }
        self.next_state = state;
        next
    }

    /// Forgets everything once the memory is full, and tells if it did.
    fn make_room(&mut self) -> bool {
        let memory = &mut self.memory;
        let per_site = size_of::<Site>() + 4 * self.guide.chain.width() + 8;
        let bytes = memory.sites.len() * per_site + memory.ways.len() * size_of::<Way>();
        if bytes > MOST_BYTES {
            memory.states.clear();
            memory.sites.clear();
            memory.ways.clear();
            self.looked_at = UNKNOWN;
        }
        bytes > MOST_BYTES
    }

    fn site_of(&mut self, state: &[i32]) -> Site {
        let (id, is_new) = self.memory.states.insert(state);
        if is_new {
            let mut site = Site {
                id,
                sum: self.guide.course.sum(state),
                first_way: self.memory.ways.len() as u32,
                ways: 0,
                value: 0.0,
                pace: 0.0,
            };
            if !self.is_goal(&site) {
                site.pace = self.lookout.look(self.guide, state, &mut self.memory.ways);
                site.value = self.lookout.probe.value;
                site.ways = self.memory.ways.len() as u32 - site.first_way;
                self.looked_at = id;
            }
            self.memory.sites.push(site);
        }
        self.memory.sites[id as usize]
    }
}

impl Drop for Walk<'_> {
    fn drop(&mut self) {
        if let Ok(mut kept) = self.guide.memories.lock() {
            kept.push(std::mem::replace(&mut self.memory, Memory::new(0)));
        }
    }
}
