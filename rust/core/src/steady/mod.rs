//! Long-run and timed simulation.
