"""Planning, chunks, tallies and stopping: the one way from a job to its result."""
