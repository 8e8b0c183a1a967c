"""Trajectories of a chain under its own law: what plain and guided simulation share."""
