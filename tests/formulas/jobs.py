"""Small networks of links, in bare numbers."""

import rareq


def link(name, bandwidth=1.0, **fields):
    return {"name": name, "bandwidth": bandwidth, **fields}


def server(name, service_rate=1.0, **fields):
    return {"name": name, "service_rate": service_rate, **fields}


def flow(name, path, rate=None, size=1, **fields):
    """`path` is names with spaces between; `rate` is in packets."""
    poisson = {} if rate is None else {"arrival_rate": rate}
    return {"name": name, "path": path.split(), "size": size, **poisson, **fields}


def job(nodes, flows, kind, pools=(), **question):
    """The question's `nodes` and `flows` are given as `at` and `of`, names with spaces between."""
    for field, short in (("nodes", "at"), ("flows", "of")):
        if short in question:
            question[field] = question.pop(short).split()
    network = {"nodes": nodes, "flows": flows, "pools": list(pools)}
    return {"network": network, "question": {"kind": kind, **question}, "seed": 1}


def exact(nodes, flows, kind, **question):
    return rareq.run(job(nodes, flows, kind, **question) | {"method": "exact"}, threads=1)


def assert_bounds(result, truth, name, width=1e-6):
    """The named formula gave close bounds that hold; `truth` is right to a few roundings."""
    low, high = result.interval.low, result.interval.high
    assert result.details["closed_form"] == name
    assert low * (1 - 1e-11) <= truth <= high * (1 + 1e-11)
    assert high <= low * (1 + width)
