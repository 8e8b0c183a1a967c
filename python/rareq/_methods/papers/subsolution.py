"""Whether the least of some affine functions is a subsolution (Dupuis, Leder and Wang, §7 and §8).

Wherever a piece is the least, its tilt must not raise the total rate of all moves. At an empty
node it must not lower that node's service rate, or the self-loop there would inflate the
likelihood ratio. On a threshold line the first condition holds with the rates of both sides.
And the function is at most 0 where the level is reached. Then the second moment decays at least
at the rate γ + W(start)/2, so W(start) = 2γ is asymptotically efficient.

A condition depends on the piece and the place alone, so only where one fails is a linear
programme needed, to see whether the piece is the least anywhere in that place.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from rareq._arrays import Array
from rareq._compiled.problem import Problem
from rareq._core import Control
from rareq._methods.papers.description import service_rates_at

MOST_REGIMES = 64

# Gradients written with five or six digits pass.
_TOLERANCE = 1e-5
_MOST_LISTED = 20
# Node to the range of its scaled length.
_Place = dict[int, tuple[float, float]]


def count_regimes(problem: Problem) -> int:
    return math.prod(len(edges) for edges in _edges(problem).values())


def _edges(problem: Problem) -> dict[int, list[int]]:
    """The lengths at which each watched node's ranges begin."""
    edges: dict[int, set[int]] = {}
    for rule in problem.network.rules:
        if rule.watch not in problem.question.targets or rule.threshold < problem.question.level:
            edges.setdefault(rule.watch, {0}).add(rule.threshold)
    return {node: sorted(starts) for node, starts in edges.items()}


def _regimes(problem: Problem) -> Iterator[tuple[_Place, Array]]:
    """The boxes between the thresholds, each with its service rates."""
    edges, level = _edges(problem), problem.question.level
    ranges = [itertools.pairwise([*starts, math.inf]) for starts in edges.values()]
    for box in itertools.product(*ranges):
        lengths = np.zeros(problem.network.size)
        lengths[list(edges)] = [low for low, _ in box]
        place = {
            node: (low / level, high / level) for node, (low, high) in zip(edges, box, strict=True)
        }
        yield place, service_rates_at(problem, lengths)


def _conditions(problem: Problem, row: Array) -> Iterator[tuple[str, _Place, float]]:
    """Each condition on one piece: its name, its place, and by what share it is exceeded."""
    factors = np.exp(-row[1:] / 2)
    speedups = (problem.network.routing @ factors + problem.network.exits) / factors
    for place, rates in _regimes(problem):
        tilted = problem.network.arrival_rates @ factors + rates @ speedups
        excess = float(tilted / (problem.network.arrival_rates.sum() + rates.sum())) - 1
        yield "interior", place, excess
        for node, ends in place.items():
            for end in (end for end in ends if 0 < end < math.inf):
                yield "threshold", place | {node: (end, end)}, excess
    for node in range(problem.network.size):
        ends_the_run = problem.network.size == 1 or (
            problem.question.until == "nodes_empty"
            and problem.question.targets == (node,)
            and problem.question.start[node]
        )
        if not ends_the_run:
            yield "boundary", {node: (0.0, 0.0)}, 1 - float(speedups[node])


def _highest(problem: Problem, rows: Array, place: _Place, at_exit: bool) -> tuple[float, Array]:
    """The maximum, up to 1, of the least of `rows` over `place`, and where it is attained."""
    from scipy.optimize import linprog

    total = np.zeros((1, problem.network.size + 1))
    total[0, list(problem.question.targets)] = 1
    below = np.column_stack([-rows[:, 1:], np.ones(len(rows))])
    found = linprog(
        c=[0.0] * problem.network.size + [-1.0],
        A_ub=np.vstack([below, total, -total * at_exit]),
        b_ub=[*rows[:, 0], 1.0, -float(at_exit)],
        bounds=[*(place.get(node, (0, None)) for node in range(problem.network.size)), (None, 1.0)],
    )
    return (
        (-found.fun, found.x[:-1]) if found.success else (-math.inf, np.zeros(problem.network.size))
    )


def _violations(problem: Problem, rows: Array, control: Control) -> Iterator[dict[str, Any]]:
    def violation(condition: str, piece: int, x: Array, excess: float) -> dict[str, Any]:
        point = dict(zip(problem.network.names, (x + 0.0).tolist(), strict=True))
        return {"condition": condition, "piece": piece, "at": point, "excess": excess}

    height, x = _highest(problem, rows, {}, at_exit=True)
    if height > _TOLERANCE:
        values = rows[:, 0] + rows[:, 1:] @ x
        yield violation("exit", int(values.argmin()), x, float(values.min()))
    for piece, row in enumerate(rows):
        margins = np.array([other - row for other in rows if (other != row).any()])
        for condition, place, excess in _conditions(problem, row):
            control.check()
            if excess > _TOLERANCE:
                margin, x = _highest(problem, margins.reshape(-1, len(row)), place, at_exit=False)
                if margin > _TOLERANCE:
                    node = (
                        {"node": problem.network.names[next(iter(place))]}
                        if condition == "boundary"
                        else {}
                    )
                    yield violation(condition, piece, x, excess) | node


def report(problem: Problem, rows: Array, rate: float | None, control: Control) -> dict[str, Any]:
    """The verdict on the pieces `rows`, and how near W(start) comes to twice the decay `rate`."""
    violations = list(itertools.islice(_violations(problem, rows, control), _MOST_LISTED))
    value = float(
        (rows[:, 0] + rows[:, 1:] @ np.array(problem.question.start) / problem.question.level).min()
    )
    return {
        "is_subsolution": not violations,
        "violations": violations,
        "value_at_start": value,
        "twice_decay_rate": None if rate is None else 2 * rate,
        "share_of_optimum": value / (2 * rate) if rate else None,
    }
