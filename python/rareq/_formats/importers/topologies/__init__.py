"""Routers, links and the demands between them, routed into a network of links and flows."""
