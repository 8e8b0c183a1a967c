//! Where a simulation draws its random numbers, and what it lets a caller see.

use super::draws::exponential;
use super::law::Law;
use super::net::Routes;
use crate::random::Stream;

/// A packet or job on its way.
#[derive(Debug, Clone, Copy, Default)]
pub struct Packet {
    /// 1 for a job without a size.
    pub size: f64,
    pub born: f64,
    /// When it came to its present node.
    pub arrived: f64,
    /// How long it has waited for service, at all its nodes so far.
    pub waited: f64,
    /// An index into the flows. With none there, the job follows the routes.
    pub flow: u32,
    /// How many nodes it has left behind.
    pub hop: u32,
    /// The caller's own mark.
    pub tag: u32,
}

impl Packet {
    pub(super) fn shift(&mut self, by: f64) {
        self.born -= by;
        self.arrived -= by;
    }
}

/// Why a job was lost.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    Full,
    Abandoned,
}

/// The exponential clocks of a node.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Clock {
    /// One for all its waiting jobs, drawn anew whenever their count changes.
    Abandon,
    Failure,
    Repair,
}

/// The draws follow the model's own laws, and the observers do nothing, unless they are replaced.
#[allow(unused_variables)]
pub trait Hooks {
    fn stream(&mut self) -> &mut Stream;

    /// The work of a job that starts at a server; its mean under `law` is 1.
    #[inline(always)]
    fn service(&mut self, now: f64, node: usize, law: &Law, packet: &Packet) -> f64 {
        law.sample(self.stream())
    }

    /// The next node of a job that follows the routes, or none if it leaves.
    #[inline(always)]
    fn route(&mut self, now: f64, node: usize, routes: &Routes) -> Option<usize> {
        routes.sample(self.stream())
    }

    /// The time until a clock of positive `rate` rings.
    #[inline]
    fn clock(&mut self, now: f64, node: usize, clock: Clock, rate: f64) -> f64 {
        exponential(self.stream()) / rate
    }

    /// A job tries to enter; it is then either admitted or lost.
    #[inline(always)]
    fn offered(&mut self, now: f64, node: usize, packet: &Packet) {}

    /// A [`Cascade`](super::Cascade) only counts them: all, and those that come from outside.
    #[inline(always)]
    fn offered_in_bulk(&mut self, node: usize, all: u32, outside: u32) {}

    #[inline(always)]
    fn admitted(&mut self, now: f64, node: usize, packet: &Packet) {}

    #[inline(always)]
    fn lost(&mut self, now: f64, node: usize, packet: &Packet, cause: Cause) {}

    #[inline(always)]
    fn started(&mut self, now: f64, node: usize, packet: &Packet) {}

    /// A service ends. The job may then be blocked, and stay.
    #[inline(always)]
    fn departed(&mut self, now: f64, node: usize, packet: &Packet) {}

    /// A job leaves its last node, and will be out at `time`, past that node's delay.
    #[inline(always)]
    fn delivered(&mut self, time: f64, packet: &Packet) {}

    /// What a node holds from now on. Within one step, a job has left before it arrives.
    #[inline(always)]
    fn changed(&mut self, now: f64, node: usize, jobs: u32, backlog: f64) {}

    /// A node is paused or stopped by a rule from now on, or no longer.
    #[inline(always)]
    fn paused(&mut self, now: f64, node: usize, is_paused: bool) {}

    /// Asked after each whole step of `advance`, which returns early on `true`.
    #[inline(always)]
    fn is_done(&mut self, now: f64) -> bool {
        false
    }
}
