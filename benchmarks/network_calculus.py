"""The manual's five switches: a delay beside LINE's network-calculus bound and plain simulation.

LINE's calculus has fluid servers in slotted time. The bound is the better of two, over the length
of a slot: the links less their cross traffic, concatenated; and the sum of each link's FIFO delay
at a fifth of the probability. Both leave out the time to store and forward, and the second the
control flow's own work, which favours them.
"""

import itertools
import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from line_solver.api import snc

import rareq
from benchmarks.report import Row, timed
from rareq._compiled.network import Network, Source

_EXAMPLE = Path(__file__).parents[1] / "examples" / "five-switches.yaml"
_RARE, _COMMON = 1e-9, (1e-2, 1e-3)
_SLOTS = 1e-8, 3e-8, 1e-7, 3e-7, 1e-6, 3e-6
_SLACKS = 0.003, 0.01, 0.03, 0.1
# Bytes per unit of work, so that θ lies within the range that LINE searches.
_UNIT = 1000

Envelope = Callable[[float], tuple[float, float]]


def _arrivals(flow: Source, slot: float) -> Envelope:
    """A Poisson stream for each size. Traffic within a slot is ignored, which again favours it."""
    assert flow.sizes, "it crosses links"
    streams = [(v / _UNIT, p * flow.mean_rate * slot) for v, p in zip(*flow.sizes, strict=True)]
    return lambda theta: (
        0.0,
        sum(size * snc.snc_env_poisson(rate, theta * size)[1] for size, rate in streams),
    )


def _leftover(bandwidth: float, cross: Envelope) -> Envelope:
    return lambda theta: snc.snc_leftover(*snc.snc_srv_rate(bandwidth), *cross(theta))


def _concatenated(links: list[Envelope], slack: float) -> Envelope:
    def service(theta: float) -> tuple[float, float]:
        burst, rate = links[0](theta)
        for link in links[1:]:
            burst, rate = snc.snc_conv(burst, rate, *link(theta), theta, slack * abs(rate))
        return burst, rate

    return service


def bound(network: Network, probability: float) -> float:
    """The least time that LINE shows to be exceeded with at most this probability."""
    control, *cross = network.sources
    cross.sort(key=lambda flow: -flow.mean_rate)
    best = math.inf
    for slot in _SLOTS:
        own = _arrivals(control, slot)
        speeds = [(network.nodes[flow.path[0]].bandwidth or 0) * slot / _UNIT for flow in cross]
        hops = [(_arrivals(flow, slot), speed) for flow, speed in zip(cross, speeds, strict=True)]
        share = probability / len(hops)
        fifo = (snc.snc_perc_delay(x, partial(snc.snc_srv_rate, c), share)[0] for x, c in hops)
        slots, links = [sum(fifo)], [_leftover(speed, others) for others, speed in hops]
        for order, slack in itertools.product((links, links[::-1]), _SLACKS):
            slots.append(snc.snc_perc_delay(own, _concatenated(order, slack), probability)[0])
        best = min(best, slot * min(slots))
    return best + sum(node.delay for node in network.nodes)


def measure() -> list[Row]:
    job = rareq.read_job(_EXAMPLE)
    network, builder = Network(job.network), rareq.Network(job.to_dict()["network"])
    fixed = sum(node.delay for node in network.nodes)

    def quantile(probability: float) -> float:
        return (
            rareq.run(builder.delay_quantile(flows=["control"], at_most=probability)).estimate or 0
        )

    seconds, value = timed(lambda: quantile(_RARE))
    limit = bound(network, _RARE)
    rows = [
        Row(
            f"Delay of one packet in {1 / _RARE:.0e}", 1e6 * value, "µs", detail=f"{seconds:.2g} s"
        ),
        Row(
            "LINE's best bound on it",
            1e6 * limit,
            "µs",
            detail=f"{(limit - fixed) / (value - fixed):.2g} times as far above the fixed delay",
        ),
    ]
    # Plain simulation would wait too long for the control flow's own packets. This many add
    # 0.03% to each load.
    frequent = rareq.Network(job.to_dict()["network"])
    frequent["flows"][0]["arrival_rate"] = "5000/s"
    runs = [(_RARE, "windows", builder), *((p, "monte_carlo", frequent) for p in _COMMON)]
    for probability, method, asked in runs:
        time = quantile(probability)
        stop = {"relative_error": 0.05, "max_seconds": 15}
        options: dict[str, Any] = {"method": method, "stop": stop, "seed": 1}
        result = rareq.run(asked.delay(flows=["control"], exceeds=f"{time!r} s", **options))
        ratio, error = (result.estimate or 0) / probability, result.relative_error or math.inf
        rows.append(
            Row(
                f"`{method}` over the formula, at {probability:.0e} ({1e6 * time:.1f} µs)",
                ratio,
                "×",
                detail=f"± {error:.0%}, {result.effort.seconds:.2g} s",
                failed=abs(ratio - 1) > 4.5 * error,
            )
        )
    return rows
