"""A job as theory and methods see it: its features, its resolved network and its question."""
