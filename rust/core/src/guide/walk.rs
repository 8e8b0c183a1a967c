//! Steps under a guide, with a memory of the states where their law has been worked out.
//!
//! The memory only saves time: each state's step is a pure function of that state.

use super::Guide;
use super::kernel::Kernel;
use crate::states::States;

/// Keeps a score finite under any V.
const MOST_CHANGE: f64 = 300.0;
const MOST_BYTES: usize = 48 << 20;
/// With more coordinates, walks seldom meet a state twice, and remembering only costs.
const MOST_REMEMBERED_WIDTH: usize = 6;
const UNKNOWN: u32 = u32::MAX;

#[derive(Debug, Clone, Copy)]
struct Exit {
    /// Its rate under the guide, added to those of the exits before it.
    cumulative: f64,
    /// The move's lift until `next` is known. Then (P / q)·exp(V(y) − V(x)), which is 1
    /// under a perfect V.
    factor: f64,
    jump: u32,
    next: u32,
}

/// A state that the walk has stood in.
#[derive(Debug, Clone, Copy)]
pub struct Site {
    id: u32,
    /// The jobs at the targets.
    pub sum: i32,
    first_exit: u32,
    /// None at the goal, and where every move leads into the recurrence set.
    pub exits: u32,
    pub value: f64,
    /// The rate of leaving it, discount included.
    pub pace: f64,
    /// The same under the guide.
    total: f64,
}

impl Site {
    /// About ln Σ P(x, y)·exp(V(y)): a better estimate of ln h than V, and −∞ at a dead end.
    pub fn lookahead(&self) -> f64 {
        self.value + (self.total / self.pace).ln()
    }
}

#[derive(Debug, Default)]
pub(super) struct Memory {
    /// `None` where only the latest site is kept.
    states: Option<States>,
    sites: Vec<Site>,
    exits: Vec<Exit>,
    kernel: Kernel,
}

/// One thread's means of stepping. A [`Site`] is good until the next call that returns one.
pub struct Walk<'a> {
    pub guide: &'a Guide,
    memory: Memory,
    /// The state in hand, and the site that the kernel has seen last.
    state: Vec<i32>,
    looked_at: u32,
}

impl<'a> Walk<'a> {
    pub fn new(guide: &'a Guide) -> Self {
        let spare = guide.memories.lock().ok().and_then(|mut kept| kept.pop());
        let width = guide.chain.width();
        Self {
            guide,
            memory: spare.unwrap_or_else(|| Memory {
                states: (width <= MOST_REMEMBERED_WIDTH).then(|| States::new(width)),
                ..Memory::default()
            }),
            state: vec![0; width],
            looked_at: UNKNOWN,
        }
    }

    #[inline]
    pub fn state(&self, site: &Site) -> &[i32] {
        (self.memory.states.as_ref()).map_or(&self.state, |states| states.get(site.id))
    }

    #[inline]
    pub fn is_goal(&self, site: &Site) -> bool {
        site.sum >= self.guide.problem.level
    }

    pub fn enter(&mut self, state: &[i32]) -> Site {
        self.make_room();
        self.state.copy_from_slice(state);
        self.site_in_hand(self.guide.problem.sum(state), None)
    }

    /// Leaves a site that has exits, by the one that `uniform` picks; returns its factor too.
    #[inline]
    pub fn step(&mut self, site: &Site, uniform: f64) -> (Site, f64) {
        let earlier = &self.memory.exits[site.first_exit as usize..][..site.exits as usize - 1];
        let share = uniform * site.total;
        let passed = |exit: &Exit| usize::from(exit.cumulative <= share);
        self.take(site, earlier.iter().map(passed).sum())
    }

    /// The probability of a site's exit number `way`.
    pub fn chance(&self, site: &Site, way: usize) -> f64 {
        let up_to = |way: usize| self.memory.exits[site.first_exit as usize + way].cumulative;
        (up_to(way) - way.checked_sub(1).map_or(0.0, up_to)) / site.total
    }

    /// Leaves a site by its exit number `chosen`.
    #[inline]
    pub fn take(&mut self, site: &Site, chosen: usize) -> (Site, f64) {
        let at = site.first_exit as usize + chosen;
        let exit = &self.memory.exits[at];
        match exit.next {
            UNKNOWN => self.explore(site, at),
            known => (self.memory.sites[known as usize], exit.factor),
        }
    }

    #[inline(never)]
    fn explore(&mut self, site: &Site, at: usize) -> (Site, f64) {
        let exit = self.memory.exits[at];
        if let Some(states) = &self.memory.states {
            self.state.copy_from_slice(states.get(site.id));
        }
        let jump = &self.memory.kernel.jumps.all[exit.jump as usize];
        jump.apply(&mut self.state);
        let sum = site.sum + jump.rise;
        let came_by = (self.looked_at == site.id).then_some(exit.jump);
        let forgot = self.make_room();
        let next = self.site_in_hand(sum, came_by);
        let change = (next.value - site.value).clamp(-MOST_CHANGE, MOST_CHANGE);
        let factor = site.total / (site.pace * exit.factor) * change.exp();
        if !forgot {
            let exit = &mut self.memory.exits[at];
            (exit.next, exit.factor) = (next.id, factor);
        }
        (next, factor)
    }

    /// Forgets everything once the memory is full, and tells if it did.
    #[inline]
    fn make_room(&mut self) -> bool {
        let memory = &mut self.memory;
        let per_site = size_of::<Site>() + 4 * self.state.len() + 8;
        let bytes = memory.sites.len() * per_site + memory.exits.len() * size_of::<Exit>();
        let is_full = bytes > MOST_BYTES || memory.states.is_none();
        if is_full {
            memory.states.iter_mut().for_each(States::clear);
            memory.sites.clear();
            memory.exits.clear();
            self.looked_at = UNKNOWN;
        }
        is_full
    }

    #[inline]
    fn site_in_hand(&mut self, sum: i32, came_by: Option<u32>) -> Site {
        let memory = &mut self.memory;
        if let Some((known, false)) = memory.states.as_mut().map(|all| all.insert(&self.state)) {
            return memory.sites[known as usize];
        }
        let mut site = Site {
            id: memory.sites.len() as u32,
            sum,
            first_exit: memory.exits.len() as u32,
            exits: 0,
            value: 0.0,
            pace: 1.0,
            total: 0.0,
        };
        if sum < self.guide.problem.level {
            let kernel = &mut memory.kernel;
            kernel.look(self.guide, &self.state, sum, came_by);
            self.looked_at = site.id;
            let mut total = 0.0;
            memory.exits.extend(kernel.moves.iter().map(|way| {
                total += way.rate * way.lift;
                Exit {
                    cumulative: total,
                    factor: way.lift,
                    jump: way.jump,
                    next: UNKNOWN,
                }
            }));
            site.exits = kernel.moves.len() as u32;
            (site.value, site.pace, site.total) = (kernel.probe.value, kernel.pace, total);
        }
        memory.sites.push(site);
        site
    }
}

impl Drop for Walk<'_> {
    fn drop(&mut self) {
        if let Ok(mut kept) = self.guide.memories.lock() {
            kept.push(std::mem::take(&mut self.memory));
        }
    }
}
