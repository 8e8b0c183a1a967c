"""The learned guide, and the estimators that are built on it and on plain trajectories."""
