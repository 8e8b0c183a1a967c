"""Rare events on the event-driven kernel, by tilting the sources in windows of the past."""
