"""Juneja and Nicola's tilt for one buffer of a Jackson network, within its own busy period.

A tilt gives each node a factor c = eᵘ, and the outside the factor 1. It multiplies the rate of
every move by c(destination) / c(origin), which changes the total rate of origin i by hᵢ(u).
From the scaled start x, the best tilt solves the convex programme

    maximise u_target − u · x   over u ≥ 0,
    subject to h_outside + h_target + Σ_feeders max(hᵢ, 0) ≤ 0,

and the maximum is the decay rate. A feeder may be busy or idle, hence the max; one with
hᵢ > 0 is critical. At x = 0 this is the programme of their §6.1.
"""

import numpy as np

from rareq._arrays import Array
from rareq._compiled.problem import Problem
from rareq._core import Control

_GAP = 1e-10
_NEWTON_STEPS = 50


def full_rates(problem: Problem) -> Array:
    """The rate of each move with every server busy, from row to column; the outside is last."""
    rates = np.zeros((problem.network.size + 1, problem.network.size + 1))
    full = problem.network.service_rates * np.array(problem.network.servers)
    rates[:-1] = full[:, None] * np.column_stack([problem.network.routing, problem.network.exits])
    rates[-1, :-1] = problem.network.arrival_rates
    return rates


def tilted(rates: Array, tilt: Array) -> Array:
    """`rates`, whose last index is the outside, under the nodes' `tilt`."""
    scaled: Array = rates * np.exp(_exponents(rates, tilt))
    return scaled


def explicit_tilt(problem: Problem, targets: list[int], factor: float) -> Array:
    """The tilt that gives the targets `factor` and no feeder a new service rate: their (23)."""
    return np.log1p(_hitting_chances(problem, targets) * (factor - 1))


def optimal_tilt(problem: Problem, start: Array, control: Control | None = None) -> Array:
    """The solution for a stable network whose one target carries traffic."""
    (target,) = problem.question.targets
    factor = 1 / problem.network.loads[target]
    tilt = explicit_tilt(problem, [target], factor)
    stocked = np.flatnonzero((problem.network.arrival_rates > 0) | (start > 0)).tolist()
    feeders = sorted(
        problem.network.upstream([target]) & problem.network.downstream(stocked) - {target}
    )
    if not start[feeders].any() and all(
        problem.network.loads[feeders] * np.exp(tilt[feeders]) <= 1
    ):
        return tilt

    # A move to any other node is as good as one to the outside.
    nodes, rates = [target, *feeders], full_rates(problem)
    others = sorted(set(range(problem.network.size + 1)) - set(nodes))
    rows = rates[[*nodes, -1]]
    reduced = np.column_stack([rows[:, nodes], rows[:, others].sum(axis=1)])
    reward = np.eye(len(nodes))[0] - start[nodes]
    inside = explicit_tilt(problem, [target], np.sqrt(factor))[nodes]
    tilt[nodes] = _Barrier(reduced / reduced.sum(), reward).solve(inside, control or Control())
    return tilt


def _hitting_chances(problem: Problem, targets: list[int]) -> Array:
    """The chance that a job at each node is at a target, now or later."""
    chances = np.zeros(problem.network.size)
    chances[targets] = 1.0
    if feeders := sorted(problem.network.upstream(targets) - set(targets)):
        among = np.eye(len(feeders)) - problem.network.routing[np.ix_(feeders, feeders)]
        chances[feeders] = np.linalg.solve(among, problem.network.routing[feeders] @ chances)
    return chances


def _exponents(rates: Array, tilt: Array) -> Array:
    potential = np.append(tilt, 0.0)
    return np.where(rates > 0, potential - potential[:, None], 0.0)


class _Barrier:
    """The interior-point method. A point is u, the target's first, then one bound
    s ≥ max(h, 0) for each feeder."""

    def __init__(self, rates: Array, reward: Array) -> None:
        self._rates, self._size = rates, len(reward)
        self._reward = np.append(reward, np.zeros(self._size - 1))

    def solve(self, inside: Array, control: Control) -> Array:
        """`inside` must leave the feeders' rates as they are and lower the total."""
        spare = -self._changes(inside).sum()
        point = np.append(inside, np.full(self._size - 1, spare / (2 * self._size)))
        weight = self._size / inside[0]
        while self._size / weight > _GAP * inside[0]:
            for _ in range(_NEWTON_STEPS):
                control.check()
                if (better := self._improve(point, weight)) is None:
                    break
                point = better
            weight *= 20
        return point[: self._size]

    def _changes(self, tilt: Array) -> Array:
        with np.errstate(over="ignore"):
            changes: Array = (self._rates * np.expm1(_exponents(self._rates, tilt))).sum(axis=1)
        return changes

    def _slacks(self, point: Array) -> Array:
        """The constraint's, then s − h for each feeder, then the point's own coordinates."""
        changes, bounds = self._changes(point[: self._size]), point[self._size :]
        total = changes[0] + changes[-1] + bounds.sum()
        return np.concatenate([[-total], bounds - changes[1:-1], point])

    def _improve(self, point: Array, weight: float) -> Array | None:
        """A damped Newton step on weight · reward + Σ ln slack; None once there is none to make."""
        size, slacks = self._size, self._slacks(point)
        moves = tilted(self._rates, point[:size])
        slopes = (moves - np.diag(moves.sum(axis=1)))[:, :size]
        rows = np.block(
            [
                [-slopes[:1] - slopes[-1:], -np.ones((1, size - 1))],
                [-slopes[1:-1], np.eye(size - 1)],
            ]
        )
        rows /= slacks[:size, None]
        gradient = weight * self._reward + rows.sum(axis=0) + 1 / point
        bends = moves / np.append(slacks[:size], slacks[0])[:, None]
        bends += bends.T.copy()
        hessian = rows.T @ rows + np.diag(point**-2.0)
        hessian[:size, :size] += (np.diag(bends.sum(axis=1)) - bends)[:size, :size]
        try:
            step = np.linalg.solve(hessian, gradient)
        except np.linalg.LinAlgError:
            return None
        gain, length = gradient @ step, 1.0
        while gain > 1e-6 and length > 1e-9:
            trial: Array = point + length * step
            ratios = self._slacks(trial) / slacks
            linear = weight * length * self._reward @ step
            if all(ratios > 0) and linear + np.log(ratios).sum() > 0.1 * length * gain:
                return trial
            length /= 2
        return None
