"""Stratified simulation, which audits a sampler's blind spots and can stand in for it."""
