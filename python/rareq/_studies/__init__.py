"""Sweeps and searches: jobs that are made of other jobs."""
