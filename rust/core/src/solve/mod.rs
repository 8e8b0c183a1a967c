//! Linear solves on a chain's states.
