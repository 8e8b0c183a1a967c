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

from rareq._arrays import Array
from rareq._compiled.problem import Problem
from rareq._compiled.question import LONG_RUN_KINDS
from rareq._core import Control, jackson
from rareq._theory import product_form

_NEGLIGIBLE = 1e-13


class Formula(NamedTuple):
    name: str
    evaluate: Callable[[Problem, Control], float]


def find(problem: Problem) -> Formula | None:
    """The formula that answers the problem, if there is one. Quick."""
    if problem.question.kind == "overflow_within":
        return None
    relevant, whole = _relevant(problem)
    if _is_single_queue(problem, relevant, whole):
        is_long_run = problem.question.kind in LONG_RUN_KINDS
        return Formula("birth_death", _queue_long_run if is_long_run else _queue_overflow)
    if (
        all(_is_jackson(problem, node) for node in relevant)
        and problem.question.kind in _PRODUCT_FORM
    ):
        return Formula("product_form", _PRODUCT_FORM[problem.question.kind])
    return None


def rounding(problem: Problem, formula: Formula, log: float) -> float:
    """An allowance for the rounding errors in a formula's logarithm."""
    if math.isinf(log):
        return 0.0
    lengths = [
        problem.question.level,
        *(problem.network.capacities[at] or 0 for at in problem.question.targets),
    ]
    # The traffic equations lose a factor of the visits that a job makes to a node.
    loops = max(problem.network.throughputs.max() / problem.network.arrival_rates.sum(), 1)
    slack = 1 - _heaviest_load(problem) if problem.question.needs_steady_state else math.inf
    terms = abs(log) + loops * (max(lengths) + problem.network.size + 1 / slack)
    if formula.name == "product_form":
        # A node's law is a running sum, with a term for each server and about as large.
        summed = product_form.in_use(
            problem, problem.question.targets or range(problem.network.size)
        )
        terms += sum(problem.network.servers[at] ** 2 for at in summed) / 32
    return float(1e-12 + 32 * sys.float_info.epsilon * terms)


def _relevant(problem: Problem) -> tuple[list[int], bool]:
    """The nodes that can affect the answer, and whether it is about the whole network."""
    whole = problem.question.kind == "mean_sojourn" or (
        problem.question.kind == "overflow" and problem.question.until == "network_empty"
    )
    asked = range(problem.network.size) if whole else problem.question.targets
    return problem.structure.influencing(asked), whole


def _heaviest_load(problem: Problem) -> float:
    """The greatest ratio of a geometric series in the formula."""
    loads = [0.0]
    for node in (at for at in _relevant(problem)[0] if problem.network.capacities[at] is None):
        ruled = (rule.service_rate for rule in problem.structure.nodes[node].rules)
        usual = problem.network.service_rates[node]
        loads.append(problem.network.loads[node] * usual / min(ruled, default=usual))
    return max(loads)


def _is_exponential(problem: Problem, node: int) -> bool:
    spec = problem.structure.nodes[node]
    return not spec.modulations and spec.service.phases == 1


def _is_jackson(problem: Problem, node: int) -> bool:
    spec = problem.structure.nodes[node]
    return _is_exponential(problem, node) and spec.capacity is None and not spec.rules


def _is_single_queue(problem: Problem, relevant: list[int], whole: bool) -> bool:
    if len(problem.question.targets) > 1 or (whole and problem.network.size > 1):
        return False
    (node,) = problem.question.targets or (0,)
    others = [other for other in relevant if other != node]
    own_rules = (rule for rule in problem.network.rules if rule.node == node and rule.threshold)
    return (
        _is_exponential(problem, node)
        and problem.network.throughputs[node] > 0
        and all(rule.watch == node and not rule.has_memory for rule in own_rules)
        and (problem.question.needs_steady_state or not others)
        and all(_is_jackson(problem, other) for other in others)
        and problem.network.downstream([node]).isdisjoint(others)
    )


class _Queue:
    """The birth and death rates of a single queue, up to the length `top`."""

    def __init__(self, problem: Problem, top: int) -> None:
        (node,) = problem.question.targets or (0,)
        self.birth = float(product_form.entry_rates(problem, [node])[0])
        lengths = np.arange(1, top + 1)
        speeds = np.full(top, np.inf)
        for rule in (rule for rule in problem.network.rules if rule.node == node):
            ruled = speeds[max(rule.threshold - 1, 0) :]
            np.minimum(ruled, rule.service_rate, out=ruled)
        speeds[np.isinf(speeds)] = problem.network.service_rates[node]
        # A job routed to its own node changes nothing.
        onward = (share for to, share in problem.network.routes[node] if to != node)
        self.leaving = float(problem.network.exits[node]) + math.fsum(onward)
        self.deaths = speeds * np.minimum(lengths, problem.network.servers[node]) * self.leaving

    def log_weights(self, power: int = 1) -> Array:
        """ln Π (birth / death)^`power` over the lengths up to k, for k = 0 … `top`. The largest
        is shifted to 0 first, so that those that matter keep their digits."""
        with np.errstate(divide="ignore"):
            steps = power * np.log(self.birth / self.deaths)
        logs = np.concatenate([[0.0], np.cumsum(steps, dtype=np.longdouble)])
        shifted: Array = (logs - logs.max()).astype(np.float64)
        return shifted


def _log_sum(logs: Array) -> float:
    top = float(logs.max(initial=-np.inf))
    return top + math.log(np.exp(logs - top).sum()) if math.isfinite(top) else top


def _queue_overflow(problem: Problem, control: Control) -> float:
    """The gambler's ruin."""
    resistances = _Queue(problem, problem.question.level - 1).log_weights(-1)
    start = max(problem.question.start[problem.question.targets[0]], 1)
    return _log_sum(resistances[:start]) - _log_sum(resistances)


def _queue_long_run(problem: Problem, control: Control) -> float:
    (node,) = problem.question.targets or (0,)
    capacity = problem.network.capacities[node]
    thresholds = (rule.threshold for rule in problem.network.rules if rule.node == node)
    top = (
        max(problem.question.level, problem.network.servers[node], *thresholds)
        if capacity is None
        else capacity
    )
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
    if problem.question.kind == "tail":
        return _log_sum(law[problem.question.level :])
    if problem.question.kind == "time_between_overflows":
        return float(-log_birth - law[problem.question.level - 1])
    if problem.question.kind == "mean_sojourn":
        return _log_sum(law[1:] + np.log(lengths[1:])) - log_admitted if top else -math.inf
    returns = math.exp(log_admitted) * problem.network.routing[node, node] / queue.leaving
    attempts = (
        queue.birth + returns
        if problem.question.per == "visit"
        else problem.network.arrival_rates.sum()
    )
    return float(law[-1]) + log_birth - math.log(attempts)


def _sum_law(problem: Problem, most: int, control: Control) -> Array:
    """The law of the targets' sum, up to `most`.

    A convolution rounds at each step in proportion to its logarithms. Scaling every load by θ
    scales the law at k by θ^k, so it is done with the heaviest load near 1, where they are small.
    """
    used = product_form.in_use(problem, problem.question.targets)
    tilt = max(most / (most + 1) / problem.network.loads[used].max(), 1)
    stations = product_form.stations(problem, used)
    tilted = [station | {"offered": tilt * station["offered"]} for station in stations]
    law = np.array(jackson.log_sum_law(tilted, most, control))
    empty = product_form.log_length_law(problem, used, 0, control)[0]
    logs: Array = law + (empty - law[0]) - math.log(tilt) * np.arange(most + 1)
    return logs


def _tail(problem: Problem, control: Control) -> float:
    """Sums the law beyond the level. It is log-concave, so its ratios fall towards the
    largest load, and what is left of the sum lies between two geometric series."""
    level, heaviest = (
        problem.question.level,
        float(problem.network.loads[list(problem.question.targets)].max()),
    )
    extra = 64
    while True:
        law = _sum_law(problem, level + extra, control)
        if (below := _log_sum(law[:level])) < math.log(0.9):
            return math.log1p(-math.exp(below))
        found, ratio = _log_sum(law[level:]), math.exp(law[-1] - law[-2])
        least, most = (r / (1 - r) if r < 1 else math.inf for r in (heaviest, ratio))
        last = math.exp(law[-1] - found)
        if ratio < 1 and last * (most - least) < _NEGLIGIBLE:
            return found + math.log1p(last * least)
        extra *= 4


def _time_between_overflows(problem: Problem, control: Control) -> float:
    entering = product_form.entry_rates(problem, problem.question.targets).sum()
    return -float(_sum_law(problem, problem.question.level - 1, control)[-1]) - math.log(entering)


def _mean_sojourn(problem: Problem, control: Control) -> float:
    """Little's law, with each node's waiting line from Erlang's delay formula."""
    jobs = 0.0
    for node in product_form.in_use(problem, range(problem.network.size)):
        servers, load = problem.network.servers[node], float(problem.network.loads[node])
        all_busy = math.exp(product_form.log_length_law(problem, [node], servers, control)[-1])
        jobs += servers * load + all_busy * load / (1 - load) ** 2
    return math.log(jobs / problem.network.arrival_rates.sum())


_PRODUCT_FORM = {
    "tail": _tail,
    "time_between_overflows": _time_between_overflows,
    "mean_sojourn": _mean_sojourn,
}
