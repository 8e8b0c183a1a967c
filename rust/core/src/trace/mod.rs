//! Recorded traffic: reading packet captures, and replaying millions of arrivals into one buffer.

pub mod capture;
pub mod replay;
