"""Decay rates and most likely paths in stable Jackson networks.

From a stationary start, or over the network's first busy cycle, feeders may fill before the
target does. The rate is −ln of the highest load among the targets, and the path is the
reversed network's fluid path, read backwards.

From a given start with `nodes_empty`, a single target may not wait for its feeders. The rate
and the tilt solve Juneja and Nicola's programme, and the path is the tilted fluid path. A
target that starts empty is between the two: its feeders can fill until the first job enters it.

The total population of a line has a rate from any start: the cheapest of its first k nodes
to fill, with the rates of the arrivals and of node k exchanged.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rareq._arrays import Array
from rareq._compiled.problem import Problem
from rareq._model.result import PathPiece
from rareq._theory import product_form
from rareq._theory.jackson_programme import explicit_tilt, full_rates, optimal_tilt, tilted

# Scaled lengths, and relative drifts, below this are the programme's rounding.
_TINY = 1e-6
_BISECTIONS = 25


class Decay(NamedTuple):
    rate: float
    path: list[PathPiece]


def rate(problem: Problem) -> float | None:
    """γ with p ≈ exp(−γ · level); None where no rule applies."""
    if not _is_covered(problem):
        return None
    if _feeders_can_wait(problem):
        return -math.log(problem.network.loads[_bottleneck(problem)])
    climb = _climb(problem)
    return climb.rate if climb else None


def decay(problem: Problem) -> Decay | None:
    """The rate with its path."""
    if not _is_covered(problem):
        return None
    if _feeders_can_wait(problem):
        return Decay(
            -math.log(problem.network.loads[_bottleneck(problem)]), _reversed_path(problem)
        )
    climb = _climb(problem)
    return Decay(climb.rate, _direct_path(problem, climb)) if climb else None


def pieces(problem: Problem) -> list[tuple[float, Array]] | None:
    """An importance function, min(offset + gradient · lengths / level), for any start.

    It touches the decay rate at a given start where that is known. Otherwise it has
    the rate from empty as its offset, and values a job by its chance to reach the targets,
    but never above its cost in the stationary law.
    """
    if not _is_covered(problem):
        return None
    if not _feeders_can_wait(problem) and (best := _climb(problem)):
        climbs = _line_climbs(problem) or [best]
        return [(float(each.tilt[each.filled[-1]]), -each.tilt) for each in climbs]
    load = problem.network.loads[_bottleneck(problem)]
    tilt = explicit_tilt(problem, list(problem.question.targets), 1 / load)
    return [(-math.log(load), -np.minimum(tilt, -np.log(np.maximum(problem.network.loads, load))))]


def _is_covered(problem: Problem) -> bool:
    stable = product_form.missing_assumption(problem) is None
    return stable and bool(product_form.in_use(problem, problem.question.targets))


def _bottleneck(problem: Problem) -> int:
    return max(problem.question.targets, key=lambda at: problem.network.loads[at])


def _feeders_can_wait(problem: Problem) -> bool:
    if problem.question.kind not in ("overflow", "decay") or problem.question.stationary_start:
        return True
    feeders = problem.network.upstream(list(problem.question.targets)) - set(
        problem.question.targets
    )
    unfed = not product_form.in_use(problem, sorted(feeders))
    return problem.question.starts_empty and (problem.question.until == "network_empty" or unfed)


class _Climb(NamedTuple):
    rate: float
    tilt: Array
    # The nodes that together reach the level.
    filled: list[int]
    # Where the target's busy period begins, and the rates that lead there from the start.
    base: Array
    filling: Array | None = None


def _line_climbs(problem: Problem) -> list[_Climb]:
    """One for each node, if the targets are a whole line that is entered at its head."""
    order = np.flatnonzero(problem.network.arrival_rates).tolist()
    if len(order) > 1 or len(problem.question.targets) < problem.network.size:
        return []
    while len(onward := np.flatnonzero(problem.network.routing[order[-1]] == 1)):
        order.append(int(onward[0]))
    if len(order) < problem.network.size or problem.network.exits[order[-1]] < 1:
        return []
    start, climbs = np.array(problem.question.start) / problem.question.level, []
    for count, node in enumerate(order, start=1):
        cost, tilt = -math.log(problem.network.loads[node]), np.zeros(problem.network.size)
        tilt[order[:count]] = cost
        climbs.append(_Climb(cost - float(tilt @ start), tilt, order[:count], start))
    return climbs


def _climb(problem: Problem) -> _Climb | None:
    """The best way up from a given start."""
    start = np.array(problem.question.start) / problem.question.level
    if start[list(problem.question.targets)].sum() >= 1:
        return _Climb(0.0, np.zeros(problem.network.size), list(problem.question.targets), start)
    if climbs := _line_climbs(problem):
        return min(climbs, key=lambda climb: climb.rate)
    if len(problem.question.targets) > 1 or (
        problem.question.until == "network_empty" and problem.network.size > 1
    ):
        return None
    (target,) = problem.question.targets
    tilt = optimal_tilt(problem, start)
    direct = _Climb(max(float(tilt[target] - tilt @ start), 0.0), tilt, [target], start)
    feeders = sorted(problem.network.upstream([target]) - {target})
    if start[target] > 0 or not feeders:
        return direct
    if len(feeders) == 1:
        return _after_filling(problem, feeders[0], direct)
    # No start makes overflow likelier than the stationary one, so equal rates settle it.
    as_stationary = math.isclose(
        direct.rate, -math.log(problem.network.loads[target]), rel_tol=_TINY
    )
    return direct if problem.question.starts_empty and as_stationary else None


def _after_filling(problem: Problem, feeder: int, direct: _Climb) -> _Climb:
    """Let the only feeder fill, with no job entering the target, for as long as that pays."""
    (target,) = problem.question.targets
    rates = full_rates(problem)
    up, barred = rates[-1, feeder], rates[[feeder, -1], target].sum()
    down = rates[feeder].sum() - rates[feeder, [feeder, target]].sum()
    if up == 0:
        return direct
    # A job more costs ln z, with z the larger root of up · z + down / z = all three rates.
    total = up + down + barred
    cost = math.log((total + math.sqrt(total**2 - 4 * up * down)) / (2 * up))
    if direct.tilt[feeder] <= cost:
        return direct
    unit = np.eye(problem.network.size)[feeder]

    def tilt_after(added: float) -> Array:
        return optimal_tilt(problem, direct.base + added * unit)

    low, high = 0.0, direct.rate / cost
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if tilt_after(middle)[feeder] > cost else (low, middle)
    tilt, base = tilt_after(high), direct.base + high * unit
    rates[:, target] = 0.0
    decay_rate = high * cost + float(tilt[target] - tilt @ base)
    return _Climb(decay_rate, tilt, [target], base, tilted(rates, cost * unit))


class _Leg(NamedTuple):
    """A straight piece of a fluid path, with the jobs per unit of time along each move."""

    start: Array
    end: Array
    duration: float
    flows: Array


def _direct_path(problem: Problem, climb: _Climb) -> list[PathPiece]:
    legs: list[_Leg] = []
    if climb.filling is not None:
        start = np.array(problem.question.start) / problem.question.level
        feeder = int(np.argmax(climb.base - start))
        legs += _fluid(climb.filling, start, [feeder], climb.base[feeder])
    legs += _fluid(tilted(full_rates(problem), climb.tilt), climb.base, climb.filled, 1.0)
    return [_piece(problem, leg) for leg in legs]


def _reversed_path(problem: Problem) -> list[PathPiece]:
    rates = product_form.flows(problem, range(problem.network.size)).T
    rates[:-1] /= np.where(problem.network.loads > 0, problem.network.loads, 1.0)[:, None]
    path = []
    for leg in _fluid(rates, np.eye(problem.network.size)[_bottleneck(problem)], [], math.inf):
        path.append(_piece(problem, _Leg(leg.end, leg.start, leg.duration, leg.flows.T)))
        if (
            problem.question.until == "nodes_empty"
            and not leg.end[list(problem.question.targets)].any()
        ):
            break
    return path[::-1]


def _fluid(rates: Array, start: Array, nodes: list[int], goal: float) -> Iterator[_Leg]:
    """The fluid path under full `rates`, until `nodes` together hold `goal` or nothing drains.

    After the first instant no node's output rises, so each node empties at most once.
    """
    while start[nodes].sum() < goal - _TINY:
        flows = _flows(rates, start)
        passing = flows.sum(axis=1)[:-1]
        drift = flows.sum(axis=0)[:-1] - passing
        drift[np.abs(drift) <= _TINY * passing * (start == 0)] = 0.0
        times = [start[at] / -drift[at] for at in np.flatnonzero(drift < 0)]
        if (rise := drift[nodes].sum()) > 0:
            times.append((goal - start[nodes].sum()) / rise)
        duration = min(times, default=math.inf)
        if duration == math.inf:
            return
        end = start + duration * drift
        end[end < _TINY] = 0.0
        yield _Leg(start, end, float(duration), flows)
        start = end


def _flows(rates: Array, lengths: Array) -> Array:
    """An occupied node works all the time; an empty one just enough to pass on what it gets."""
    full = rates.sum(axis=1)
    empty = np.append(lengths == 0, False) & (full > 0)

    def busy_shares(idling: NDArray[np.bool_]) -> Array:
        shares = np.ones(len(full))
        balance = np.diag(full[idling]) - rates[np.ix_(idling, idling)].T
        shares[idling] = np.linalg.solve(balance, rates[np.ix_(~idling, idling)].sum(axis=0))
        return shares

    # A node that copes even if no empty node holds anything back surely idles.
    idling = empty & (busy_shares(empty) <= 1)
    while (starved := empty & ~idling & ((busy := busy_shares(idling)) @ rates < full)).any():
        idling |= starved
    return busy[:, None] * rates


def _piece(problem: Problem, leg: _Leg) -> PathPiece:
    def named(values: Array) -> dict[str, float]:
        return dict(zip(problem.network.names, values.tolist(), strict=True))

    output = leg.flows[:-1].sum(axis=1)
    # A node that stays empty keeps its own rate, unless it needs more to stay so.
    service = output / np.array(problem.network.servers)
    empty = (leg.start == 0) & (leg.end == 0)
    service[empty] = np.maximum(service, problem.network.service_rates)[empty]
    routes = {}
    for at in np.flatnonzero(output > 0):
        shares = leg.flows[at, :-1] / output[at]
        if not np.allclose(shares, problem.network.routing[at], rtol=_TINY, atol=0):
            routes[problem.network.names[at]] = {to: p for to, p in named(shares).items() if p}
    return PathPiece(
        start=named(leg.start),
        end=named(leg.end),
        duration=leg.duration,
        arrival_rates=named(leg.flows[-1, :-1]),
        service_rates=named(service),
        routes=routes or None,
    )
