"""Queueing and large-deviations theory, free of any simulation."""
