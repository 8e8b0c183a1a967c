//! The kernel's two simulators behind one face.

use super::observer::Observer;
use crate::events::{Cascade, Layout, Net, State};

#[derive(Debug)]
pub enum Engine<'a> {
    Events(Box<State>),
    /// For FIFO links without feedback, and several times as fast.
    Cascade(Box<Cascade>, &'a Layout),
}

/// Calls a method that both simulators have.
macro_rules! either {
    ($engine:expr, $($call:tt)*) => {
        match $engine {
            Engine::Events(it) => it.$($call)*,
            Engine::Cascade(it, _) => it.$($call)*,
        }
    };
}

impl<'a> Engine<'a> {
    pub fn new(net: &Net, layout: Option<&'a Layout>) -> Self {
        match layout {
            Some(layout) => Self::Cascade(Box::new(Cascade::new(layout)), layout),
            None => Self::Events(Box::new(State::new(net))),
        }
    }

    pub fn reset(&mut self, net: &Net, observer: &mut Observer) {
        match self {
            Self::Events(state) => {
                state.reset(net);
                state.begin(net, observer);
            }
            Self::Cascade(cascade, _) => cascade.reset(),
        }
    }

    /// `other` must have been made alike.
    pub fn copy_from(&mut self, other: &Self) {
        match (self, other) {
            (Self::Events(ours), Self::Events(theirs)) => ours.clone_from(theirs),
            (Self::Cascade(ours, _), Self::Cascade(theirs, _)) => ours.clone_from(theirs),
            _ => unreachable!("the paths of one model share their engine"),
        }
    }

    /// The furthest that one `advance` may go.
    #[inline(always)]
    pub fn block(&self) -> f64 {
        match self {
            Self::Events(_) => f64::INFINITY,
            Self::Cascade(_, layout) => layout.block(),
        }
    }

    /// Packets come in the order of their times.
    #[inline(always)]
    pub fn inject(
        &mut self,
        net: &Net,
        (time, flow, size, tag): (f64, usize, f64, u32),
        observer: &mut Observer,
    ) {
        match self {
            Self::Events(state) => {
                state.advance(net, time, observer);
                state.inject(net, flow, size, tag, observer);
            }
            Self::Cascade(cascade, _) => cascade.inject(net, time, flow, size, tag),
        }
    }

    #[inline(always)]
    pub fn advance(&mut self, net: &Net, end: f64, observer: &mut Observer) {
        match self {
            Self::Events(state) => _ = state.advance(net, end, observer),
            Self::Cascade(cascade, layout) => cascade.advance(net, layout, end, observer),
        }
    }

    #[inline(always)]
    pub fn now(&self) -> f64 {
        either!(self, now())
    }

    #[inline(always)]
    pub fn steps(&self) -> u64 {
        either!(self, steps())
    }

    #[inline(always)]
    pub fn jobs(&self, node: usize) -> u32 {
        either!(self, jobs(node))
    }

    #[inline(always)]
    pub fn backlog(&self, node: usize) -> f64 {
        either!(self, backlog(node))
    }

    pub fn is_paused(&self, node: usize) -> bool {
        matches!(self, Self::Events(state) if state.is_paused(node))
    }
}
