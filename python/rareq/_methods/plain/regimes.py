"""The slow and the rare things that a model declares: phases, breakdowns and long jobs.

A pilot run cannot tell of what it never met. So each is listed here from the model itself, with
how often it comes and how long its effect lasts. Those that can move the answer set a least
length for a batch, and a least count of batches.
"""

import dataclasses
import math
from collections.abc import Iterator
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from rareq._arrays import Array
from rareq._compiled.events.laws import law_spec
from rareq._compiled.events.traffic import process_spec
from rareq._compiled.network import Network, Source
from rareq._model import laws
from rareq._model.arrivals import Mmpp, OnOff, Periodic, Renewal, Trace
from rareq._model.base import show

# A backlog drains in 1 / (1 − load) times the time that its work takes. Past this load the pilot
# sees more of that than the formula does.
_HIGHEST_LOAD = 0.98


class Regime(NamedTuple):
    what: str
    # Entries per time.
    rate: float
    # How long one is felt, the backlog that it leaves included.
    duration: float
    # The share of time in which it is felt.
    share: float
    # It takes away one of several servers, and so changes a probability by a factor only.
    is_mild: bool = False
    # The source whose phase it is.
    source: int | None = None
    # The node at which it is a service of more than the mean time.
    server: int | None = None


class _Tail(NamedTuple):
    """The values of a law from `least` on: their probability, and their part of the mean."""

    least: float
    chance: float
    mass: float


def regimes(network: Network) -> list[Regime]:
    loads = network.loads
    slack = 1 - min(loads[loads < 1].max(initial=0), _HIGHEST_LOAD)
    found = [regime for at in range(network.size) for regime in _of_node(network, at, slack)]
    for at in range(len(network.sources)):
        found += _of_source(network, at, slack)
    return found


def _of_node(network: Network, at: int, slack: float) -> Iterator[Regime]:
    node, jobs = network.nodes[at], float(network.throughputs[at])
    name = show(node.name)
    if breakdown := node.breakdown:
        fails, mends = breakdown.failure_rate, breakdown.repair_rate
        if fails:
            rate, duration = fails * mends / (fails + mends), 1 / mends / slack
            yield Regime(f"a breakdown of {name}", rate, duration, rate * duration)
    if node.is_link or not jobs:
        return
    servers = network.servers[at]
    is_mild = servers > 1 and network.loads[at] < 1 - 1 / servers
    unit = 1 / network.service_rates[at] / (1 if is_mild else slack)
    for tail in _law_tails(network.service(at)):
        rate, share = jobs * tail.chance, jobs * tail.mass * unit
        what, server = f"a long service at {name}", at if tail.least > 1 else None
        yield Regime(what, rate, tail.least * unit, share, is_mild, server=server)


def _of_source(network: Network, at: int, slack: float) -> Iterator[Regime]:
    source = network.sources[at]
    name = show(source.name or network.names[source.path[0]])
    size = source.sizes.mean if source.sizes else 1.0
    # The time that a unit of size, and a job, take at the slowest hop.
    per_size = max(1 / (network.nodes[hop].bandwidth or math.inf) for hop in source.path)
    servers = (hop for hop in source.path if not network.nodes[hop].is_link)
    per_job = max(
        [size * per_size, *(1 / network.service_rates[k] / network.servers[k] for k in servers)]
    )
    arrivals = source.mean_rate / (source.batch.mean if source.batch else 1)
    lumps = [(source.batch, arrivals, per_job), (source.sizes, source.mean_rate, per_size)]
    for law, rate, time in lumps:
        for tail in _table_tails(law) if law and time else ():
            duration, share = tail.least * time / slack, rate * tail.mass * time / slack
            yield Regime(f"a large arrival of {name}", rate * tail.chance, duration, share)
    if source.is_poisson or isinstance(source.arrivals, Periodic | Trace):
        return
    per_arrival = per_job * (source.batch.mean if source.batch else 1)
    for rate, memory, share, sending in _phases(source):
        swell = 1 + sending * per_arrival / slack
        what, copies = f"a phase of {name}", source.count
        yield Regime(what, copies * rate, memory * swell, copies * share * swell, source=at)


def _phases(source: Source) -> Iterator[tuple[float, float, float, float]]:
    """For one copy: each phase's rate of entry, memory, share of time, and arrivals per time."""
    process = source.arrivals
    if isinstance(process, OnOff):
        on, off = process.mean_on, process.mean_off
        peak = process.peak / (source.sizes.mean if source.sizes else 1)
        yield 1 / (on + off), on * off / (on + off), process.share_on, peak
        yield 1 / (on + off), on * off / (on + off), 1 - process.share_on, 0.0
        return
    spec = process_spec(process)
    if isinstance(process, Renewal) and spec["kind"] == "renewal":
        # A long gap is a phase without arrivals.
        for tail in _law_tails(process.gaps):
            yield spec["rate"] * tail.chance, tail.least / spec["rate"], tail.mass, 0.0
    elif spec["kind"] == "markov":
        arriving = np.array(spec["arriving"])
        moves = np.array(spec["silent"]) + arriving
        np.fill_diagonal(moves, 0)
        leaving, memory = moves.sum(axis=1), _relaxation_time(moves)
        for share, rate, sending in zip(spec["stationary"], leaving, arriving.sum(1), strict=True):
            if share and rate:
                yield share * rate, memory, share, sending


def _relaxation_time(moves: Array) -> float:
    """One over the spectral gap. Rounding hides a gap below 1e-15 of the fastest rate."""
    decays = np.sort(-np.linalg.eigvals(moves - np.diag(moves.sum(axis=1))).real)
    return float(1 / max(decays[1], 1e-15 * decays[-1], 1e-300))


@lru_cache(maxsize=64)
def _table_tails(table: laws.Discrete) -> list[_Tail]:
    """From the greatest value down, each at most half of the one before."""
    tails: list[_Tail] = []
    chance = mass = 0.0
    for value, probability in zip(table.values[::-1], table.probabilities[::-1], strict=True):
        chance, mass = chance + probability, mass + probability * value
        if not tails or 2 * value <= tails[-1].least:
            tails.append(_Tail(value, chance, mass))
    return tails


def _law_tails(shape: laws.Shape) -> list[_Tail]:
    """Of a law of mean 1. An exponential tail counts as one value, its mean."""
    spec, whole = law_spec(shape), _Tail(1.0, 1.0, 1.0)
    match spec["kind"]:
        case "empirical":
            return _table_tails(laws.Discrete(*map(tuple, spec["table"])))
        case "lognormal":
            sigma, below = spec["sigma"], NormalDist().cdf
            return [
                _Tail(math.exp(sigma * (z - sigma / 2)), below(-z), below(sigma - z))
                for z in np.arange(0, 8, 0.25).tolist()
            ]
        case "weibull" if spec["shape"] < 1:
            # At the hazard h the time is scale · h^(1/shape); twice that bounds the mean beyond.
            times = {h: spec["scale"] * h ** (1 / spec["shape"]) for h in range(1, 36)}
            tails = [_Tail(x, math.exp(-h), min(2 * x * math.exp(-h), 1)) for h, x in times.items()]
            return [whole, *tails]
        case "gamma" if spec["shape"] < 1:
            return [_Tail(1 / spec["shape"], spec["shape"], 1.0)]
        case "phase_type":
            assert isinstance(shape, laws.Phased)
            generator = shape.phases()[1]
            left = np.linalg.solve(-generator, np.ones(len(generator)))
            parts = zip(left.tolist(), spec["occupation"], strict=True)
            return [whole, *(_Tail(time, share / time, share) for time, share in parts if share)]
    return [whole]


def at_peak(network: Network, level: int, sources: set[int]) -> Network | None:
    """The network with these sources always in their busiest phase, if it can bear that."""
    busiest = list(network.sources)
    for at in sources:
        source, process = busiest[at], busiest[at].arrivals
        if isinstance(process, OnOff):
            rate = process.peak / (source.sizes.mean if source.sizes else 1)
        elif isinstance(process, Mmpp):
            rate = max(process.rates)
        else:
            return None
        busiest[at] = dataclasses.replace(source, arrivals=Mmpp.poisson(rate))
    peak = Network(network.document, level)
    peak.sources = tuple(busiest)
    return peak if peak.loads.max() < _HIGHEST_LOAD else None
