//! The hot loops of rareq: walks and linear solves on the Markov chain of an
//! open queueing network.
//!
//! The crate knows no paper and no Python. It is given a [`chain::Chain`], a
//! [`chain::Goal`], and a change of measure or an importance function as data.
//! Simulations run in chunks, each a pure function of a seed and an index, and
//! return a [`tally::Tally`].

pub mod alias;
pub mod budget;
pub mod chain;
pub mod control;
pub mod error;
pub mod events;
pub mod guide;
pub mod jackson;
pub mod measure;
pub mod meter;
pub mod nominal;
pub mod random;
pub mod scheme;
pub mod simulator;
pub mod solve;
pub mod split;
pub mod starts;
pub mod states;
pub mod strata;
pub mod tally;
pub mod trace;
pub mod walk;
pub mod windows;
