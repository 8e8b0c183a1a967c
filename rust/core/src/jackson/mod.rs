//! Walks on Jackson networks.
