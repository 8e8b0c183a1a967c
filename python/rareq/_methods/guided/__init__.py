"""Importance sampling with splitting, under a change of measure that is learned."""
