"""Graphs from NetworkX, GraphML and GML."""
