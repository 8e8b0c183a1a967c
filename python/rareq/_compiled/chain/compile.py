"""The network as the kernel's chain reads it."""

from typing import Any

import numpy as np

from rareq._compiled.features import F
from rareq._compiled.network import Network
from rareq._model.arrivals import Mmpp
from rareq._model.laws import Phased, Shape, exit_rates

# What a chain can express of a network.
FEATURES = frozenset({F.SERVERS, F.CAPACITY, F.SLOWDOWN, F.MMPP, F.PHASE_TYPE_SERVICE})


def kernel_nodes(network: Network) -> list[dict[str, Any]]:
    sources = {source.path[0]: source.arrivals for source in network.sources}
    return [
        {
            "arrivals": _arrivals(sources.get(at, Mmpp.poisson(0))),
            "service": _service(network.service(at)),
            "service_rate": float(network.service_rates[at]),
            "servers": network.servers[at],
            "capacity": node.capacity,
            "routes": network.routes[at],
            "exit": node.exit_probability,
            "rules": [vars(rule) for rule in network.rules if rule.node == at],
        }
        for at, node in enumerate(network.nodes)
    ]


def _arrivals(source: object) -> dict[str, Any]:
    """The phases are put in the order of their rates, so that a higher one is a busier one."""
    assert isinstance(source, Mmpp)
    order = np.argsort(source.rates, kind="stable")
    return {
        "rates": [float(source.rates[phase]) for phase in order],
        "switch_rates": np.array(source.switch_rates)[np.ix_(order, order)].tolist(),
        "stationary": source.stationary()[order].tolist(),
    }


def _service(shape: Shape) -> dict[str, Any]:
    assert isinstance(shape, Phased)
    initial, generator = shape.phases()
    return {
        "initial": initial.tolist(),
        "switch_rates": (generator - np.diag(np.diag(generator))).tolist(),
        "exit_rates": exit_rates(generator).tolist(),
    }
