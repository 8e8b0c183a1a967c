"""The state-dependent schemes of Miretskiy (2009), chapters 3 to 6.

Each blends three pieces. The first is a cost of reaching the level, and tilts the queues along
the most likely path. Near the axis x2 = 0 that tilt would inflate the likelihood ratio, so there
the second piece takes over, which leaves the second server alone. The third changes nothing,
and covers the origin.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Literal

import numpy as np

from rareq._methods.papers.potential import ANY_LENGTH, Fan, Phase, Zone
from rareq._methods.papers.two_nodes import TwoNodes
from rareq._theory.tandem import Plane

Domains = int | Literal["linear"]

_INTERPOLATION_STEPS = 256


def margins_per_level(nodes: TwoNodes) -> list[tuple[float, float]]:
    """ε and δ, times the level, that are worth a try. The axis needs more protection when the
    first node has little to spare."""
    narrow: list[tuple[float, float]] = [(2, 2), (1, 2)]
    wide: list[tuple[float, float]] = [(2, 6), (2, 4), (3, 6), (2, 9)]
    return narrow + wide if nodes.model.fast.first > nodes.model.fast.second else wide + narrow


def _protected(
    nodes: TwoNodes, cost: Callable[[bool], list[Fan]], delta: float, slope: float = 0.0
) -> list[Zone]:
    """(3.17) and (5.6). `cost(above)` lists fans whose least is twice a cost; the climb takes the
    first alone. The axis is protected up to the height at which `slope`, or g, adds up to δ/2."""
    cost = cache(cost)
    height = delta / (2 * (slope or nodes.model.swap_second))
    on_axis = [
        fan.pinned(nodes.second, height).shifted(-delta)
        for fan in cost(nodes.model.has_slowdown and height >= nodes.model.threshold)
    ]
    at_origin = min(fan.value_at(np.zeros(2)) for fan in cost(False))
    return nodes.zones(
        lambda above: {
            "climb": [cost(above)[0].shifted(-delta)],
            "axis": on_axis,
            "origin": [Fan.plane(at_origin - 3 * delta, [0, 0])],
        }
    )


def dynamic(nodes: TwoNodes, delta: float, domains: Domains | None = None) -> list[Phase]:
    """Chapters 3 and 4: the tilt of the most likely path from the present state."""
    if domains is None:
        return [Phase(_protected(nodes, nodes.decay_rate, delta))]
    return [Phase(_protected(nodes, lambda _: [_coarse(nodes, domains)], delta))]


def _coarse(nodes: TwoNodes, domains: Domains) -> Fan:
    """§3.4. Seen from (0, 1), the tilt is g up to one ray, 0 past another, and varies between."""
    model, g = nodes.model, nodes.model.swap_second
    if domains == 2:
        return nodes.climbs([0.0, g], above=False)
    count = _INTERPOLATION_STEPS if domains == "linear" else domains
    rays = np.linspace(model.reach(0.0), model.reach(g), count + 1)
    middles = ((rays[1:] + rays[:-1]) / 2).tolist()
    fan = nodes.climbs([0.0, *(model.best_climb((x1, 0.0)) for x1 in middles), g], above=False)
    walls = nodes.fan(Plane(ray, 1.0, ray) for ray in rays).values
    if domains != "linear":
        return replace(fan, walls=walls)
    # The rates themselves are interpolated, which no exponential tilt does.
    share = np.concatenate([[0], (np.arange(count) + 0.5) / count, [1]])
    tilts = np.zeros_like(fan.tilts)
    tilts[:, nodes.first] = np.log1p(share * math.expm1(g))
    tilts[:, 2 + nodes.second] = np.log1p(share * math.expm1(-g))
    return replace(fan, walls=walls, tilts=tilts)


def simplified(nodes: TwoNodes, delta: float, variant: str) -> list[Phase]:
    """Chapters 5 and 6: the tilts of the most likely path from the start."""
    model = nodes.model
    _, a, by_axis = model.optimum(nodes.start)

    def climb(above: bool) -> list[Fan]:
        if above and variant != "one_phase":
            # (6.8) lets the value's slope in x1 change at the threshold, as the tilt does.
            slow_a, u = model.tilt(a, above)
            return [nodes.fan([Plane(u, slow_a, u)])]
        return [nodes.climbs([a], above)]

    def fill(above: bool) -> list[Fan]:
        return climb(above) if above else [nodes.fan([model.plane(a, above, by_axis=True)])]

    slope = model.fast.climb(a) if a and not model.has_slowdown else 0.0
    climbing = Phase(_protected(nodes, climb, delta, slope))
    if not by_axis or variant in ("one_phase", "split_value"):
        return [climbing]
    foot = model.reach(a if variant == "two_phase" else 0.0)
    switch = {nodes.first: (nodes.jobs(foot), ANY_LENGTH), nodes.second: (0, 0)}
    return [Phase(_protected(nodes, fill, delta), [(switch, 1)]), climbing]
