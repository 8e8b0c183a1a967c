"""The pieces of the thesis's chapters 5 and 6, weighted so that their sum is nearly harmonic.

The best sampling law is p(x, y)·h(y)/h(x), with h the probability sought. With ε = 2/level, a
mixture of pieces is that law for h = Σ exp(−level·W/2). A tilt on the curve of `_theory.tandem`
makes one such term harmonic away from the axes and the threshold. The thesis sets the terms'
weights by one margin δ. Here they are solved for:

- the climb (a, b) and the fall (a, d) are weighted so that their sum is harmonic on x2 = 0;
- above the threshold, the slowed climb and fall continue that sum;
- a is the one that makes the sum least at the start, which keeps it off ln(μ1/λ), where the
  thesis's scheme has no room left to protect the axis;
- from a start so high that a steeper climb is cheaper, the climb is the smaller of the two
  terms, since the minimum of harmonic functions is superharmonic.

Only the vertical axis, and the corner where it meets the threshold, are left to margins.
"""

import math
from typing import NamedTuple

import numpy as np

from rareq._methods.papers.potential import Fan, Phase
from rareq._methods.papers.two_nodes import TwoNodes
from rareq._theory.tandem import Plane

# The slowed glide is not harmonic below the threshold; its weight is cut by e to this power.
_GLIDE_MARGIN = 1.5
# Where λ exceeds the slowed rate, the exact share of the slowed climb is nil and runs would
# drift along the threshold for ever. They get at least this share, or one over the level.
_LEAST_CLIMB = 0.02
_SEARCH_POINTS = 12
_SEARCH_ROUNDS = 8


class _Term(NamedTuple):
    """exp(log_weight + a·n1 + b·n2), of the lengths in jobs."""

    log_weight: float
    a: float
    b: float


_Terms = dict[str, _Term]


def _log_sum(terms: _Terms, first: float, second: float) -> float:
    logs = [weight + a * first + b * second for weight, a, b in terms.values()]
    top = max(logs)
    return top + math.log(sum(math.exp(log - top) for log in logs))


def _terms(nodes: TwoNodes, a: float, margin: float) -> tuple[_Terms, _Terms]:
    """The terms below and above the threshold, scaled to about 1 where the level is reached."""
    model, level = nodes.model, nodes.level
    b, d = model.fast.climb(a), model.fast.fall(a)
    reflection = math.log(max(-math.expm1(-b), 1e-300) / max(math.expm1(-d), 1e-300))
    below = above = {"climb": _Term(0.0, a, b), "axis": _Term(reflection, a, d)}
    glide: _Terms = {}
    log_scale = _log_sum(below, 0, level)
    if model.has_slowdown:
        threshold = nodes.threshold
        glide_a, u = model.tilt(a, above=True)
        slow_b, slow_d = model.slow.climb(a), model.slow.fall(a)
        at_threshold = _log_sum(below, 0, threshold)
        step_down = math.exp(_log_sum(below, 0, threshold - 1) - at_threshold)
        share = (math.exp(-slow_d) - step_down) / max(math.exp(-slow_d) - math.exp(-slow_b), 1e-300)
        least = min(_LEAST_CLIMB, 1 / level) if glide_a < a else 1e-9
        share = min(max(share, least), 1 - 1e-9)
        above = {
            "climb": _Term(at_threshold + math.log(share) - slow_b * threshold, a, slow_b),
            "axis": _Term(at_threshold + math.log1p(-share) - slow_d * threshold, a, slow_d),
        }
        log_scale = _log_sum(above, 0, level)
        if glide_a < a:
            log_scale = b * threshold + u * (level - threshold)
            glide = {"glide": _Term(-u * level - _GLIDE_MARGIN - margin, glide_a, u)}

    def scaled(terms: _Terms) -> _Terms:
        return {name: _Term(log - log_scale, *tilt) for name, (log, *tilt) in terms.items()} | glide

    return scaled(below), scaled(above)


def _steep_climbs(nodes: TwoNodes) -> list[_Term]:
    """The best direct climb below and above the threshold, if it is too steep to be balanced."""
    model, level = nodes.model, nodes.level
    a = model.best_climb(nodes.start)
    if not nodes.start[1] or a <= model.swap_first:
        return []
    below, above = model.plane(a, above=False), model.tilt(a, above=True)
    return [_Term(-level * below.offset, a, below.b), _Term(-level * above[1], *above)]


def _best_tilt(nodes: TwoNodes, steep: list[_Term]) -> float:
    """By ever finer grids, since the best a can lie within 1/level of either end."""
    model = nodes.model
    first, second = (x * nodes.level for x in nodes.start)
    side = nodes.start[1] >= model.threshold

    def size(a: float) -> float:
        terms = _terms(nodes, a, 0.0)[side]
        choices = [terms, terms | {"climb": steep[side]}] if steep else [terms]
        return min(_log_sum(choice, first, second) for choice in choices)

    most = min(model.fast.steepest, model.swap_first * (1 - 1e-9))
    low, high = 1e-6 * most, most
    for _ in range(_SEARCH_ROUNDS):
        grid = np.linspace(low, high, _SEARCH_POINTS).tolist()
        best = min(range(_SEARCH_POINTS), key=lambda at: size(grid[at]))
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, _SEARCH_POINTS - 1)]
    return float(grid[best])


def phases(nodes: TwoNodes, delta: float) -> list[Phase]:
    """A positive `delta` widens the untilted zone at the origin, and lowers the glide's weight."""
    level = nodes.level
    margin = delta * level / 2
    steep = _steep_climbs(nodes)
    sides = _terms(nodes, _best_tilt(nodes, steep), margin)
    origin = {"origin": _Term(_log_sum(sides[0], 0, 0) + margin, 0.0, 0.0)}

    def least(terms: list[_Term]) -> list[Fan]:
        return [nodes.fan([Plane(-log / level, a, b) for log, a, b in terms])]

    def pieces(above: bool) -> dict[str, list[Fan]]:
        fans = {name: least([term]) for name, term in (sides[above] | origin).items()}
        return fans | {"climb": least([sides[above]["climb"], steep[above]])} if steep else fans

    return [Phase(nodes.zones(pieces))]
