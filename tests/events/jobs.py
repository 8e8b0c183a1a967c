"""Short ways to ask the event-driven kernel, whichever kernel `monte_carlo` would choose."""

from unittest import mock

import rareq
from rareq._methods import catalogue
from tests.methods.jobs import simulate


def server(name="q", **fields):
    return {"name": name, "service_rate": 1} | fields


def link(name="p", **fields):
    return {"name": name, "bandwidth": 1} | fields


def flow(name="f", path="p", **fields):
    """`path` has one letter for each node."""
    return {"name": name, "path": list(path)} | fields


def job(nodes, flows=(), pools=(), /, **question):
    network = {"nodes": list(nodes), "flows": list(flows), "pools": list(pools)}
    return {"network": network, "question": question}


def _by_variant(method, variant, document, error, **fields):
    with mock.patch.dict(catalogue.VARIANTS, {method: (variant,)}):
        return simulate(document, method, error, **fields)


def on_events(document, error=0.02, **fields):
    """Plain simulation, with the Markov variant out of the way."""
    return _by_variant("monte_carlo", "plain.events", document, error, **fields)


def split(document, error=0.07, **fields):
    """`windows`, with the variant that tilts out of the way."""
    return _by_variant("windows", "event_splitting.method", document, error, **fields)


def replayed(document):
    result = rareq.run(document | {"method": "monte_carlo"}, threads=1)
    assert result.stopped_by == "solved"
    return result.estimate
