//! The event-driven kernel.
