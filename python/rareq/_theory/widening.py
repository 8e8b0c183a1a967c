"""Solves on wider and wider regions until the bounds agree."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from rareq._compiled.chain.structure import Network
from rareq._core import Control, TooLarge, solve
from rareq._theory.region import Region

TOLERANCE = 1e-7
# Where no wider region fits, bounds this close are still an answer.
USEFUL = 1e-3
# Work is counted in multiply-adds, of which a solve makes about this many for each move.
WORK_PER_MOVE = 600
MOST_WORK = 8e10
# Truncation gets this share of the tolerance, and rounding the rest.
_LOG_ALLOWED = math.log(0.6 * TOLERANCE)
# What a first budget adds to the cost of the event: the tolerance, and the length of the cut.
_MARGIN = 4.0 - _LOG_ALLOWED
# What a stationary law needs beyond that, for the time that an escaped walk stays away.
STEADY_MARGIN = 12.0
_MOST_ROUNDS = 14
# Queues that fill together make escapes fall more slowly than the budget grows.
_OVERSHOOT = 1.5
# More slowly still where a rule can slow a queue that has no limit.
_SLOWED_OVERSHOOT = 2.8
# A region of this little work is widened beforehand: a second solve would cost more.
_SMALL_WORK = 2e7


class Bounds(NamedTuple):
    """The natural logarithms of a value and its bounds, from a solve on one region."""

    value: float
    low: float
    high: float
    # The logarithm of the relative width that truncation alone causes.
    truncation: float
    # Whether the bounds are proved, or rest on an estimate of what lies outside the region.
    proved: bool
    # As the kernel returned it.
    solved: dict[str, Any]


def stationary(
    network: Network, common: list[int], kernel: dict[str, Any], control: Control
) -> dict[str, Any]:
    """The kernel's `LongRun` of the network itself, with no question asked."""
    goal = {"targets": [], "level": 1, "until": "network_empty"}
    nothing: dict[str, Any] = {"counters": [], "stops": []}
    return solve.long_run(network.chain, goal, nothing, common, network.saturated, kernel, control)


def work(region: Region) -> float:
    """About the multiply-adds of one solve on the region."""
    if region.is_split:
        return sum(map(work, region.parts))
    moves = sum(
        len(node.routes)
        + (node.exit > 0)
        + (node.abandon_rate > 0)
        + sum(len(source.batch.values) if source.batch else 1 for source in node.sources)
        + sum(min(each.copies, 2) for each in node.modulations)
        for node in region.network.nodes
    )
    return math.exp(min(region.log_size(), 600)) * moves * WORK_PER_MOVE


def excess(region: Region, budget: float) -> str | None:
    """Why the region is too large, if it is."""
    if (needed := work(region)) <= budget:
        return None
    size = region.log_size() / math.log(10)
    most = min(size, 600 / math.log(10)) + math.log10(max(budget, 1) / needed)
    return (
        f"the chain has about {_rounded(size)} states that matter, and at most about "
        f"{_rounded(most)} like these can be solved"
    )


def _rounded(log10: float) -> str:
    if log10 < 9:
        return f"{float(f'{10**log10:.2g}'):,.0f}"
    return f"{10 ** (log10 % 1):.1f}e{int(log10)}"


def first(region: Region, event_cost: Callable[[Region], float]) -> Region:
    """The region with the budget that its costs predict to be enough."""
    # Slow decay means long stays, and so many chances to escape.
    slopes = [cost.slope for cost in region.costs if cost.most == math.inf]
    slowness = -math.log(min([1.0, *slopes]))
    # Each further queue gives the cut another dimension, and so more states to escape from.
    budget = event_cost(region) + _MARGIN
    sides = [sorted(part.reaches)[:-1] for part in region.with_budget(budget).parts]
    spread = max(sum(math.log1p(side / 3) for side in own) for own in sides) * (len(slopes) > 0)
    return region.with_budget(budget + slowness + spread)


def widen(
    region: Region,
    event_cost: Callable[[Region], float],
    solve_on: Callable[[dict[str, Any]], Bounds],
    budget: float,
) -> Bounds:
    """Calls `solve_on` with ever wider regions, all within `budget` multiply-adds.

    `event_cost` gives the least cost of a state in which the event happens.
    """
    region, best, spent = first(region, event_cost), None, 0.0
    spare = min((_overshoot(region) - 1) * _MARGIN * 1.25, 0.75 * event_cost(region))
    wider = region.with_budget(region.budget + spare)
    affordable = min(budget / 2, math.inf if _is_slowed_on_the_way(region) else _SMALL_WORK)
    if _overshoot(region) > _OVERSHOOT and work(wider) < affordable:
        region = wider
    most_states, most_budget = 0, 0.0
    why = "its bounds do not close in as the region is widened"
    for _ in range(_MOST_ROUNDS):
        if too_large := excess(region, budget - spent):
            why = too_large
            break
        per_state = work(region) / math.exp(region.log_size())
        try:
            last = solve_on(region.kernel(1.5 * (budget - spent) / per_state))
        except (TooLarge, ArithmeticError) as error:
            why = str(error)
            break
        if last.truncation <= _LOG_ALLOWED:
            return last
        states, most_budget = last.solved["states"], max(most_budget, region.budget)
        spent += per_state * states
        region = _wider(region, event_cost, last)
        if not best or last.truncation < best.truncation:
            best = last
        elif states <= most_states:
            # Where one job costs much, the budget that the escapes suggest may add no state.
            region = region.with_budget(max(region.budget, _OVERSHOOT * most_budget))
        most_states = max(most_states, states)
    if best and best.high - best.low <= USEFUL:
        return best
    raise TooLarge(why)


def _wider(region: Region, event_cost: Callable[[Region], float], last: Bounds) -> Region:
    surveys = last.solved["surveys"]
    wider = first(region.refitted(surveys), event_cost)
    shortfall = last.truncation - _LOG_ALLOWED
    if shortfall == math.inf:
        return wider.with_budget(max(wider.budget, 1.5 * region.budget))
    # An event that the region barely holds seems far rarer than it is; do not chase that.
    shortfall = min(shortfall, max(wider.budget, region.budget))
    return wider.with_budget(wider.cost_of_escapes(surveys) + _overshoot(region) * shortfall + 4)


def _is_slowed_on_the_way(region: Region) -> bool:
    """A target slows another queue well before the level, so the first costs are sure to be off."""
    rules = (rule for rule in region.network.rules if rule.node not in region.targets)
    return any(r.watch in region.targets and r.threshold < 0.9 * region.level for r in rules)


def _overshoot(region: Region) -> float:
    """By how much the costs may overstate how fast escapes fall."""
    ratios = [_OVERSHOOT]
    for at, (node, cost) in enumerate(zip(region.network.nodes, region.costs, strict=True)):
        slowest = region.network.speeds[0][at] / (node.full_effort * node.service_rate)
        if cost.most == math.inf and slowest < 1:
            slowed = cost.slope + math.log(max(slowest, 1e-300))
            ratios.append(cost.slope / max(slowed, cost.slope / _SLOWED_OVERSHOOT))
    return max(ratios)
