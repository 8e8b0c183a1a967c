"""Splitting on the event-driven kernel, for what no tilt of the sources can serve."""
