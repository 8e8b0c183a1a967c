//! Multilevel splitting.
