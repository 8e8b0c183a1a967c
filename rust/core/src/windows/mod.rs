//! Rare events on the event-driven kernel.
