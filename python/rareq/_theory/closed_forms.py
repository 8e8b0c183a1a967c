"""Questions that have a formula: single queues, and networks with a product form.

Only the nodes that can affect the targets matter. In steady state, what a Jackson network
sends to a node from which no job returns is a Poisson stream (Burke; Melamed, 1979), so
such a node is a single queue too, even with a capacity or rules that watch itself.
All values are natural logarithms.
"""

import math
import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rareq._core import Control
from rareq._exact.network import Network
from rareq._model.traffic import Array
from rareq._problem import LONG_RUN_KINDS, Problem
from rareq._theory import product_form

_NEGLIGIBLE = 1e-13


class Formula(NamedTuple):
    name: str
    evaluate: Callable[[Problem, Control], float]


def find(problem: Problem) -> Formula | None:
    """The formula that answers the problem, if there is one. Quick."""
    if problem.kind == "overflow_within":
        return None
    whole = problem.kind == "mean_sojourn" or (
        problem.kind == "overflow" and problem.until == "network_empty"
    )
    relevant = Network(problem.kernel_nodes).influencing(
        range(problem.size) if whole else problem.targets
    )
    if _is_single_queue(problem, relevant, whole):
        is_long_run = problem.kind in LONG_RUN_KINDS
        return Formula("birth_death", _queue_long_run if is_long_run else _queue_overflow)
    if all(_is_jackson(problem, node) for node in relevant) and problem.kind in _PRODUCT_FORM:
        return Formula("product_form", _PRODUCT_FORM[problem.kind])
    return None


def rounding(problem: Problem, log: float) -> float:
    """An allowance for the rounding errors in a formula's logarithm."""
    if math.isinf(log):
        return 0.0
    lengths = [problem.level, *(problem.capacities[at] or 0 for at in problem.targets)]
    slack = 1 - problem.loads[problem.loads < 1].max(initial=0)
    terms = abs(log) + max(lengths) + problem.size + problem.needs_steady_state / slack
    return float(1e-12 + 32 * sys.float_info.epsilon * terms)


def _is_exponential(problem: Problem, node: int) -> bool:
    spec = problem.kernel_nodes[node]
    return len(spec["arrivals"]["rates"]) == len(spec["service"]["initial"]) == 1


def _is_jackson(problem: Problem, node: int) -> bool:
    spec = problem.kernel_nodes[node]
    return _is_exponential(problem, node) and spec["capacity"] is None and not spec["rules"]


def _is_single_queue(problem: Problem, relevant: list[int], whole: bool) -> bool:
    if len(problem.targets) > 1 or (whole and problem.size > 1):
        return False
    (node,) = problem.targets or (0,)
    others = [other for other in relevant if other != node]
    own_rules = (rule for rule in problem.rules if rule.node == node and rule.threshold)
    return (
        _is_exponential(problem, node)
        and problem.throughputs[node] > 0
        and all(rule.watch == node and not rule.has_memory for rule in own_rules)
        and (problem.needs_steady_state or not others)
        and all(_is_jackson(problem, other) for other in others)
        and problem.downstream([node]).isdisjoint(others)
    )


class _Queue:
    """The birth and death rates of a single queue, up to the length `top`."""

    def __init__(self, problem: Problem, top: int) -> None:
        (node,) = problem.targets or (0,)
        self.birth = float(product_form.entry_rates(problem, [node])[0])
        lengths = np.arange(1, top + 1)
        speeds = np.full(top, np.inf)
        for rule in (rule for rule in problem.rules if rule.node == node):
            ruled = speeds[max(rule.threshold - 1, 0) :]
            np.minimum(ruled, rule.service_rate, out=ruled)
        speeds[np.isinf(speeds)] = problem.service_rates[node]
        # A job routed to its own node changes nothing.
        onward = (share for to, share in problem.kernel_nodes[node]["routes"] if to != node)
        self.leaving = float(problem.exits[node]) + math.fsum(onward)
        self.deaths = speeds * np.minimum(lengths, problem.servers[node]) * self.leaving

    def log_weights(self) -> Array:
        """ln Π birth / death over the lengths up to k, for k = 0 … `top`."""
        with np.errstate(divide="ignore"):
            steps = np.log(self.birth / self.deaths)
        return np.concatenate([[0.0], np.cumsum(steps, dtype=np.longdouble)]).astype(np.float64)


def _log_sum(logs: Array) -> float:
    top = float(logs.max(initial=-np.inf))
    return top + math.log(np.exp(logs - top).sum()) if math.isfinite(top) else top


def _queue_overflow(problem: Problem, control: Control) -> float:
    """The gambler's ruin."""
    resistances = -_Queue(problem, problem.level - 1).log_weights()
    start = max(problem.start[problem.targets[0]], 1)
    return _log_sum(resistances[:start]) - _log_sum(resistances)


def _queue_long_run(problem: Problem, control: Control) -> float:
    (node,) = problem.targets or (0,)
    capacity = problem.capacities[node]
    thresholds = (rule.threshold for rule in problem.rules if rule.node == node)
    top = max(problem.level, problem.servers[node], *thresholds) if capacity is None else capacity
    queue = _Queue(problem, top)
    law, lengths = queue.log_weights(), np.arange(top + 1.0)
    if capacity is None:
        # From `top` on the law is geometric; the last entry stands for all of that.
        load = queue.birth / queue.deaths[-1]
        law[-1] -= math.log1p(-load)
        lengths[-1] += load / (1 - load)
    law -= _log_sum(law)
    log_birth = math.log(queue.birth)
    log_admitted = log_birth + (0.0 if capacity is None else _log_sum(law[:-1]))
    if problem.kind == "tail":
        return _log_sum(law[problem.level :])
    if problem.kind == "time_between_overflows":
        return float(-log_birth - law[problem.level - 1])
    if problem.kind == "mean_sojourn":
        return _log_sum(law[1:] + np.log(lengths[1:])) - log_admitted if top else -math.inf
    returns = math.exp(log_admitted) * problem.routing[node, node] / queue.leaving
    attempts = queue.birth + returns if problem.per == "visit" else problem.arrival_rates.sum()
    return float(law[-1]) + log_birth - math.log(attempts)


def _tail(problem: Problem, control: Control) -> float:
    """Sums the law beyond the level. It is log-concave, so its ratios fall towards the
    largest load, and what is left of the sum lies between two geometric series."""
    level, heaviest = problem.level, float(problem.loads[list(problem.targets)].max())
    extra = 64
    while True:
        law = product_form.log_length_law(problem, problem.targets, level + extra, control)
        if (below := _log_sum(law[:level])) < math.log(0.9):
            return math.log1p(-math.exp(below))
        found, ratio = _log_sum(law[level:]), math.exp(law[-1] - law[-2])
        least, most = (r / (1 - r) if r < 1 else math.inf for r in (heaviest, ratio))
        last = math.exp(law[-1] - found)
        if ratio < 1 and last * (most - least) < _NEGLIGIBLE:
            return found + math.log1p(last * least)
        extra *= 4


def _time_between_overflows(problem: Problem, control: Control) -> float:
    rates = product_form.log_crossing_rates(problem, problem.targets, problem.level, control)
    return -float(rates[-1])


def _mean_sojourn(problem: Problem, control: Control) -> float:
    """Little's law, with each node's waiting line from Erlang's delay formula."""
    jobs = 0.0
    for node in product_form.in_use(problem, range(problem.size)):
        servers, load = problem.servers[node], float(problem.loads[node])
        all_busy = math.exp(product_form.log_length_law(problem, [node], servers, control)[-1])
        jobs += servers * load + all_busy * load / (1 - load) ** 2
    return math.log(jobs / problem.arrival_rates.sum())


_PRODUCT_FORM = {
    "tail": _tail,
    "time_between_overflows": _time_between_overflows,
    "mean_sojourn": _mean_sojourn,
}
