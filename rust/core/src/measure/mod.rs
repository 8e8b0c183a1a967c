//! Exponential changes of measure.
