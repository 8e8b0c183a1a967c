"""The factor by which all arrival rates can grow before the network is unstable."""

import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from rareq._compiled.chain.compile import FEATURES
from rareq._compiled.features import F
from rareq._compiled.problem import Problem
from rareq._core import Control
from rareq._estimation.plan import Solution
from rareq._estimation.quantity import Quantity, interval
from rareq._model.base import listing
from rareq._model.result import Notice
from rareq._theory import drift, passing
from rareq._theory.steady_state import deadlock_clause

_EFFORT = drift.Effort(work=3e8, steps=2_000_000)
# The relative widths to which the limit is bracketed.
_SOLVED_WIDTH, _SAMPLED_WIDTH = 1e-9, 2e-3
# Sources this much faster than any server are as good as endless: in a simulation, which
# spends its steps on their lost jobs, and in a solve.
_FLOODED, _DROWNED = 1e3, 1e9
# Solved bounds further apart than this get a note.
_WIDE = 1e-5
_JUST_BELOW = 1 - _WIDE

SERVES = FEATURES | {F.ASKS_STABILITY}


def answer(problem: Problem, control: Control) -> Solution:
    solution, network = _by_loads(problem, control), problem.structure
    if solution.outcome != "value" or not (factor := solution.value.plain):
        return solution
    if not (nodes := passing.circle(network.scaled(_JUST_BELOW * factor))):
        return solution
    low = passing.proved_factor(network, factor)
    probed = passing.probed_factor(network, nodes, low, factor, control)
    names = listing(problem.network.names[at] for at in nodes)
    seen = (
        "and a simulation shows that it does"
        if probed < factor
        else "though no simulation shows it"
    )
    message = (
        f"a backlog may grow by passing among {names} while each alone would clear, {seen}; the "
        f"network is sure to be stable only below {low:.4g}, and unstable above {factor:.4g}"
    )
    return Solution.of(
        probed,
        low,
        (solution.interval and solution.interval.high) or factor,
        method=solution.method,
        reason=solution.reason,
        doubts=[*solution.doubts, Notice(code="passing_backlog", message=message)],
        details=solution.details,
    )


def _by_loads(problem: Problem, control: Control) -> Solution:
    network = problem.structure
    if nodes := drift.deadlocked(network):
        note = Notice(code="deadlock", message=deadlock_clause(problem, nodes))
        return Solution.of(0.0, 0.0, 0.0, method="exact", reason="deadlock", notes=[note])
    if not network.rules and all(node.is_lossless for node in network.nodes):
        return _by_traffic_equations(problem)

    def load_at(factor: float) -> drift.Load:
        return drift.heaviest(network.scaled(factor), _EFFORT, problem.seed, control)

    rates = network.arrival_rates
    finite = [not node.has_infinite_servers for node in network.nodes]
    pace = float(network.speeds[1].max(initial=0, where=finite) / rates[rates > 0].min()) or 1.0
    if drift.is_never_overloaded(network.scaled(_DROWNED * pace)):
        return _never_unstable([])
    low, high, load = _limit(load_at, 1.0, _FLOODED * pace)
    if high == math.inf and not load.error:
        low, high, load = _limit(load_at, low, _DROWNED * pace)
    if high == math.inf:
        return _never_unstable([_estimate_notice()] if load.error else [])
    factor = math.sqrt(low * high) or high
    details = {"bottlenecks": [problem.network.names[at] for at in load.nodes]}
    if not load.error:
        low, high = (_certain_factor(load_at, factor, side) for side in (-1, 1))
        reason = "the throughputs under endless backlogs are solved"
        solution = Solution.of(factor, low, high, method="exact", reason=reason, details=details)
        if high > low * (1 + _WIDE):
            message = "a load stays so close to 1 here that the limit is only known within bounds"
            solution.notes.append(Notice(code="wide_bounds", message=message))
        return solution
    # The load's error becomes the factor's through the slope of the one in the other.
    slope = (load_at(1.1 * factor).value - load_at(factor / 1.1).value) / math.log(1.21)
    slope = slope if math.isfinite(slope) else 0.0
    error = math.hypot(min(load.error / max(slope, 0.01), 1), math.log(high / factor))
    reach = math.exp(NormalDist().inv_cdf((1 + problem.job.confidence) / 2) * error)
    return Solution(
        method="auto",
        reason="the throughputs under endless backlogs are simulated",
        value=Quantity.of(factor),
        interval=interval(
            Quantity.of(factor / reach), Quantity.of(factor * reach), problem.job.confidence
        ),
        relative_error=error,
        doubts=[_estimate_notice()],
        details=details,
    )


def _never_unstable(doubts: list[Notice]) -> Solution:
    reason = "every queue has a limit, or is fed more slowly than it is served"
    return Solution.of(math.inf, math.inf, math.inf, method="exact", reason=reason, doubts=doubts)


def _certain_factor(load_at: Callable[[float], drift.Load], factor: float, side: int) -> float:
    """A factor below (`side` −1) or above (1) whose load is on that side of 1 beyond doubt.
    Behind a finite buffer a load grows far more slowly than the factor."""
    step = 1.2 * drift.SOLVED_ERROR
    while step < _DROWNED:
        other: float = factor * (1 + step) ** side
        load = load_at(other)
        if side * (load.value - 1) > drift.SOLVED_ERROR + 5 * load.error:
            return other
        step *= 4
    return math.inf if side > 0 else 0.0


def _estimate_notice() -> Notice:
    message = (
        "this limit is an estimate from a simulation with endless backlogs, "
        "as the network is too large to solve; keep a margin below it"
    )
    return Notice(code="estimate", message=message)


def _by_traffic_equations(problem: Problem) -> Solution:
    network = problem.structure
    flows = network.offered(np.full(network.size, np.inf), network.speeds[1])
    loads = flows / network.speeds[1] * [network.can_grow(at) for at in range(network.size)]
    if not (heaviest := float(loads.max())):
        return _never_unstable([])
    nodes = np.flatnonzero(loads >= heaviest * drift.CRITICAL)
    return Solution.of(
        1 / heaviest,
        drift.CRITICAL / heaviest,
        1 / (drift.CRITICAL * heaviest),
        method="exact",
        reason="the traffic equations give each node's load",
        details={"bottlenecks": [problem.network.names[at] for at in nodes]},
    )


def _limit(
    load_at: Callable[[float], drift.Load], factor: float, flood: float
) -> tuple[float, float, drift.Load]:
    """A stable and an unstable factor close together, and the load at the latter."""
    low, high, unstable = 0.0, math.inf, None
    slow_steps, sampled = 0, False
    while True:
        load, before = load_at(factor), high / low if low else math.inf
        if load.value >= 1:
            high, unstable = factor, load
        else:
            low = factor
        sampled = load.error > 0 or (sampled and bool(unstable and unstable.error))
        width = _SAMPLED_WIDTH if sampled else _SOLVED_WIDTH
        if (high == math.inf and low >= flood) or high <= low * (1 + width) or high < 1e-100:
            found = unstable or load
            return low, high, found._replace(error=max(found.error, load.error))
        # A load is often proportional to the factor; aim just past where it would be 1.
        slow_steps = slow_steps + 1 if not low or high / low >= math.sqrt(before) else 0
        past = 1 + (width if load.value < 1 else -width) / 3
        guess = factor * past / min(max(load.value, 1e-6), 1e6)
        if low < guess < high and slow_steps < 4:
            factor = min(guess, max(flood, low))
        elif low and high < math.inf:
            factor, slow_steps = math.sqrt(low * high), 3
        else:
            factor = min(8 * low, flood) if low else high / 8
