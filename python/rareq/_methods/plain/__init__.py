"""Plain simulation: the network under its own law."""
