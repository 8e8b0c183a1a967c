"""The steady state of a stable Jackson network: independent M/M/c queue lengths.

By the arrival theorem, a job that moves sees all the others in that law. A stationary
start with `nodes_empty` is therefore one job at a target, chosen by `entry_rates`, the other
targets empty, and every other node drawn from `log_length_law`. With `network_empty` it is
the empty start.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from rareq._arrays import Array
from rareq._compiled.problem import Problem
from rareq._core import Control, jackson
from rareq._model.base import listing

# A step of the jump chain costs about as much as this many uniformised ones.
_JUMP_COST = 10


def missing_assumption(problem: Problem, *, allow_capacities: bool = False) -> str | None:
    """Why this is no stable Jackson network, as a clause; None if it is one."""
    if not problem.network.is_exponential:
        return "it needs Poisson arrivals and exponential service"
    if problem.network.rules:
        return "it needs a network without slowdown rules"
    if not (allow_capacities or problem.is_product_form):
        return "it needs unlimited capacities"
    if overloaded := [
        problem.network.names[at] for at in np.flatnonzero(problem.network.loads >= 1)
    ]:
        return f"it needs every load below 1, which fails at {listing(overloaded)}"
    return None


def stations(problem: Problem, nodes: Sequence[int]) -> list[dict[str, Any]]:
    """The kernel's `Station` of each of these nodes, which must all carry traffic."""
    offered = problem.network.throughputs / problem.network.service_rates
    return [{"offered": float(offered[at]), "servers": problem.network.servers[at]} for at in nodes]


def in_use(problem: Problem, nodes: Sequence[int]) -> list[int]:
    """Those of `nodes` that carry traffic; in steady state the others are empty."""
    return [at for at in nodes if problem.network.throughputs[at] > 0]


def log_length_law(
    problem: Problem, nodes: Sequence[int], most: int, control: Control | None = None
) -> Array:
    """ln P(the lengths of `nodes` add up to k), for k = 0 … `most`."""
    if not (used := in_use(problem, nodes)):
        return np.array([0.0] + [-np.inf] * most)
    return np.array(jackson.log_sum_law(stations(problem, used), most, control or Control()))


def flows(problem: Problem, nodes: Sequence[int]) -> Array:
    """Long-run jobs per unit of time, from row to column.

    The last index stands for everything but `nodes`, the outside included.
    """
    network, inside = problem.network, list(nodes)
    rest = sorted(set(range(network.size)) - set(inside))
    moved = network.routed_throughputs[:, None] * network.routing
    entering, leaving = network.arrival_rates.copy(), network.routed_throughputs * network.exits
    for flow in network.flows.values():
        entering[flow.path[0]] += flow.mean_rate
        leaving[flow.path[-1]] += flow.mean_rate
        for hop in pairwise(flow.path):
            moved[hop] += flow.mean_rate
    matrix = np.zeros((len(inside) + 1, len(inside) + 1))
    matrix[:-1, :-1] = moved[np.ix_(inside, inside)]
    matrix[-1, :-1] = entering[inside] + moved[np.ix_(rest, inside)].sum(axis=0)
    matrix[:-1, -1] = leaving[inside] + moved[np.ix_(inside, rest)].sum(axis=1)
    return matrix


def entry_rates(problem: Problem, nodes: Sequence[int]) -> Array:
    """The long-run rate at which jobs enter each of `nodes` from anywhere but these."""
    rates: Array = flows(problem, nodes)[-1, :-1]
    return rates


def log_crossing_rates(
    problem: Problem, nodes: Sequence[int], level: int, control: Control | None = None
) -> Array:
    """ln of the long-run rate of steps of the sum from k to k + 1, for k below `level`."""
    law = log_length_law(problem, nodes, level - 1, control)
    rates: Array = law + np.log(entry_rates(problem, nodes).sum())
    return rates


def visits(problem: Problem) -> Array:
    """A job's mean number of visits to the column's node from the row's, that one counted."""
    return np.linalg.inv(np.eye(problem.network.size) - problem.network.routing).astype(np.float64)


def edges(rates: Array) -> list[dict[str, Any]]:
    """The kernel's `Edge`s of a matrix of rates whose last index is the outside."""
    return [
        {"from": int(origin), "to": int(to), "rate": float(rates[origin, to])}
        for origin, to in np.argwhere(rates > 0)
    ]


def stepping(problem: Problem, nodes: Sequence[int]) -> tuple[bool, float]:
    """Whether a walk on `nodes` is faster on the uniformised chain than on the jump chain,
    and how many steps the faster makes per unit of time in steady state."""
    inside, arrivals = list(nodes), entry_rates(problem, nodes).sum()
    jumps = arrivals + problem.network.throughputs[inside].sum()
    ticks = (
        arrivals + (problem.network.service_rates * np.array(problem.network.servers))[inside].sum()
    )
    return (True, float(ticks)) if ticks <= _JUMP_COST * jumps else (False, float(jumps))
