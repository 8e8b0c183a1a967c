"""Rough forecasts that tell a search where to begin. No answer rests on them.

A queue at load ρ reaches b with a probability of about ρ^(b / burst), where burst is the
long-run variance of the work that arrives in unit time, over twice its mean. That is exact for
M/M/1, where burst is one job, and in heavy traffic.
"""

import math
from collections.abc import Iterable

import numpy as np

from rareq._compiled.network import Network, Source
from rareq._model.arrivals import Map, Mmpp, OnOff, Renewal

# The decay per burst of a queue that is overloaded, and so has no forecast.
_SLOW_DECAY = 0.1
_LARGEST_BURST = 16.0


def crossing(network: Network, at: int) -> list[Source]:
    """The flows through a node, once for each visit."""
    return [flow for flow in network.flows.values() for hop in flow.path if hop == at]


def decay_per_burst(load: float) -> float:
    return -math.log(max(load, 1e-300)) if load < 1 else _SLOW_DECAY


def burst(flows: Iterable[Source]) -> float:
    """In size. With no flows it is 1."""
    moments = [(flow.mean_rate * _sizes(flow)[0], _variance(flow)) for flow in flows]
    mean, variance = np.sum(moments, axis=0) if moments else (0.0, 0.0)
    return float(variance / mean / 2) if mean and variance > 0 else 1.0


def burst_in_jobs(network: Network, at: int) -> float:
    """Of the sources that can reach a node. A source with long bursts need not overload it at
    all, so a large value is cut down: a search climbs faster than it solves large parts."""
    feeding = network.upstream([at])
    sources = [it for it in network.sources if it.path[0] in feeding and not it.sizes]
    rate = sum(source.mean_rate for source in sources)
    if not rate or all(source.is_poisson and not source.batch for source in sources):
        return 1.0
    reaching = min(float(network.throughputs[at]) / rate, 1.0)
    return min(max(1 + reaching * (burst(sources) - 0.5), 1.0), _LARGEST_BURST)


def decay_in_size(network: Network, at: int) -> float:
    """How fast the logarithm of a link's tail falls with the backlog."""
    flows, load = crossing(network, at), float(network.loads[at])
    decay = decay_per_burst(load) / burst(flows)
    return min(decay, _poisson_decay(flows, load)) if 0 < load < 1 else decay


def _poisson_decay(flows: list[Source], load: float) -> float:
    """Lundberg's root of load · (E exp(θ·size) − 1) = θ · E size. On a lightly loaded link the
    largest packets rule, which a variance does not show."""
    laws = [(flow.sizes, flow.mean_rate) for flow in flows if flow.sizes]
    sizes = np.concatenate([law.values for law, _ in laws])
    rates = np.concatenate([np.multiply(law.probabilities, rate) for law, rate in laws])
    # In steps of 1%, up to a decay of 30 for each of the largest packets.
    roots = np.geomspace(1e-4, 30, 1_300) / sizes.max()
    sizes, place = np.unique(sizes, return_inverse=True)
    rates = np.bincount(place, rates)
    is_past = load * (np.expm1(np.outer(roots, sizes)) @ rates) > roots * (sizes @ rates)
    return float(roots[np.argmax(is_past)] if is_past.any() else roots[-1])


def decay_in_time(network: Network, at: int, priority: int | None) -> float:
    """How fast the logarithm of the delay's tail falls at a node, for a job of this priority."""
    node = network.nodes[at]
    if not node.bandwidth:
        idle = network.servers[at] * max(1 - network.loads[at], _SLOW_DECAY / 10)
        return float(network.service_rates[at] * min(idle, 1))
    flows = crossing(network, at)
    if node.discipline == "priority" and priority is not None:
        flows = [flow for flow in flows if flow.priority <= priority]
    load = sum(flow.mean_rate * _sizes(flow)[0] for flow in flows) / node.bandwidth
    # At a light load, a wait still lasts for whole packets.
    return node.bandwidth * min(decay_per_burst(load), 2) / burst(flows)


def longest_packet(network: Network, at: int) -> float:
    """The time for which a link's largest packet holds it, whatever its priority."""
    largest = max(
        (flow.sizes.values[-1] for flow in crossing(network, at) if flow.sizes), default=0
    )
    return largest / (network.nodes[at].bandwidth or math.inf)


def _sizes(flow: Source) -> tuple[float, float]:
    """The mean and the variance of a packet's size."""
    if not flow.sizes:
        return 1.0, 0.0
    mean = flow.sizes.mean
    return mean, float(np.dot(flow.sizes.probabilities, np.square(flow.sizes.values))) - mean**2


def _variance(flow: Source) -> float:
    """Of the size that a flow sends, per time."""
    process, (mean, variance) = flow.arrivals, _sizes(flow)
    dispersion = flow.batch.mean if flow.batch else 1.0
    if isinstance(process, OnOff):
        packets_per_burst = process.peak * process.mean_on / mean
        dispersion = max(2 * packets_per_burst * (1 - process.share_on) ** 2, 1)
    elif isinstance(process, Mmpp | Map) and not flow.is_poisson:
        dispersion *= _index_of_dispersion(process)
    elif isinstance(process, Renewal):
        dispersion *= getattr(process.gaps, "scv", 1.0)
    return flow.mean_rate * (variance + dispersion * mean**2)


def _index_of_dispersion(process: Mmpp | Map) -> float:
    """The variance of the count of arrivals in a long time, over its mean."""
    if isinstance(process, Mmpp):
        arriving, switches = np.diag(process.rates), np.array(process.switch_rates)
    else:
        arriving, switches = np.array(process.d1), np.add(process.d0, process.d1)
    rate, law = process.mean_rate(None), process.stationary()
    if not rate:
        return 1.0
    generator = switches - np.diag(switches.sum(axis=1))
    deviation = np.linalg.lstsq(-generator, arriving.sum(axis=1) - rate, rcond=None)[0]
    return max(float(1 + 2 * law @ arriving @ (deviation - law @ deviation) / rate), 0.1)
