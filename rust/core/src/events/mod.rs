//! The event-driven kernel: any network of the job model, packet by packet.
//!
//! A [`Net`] is the network without its sources, and a [`State`] is what it holds at one moment.
//! The caller pushes arrivals in and moves the clock on. Every random draw and every observation
//! goes through its [`Hooks`], so plain simulation and importance sampling share one simulator.

/// Implements `Clone` field by field, so that `clone_from` keeps every buffer.
macro_rules! clone_by_field {
    ($name:ty { $($field:ident),* }) => {
        impl Clone for $name {
            fn clone(&self) -> Self {
                Self { $($field: self.$field.clone()),* }
            }

            fn clone_from(&mut self, other: &Self) {
                $(self.$field.clone_from(&other.$field);)*
            }
        }
    };
}

mod calendar;
mod cascade;
pub mod draws;
mod hooks;
mod law;
mod moves;
mod net;
pub mod plain;
mod sources;
pub mod splitting;
mod state;
mod station;
mod waiting;

pub use calendar::Calendar;
pub use cascade::{Cascade, Layout};
pub use hooks::{Cause, Clock, Hooks, Packet};
pub use law::{Discrete, Law, Phases};
pub use net::{Breakdown, Discipline, Flow, Net, NetSpec, Node, Pool, Routes, Trigger};
pub use sources::{Process, Source, Sources, Trace, Traffic};
pub use state::State;
