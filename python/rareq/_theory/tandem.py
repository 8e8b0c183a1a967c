"""Large deviations of the second buffer of a two-node tandem, with or without slowdown.

A tilt (a, b) turns the rates (λ, μ1, μ2) into (λ·eᵃ, μ1·e^(b−a), μ2·e^(−b)). Those that keep
the total rate form a closed curve, with an upper branch b(a), on which the second queue climbs,
and a lower one d(a), on which it falls. Each a bounds the cost of reaching the level from below
by a function that is affine on either side of the threshold, and the decay rate is the best
such bound. This one formula stands in for the cubic systems and regions of Miretskiy (2009),
chapters 2 to 4. Lengths are divided by the level throughout.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from rareq._compiled.problem import Problem

Point = tuple[float, float]
Tilt = tuple[float, float]

# Past this ratio of rates, the roots below drown in rounding.
_WIDEST_RATIO = 1e12
_HALVINGS = 60


class Plane(NamedTuple):
    """The cost offset − a·x1 − b·x2."""

    offset: float
    a: float
    b: float

    def at(self, point: Point) -> float:
        return self.offset - self.a * point[0] - self.b * point[1]


def _summit(slope: Callable[[float], float], limit: float) -> float:
    """The first maximiser on [0, limit] of a concave function with this slope."""
    low, high = 0.0, limit
    if slope(low) <= 0:
        return low
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if slope(middle) > 0 else (low, middle)
    return high


@dataclass(frozen=True)
class Rates:
    """λ, μ1 and μ2 on one side of the threshold."""

    arrival: float
    first: float
    second: float

    def tilted(self, a: float, b: float) -> "Rates":
        return Rates(
            self.arrival * math.exp(a), self.first * math.exp(b - a), self.second * math.exp(-b)
        )

    def climb(self, a: float) -> float:
        """b(a): eᵇ is the larger root of μ1·e^(−a)·y² − (λ + μ1 + μ2 − λ·eᵃ)·y + μ2."""
        half_sum = (self.first + self.second - self.arrival * math.expm1(a)) / 2
        product = self.first * self.second * math.exp(-a)
        half_sum = max(half_sum, math.sqrt(product))
        larger = half_sum + math.sqrt(max(half_sum**2 - product, 0.0))
        return a + math.log(larger / self.first)

    def fall(self, a: float) -> float:
        """d(a), from the smaller root."""
        return a + math.log(self.second / self.first) - self.climb(a)

    def drain(self, a: float, b: float) -> float:
        """How far the first queue falls per unit that the second climbs: the curve's slope."""
        rates = self.tilted(a, b)
        rise = rates.first - rates.second
        if abs(rise) <= 1e-7 * rates.first:
            # At either end of the curve it is vertical, and rounding decides the sign of `rise`.
            side = 1 if b >= self.climb(a) else -1
            rise = side * 1e-7 * rates.first
        return (rates.first - rates.arrival) / rise

    @cached_property
    def steepest(self) -> float:
        """a*: the largest tilt of the arrivals that is of any use in a climb."""
        swap = math.log(self.second / self.arrival)
        if self.first >= self.second:
            return swap
        # b peaks where the tilted λ and μ1 meet.
        return _summit(lambda a: self.drain(a, self.climb(a)), swap)


@dataclass(frozen=True)
class Tandem:
    """`slow` holds from the height `threshold`, which is 1 without a slowdown."""

    fast: Rates
    slow: Rates
    threshold: float

    @property
    def has_slowdown(self) -> bool:
        return self.threshold < 1

    @property
    def is_stable(self) -> bool:
        """As the level grows, and the threshold with it."""
        return self.fast.arrival < min(self.fast.first, self.fast.second)

    @property
    def first_is_bottleneck(self) -> bool:
        return self.fast.first < self.fast.second

    @property
    def bottleneck(self) -> str:
        if self.first_is_bottleneck:
            return "first"
        return "shifting" if self.slow.first < self.slow.second else "second"

    @property
    def swap_first(self) -> float:
        """k = ln(μ1/λ), the tilt that exchanges λ and μ1."""
        return math.log(self.fast.first / self.fast.arrival)

    @property
    def swap_second(self) -> float:
        """g = ln(μ2/λ), the tilt that exchanges λ and μ2."""
        return math.log(self.fast.second / self.fast.arrival)

    def tilt(self, a: float, above: bool) -> Tilt:
        """The tilt of a climb on one side of the threshold."""
        if not above:
            return a, self.fast.climb(a)
        a = min(a, self.slow.steepest)
        return a, self.slow.climb(a)

    def plane(self, a: float, above: bool, by_axis: bool = False) -> Plane:
        """The bound that `a` gives on one side, for a path that climbs at once, or for one that
        first falls to the axis x2 = 0."""
        b, u, height = self.fast.climb(a), self.tilt(a, above=True)[1], self.threshold
        from_axis = height * b + (1 - height) * u
        if not by_axis:
            return Plane(u, a, u) if above else Plane(from_axis, a, b)
        d = self.fast.fall(a)
        if not above:
            return Plane(from_axis, a, d)
        slow_d = self.slow.fall(a)
        return Plane(from_axis + height * (slow_d - d), a, slow_d)

    def reach(self, a: float, height: float = 0.0) -> float:
        """The x1 from which a climb under `a` that begins at `height` just empties node 1."""
        below = max(self.threshold - height, 0.0) * self.fast.drain(*self.tilt(a, above=False))
        if a >= self.slow.steepest and self.slow.first < self.slow.second:
            return below
        return below + (1 - max(self.threshold, height)) * self.slow.drain(*self.tilt(a, True))

    def best_climb(self, start: Point) -> float:
        """The a of the cheapest path that climbs at once."""
        return _summit(lambda a: self.reach(a, start[1]) - start[0], self.fast.steepest)

    def optimum(self, start: Point) -> tuple[float, float, bool]:
        """The decay rate from `start`, the a that gives it, and whether the path takes the axis."""
        x1, x2 = start
        above = x2 >= self.threshold
        a = self.best_climb(start)
        direct = max(self.plane(a, above).at(start), 0.0), a, False
        if not self.first_is_bottleneck:
            return direct
        k, sides = self.swap_first, (self.fast, self.slow)
        falls = min(x2, self.threshold), max(x2 - self.threshold, 0.0)
        landing = x1 + sum(
            fall * rates.drain(k, rates.fall(k)) for fall, rates in zip(falls, sides, strict=True)
        )
        # A path that lands past the foot of its climb has nothing to gain on the axis.
        if landing >= self.reach(k):
            return direct
        return min(direct, (self.plane(k, above, by_axis=True).at(start), k, True))


def objection(problem: Problem) -> str | None:
    """Why the question is not about the second buffer of a tandem or slowdown network."""
    if problem.network.size != 2:
        return f"it needs two nodes in a line; this network has {problem.network.size}"
    if why := line_objection(problem):
        return why
    first, second = line_order(problem)
    if problem.question.targets != (second,):
        return "it needs the second node alone as the question's nodes"
    if problem.question.until != "network_empty":
        return 'it needs "until": "network_empty"'
    if problem.question.stationary_start:
        return "it needs a given or empty start"
    rules, rates = problem.network.rules, problem.network.service_rates.tolist()
    if len(rules) > 1 or any((rule.node, rule.watch) != (first, second) for rule in rules):
        return "it allows one slowdown rule, of the first node watching the second"
    if any(rule.has_memory for rule in rules):
        return "it allows no resume_threshold"
    if any(not 0 < rule.service_rate <= rates[first] for rule in rules):
        return "it needs a slowed rate above 0 and at most the node's own"
    rates += [float(problem.network.arrival_rates[first]), *(rule.service_rate for rule in rules)]
    if max(rates) > _WIDEST_RATIO * min(rates):
        return f"it needs rates within a factor of {_WIDEST_RATIO:g} of each other"
    return None


def simple_nodes_objection(problem: Problem) -> str | None:
    """Why the nodes are not those of the papers: M/M/1 with unlimited room."""
    if not problem.network.is_exponential:
        return "it needs Poisson arrivals and exponential service"
    if max(problem.network.servers) > 1:
        return "it needs one server at each node"
    if any(capacity is not None for capacity in problem.network.capacities):
        return "it needs nodes without a capacity"
    return None


def line_objection(problem: Problem) -> str | None:
    if len(line_order(problem)) != problem.network.size:
        return "it needs a line: every job arrives at one node and visits each node once, in order"
    return simple_nodes_objection(problem)


def line_order(problem: Problem) -> list[int]:
    """The nodes that every job visits in turn before it leaves; none if jobs differ."""
    order = [at for at, rate in enumerate(problem.network.arrival_rates) if rate]
    if len(order) != 1:
        return []
    # Every node has a way out, so a chain of certain routes cannot loop.
    while routes := problem.network.routes[order[-1]]:
        if len(routes) > 1 or problem.network.exits[order[-1]]:
            return []
        order.append(routes[0][0])
    return order


def of(problem: Problem, in_the_limit: bool = False) -> Tandem:
    """The model of a problem without `objection`. In the limit, a threshold_fraction is not
    rounded to whole jobs."""
    first, second = line_order(problem)
    arrival, rates = (
        float(problem.network.arrival_rates[first]),
        problem.network.service_rates.tolist(),
    )
    fast = Rates(arrival, rates[first], rates[second])
    for (_, written), rule in zip(
        problem.network.nodes[first].rules(), problem.network.rules, strict=True
    ):
        height = rule.threshold / problem.question.level
        if in_the_limit and written.threshold_fraction is not None:
            height = written.threshold_fraction
        slow = Rates(arrival, rule.service_rate, rates[second])
        if height == 0:
            return Tandem(slow, slow, 1.0)
        if height < 1:
            return Tandem(fast, slow, height)
    return Tandem(fast, fast, 1.0)


def start_of(problem: Problem) -> Point:
    first, second = line_order(problem)
    return problem.question.start[first] / problem.question.level, problem.question.start[
        second
    ] / problem.question.level
