//! Walks under a learned guide.
