"""Juneja and Nicola's constant change of measure, for one buffer of a Jackson network.

It is asymptotically efficient from a small given start. From a stationary start it is so only
if the feeders are fast (their Theorem 3): otherwise the overflows that matter begin with a
full feeder, which the start's own law almost never draws.
"""

import math
from typing import Any

import numpy as np

from rareq._arrays import Array
from rareq._compiled.features import F
from rareq._compiled.problem import Problem
from rareq._core import Control, jackson
from rareq._estimation.plan import Plan
from rareq._methods.papers.audit import audited
from rareq._model.base import Model, listing
from rareq._model.result import Notice
from rareq._theory import jackson_decay, product_form
from rareq._theory.jackson_programme import full_rates, optimal_tilt, tilted

# A service rate that the programme raised by less than this share was left as it is.
_ROUNDING = 1e-7
# Starts that are too rare to be drawn may multiply the estimate, or its variance, by
# this much before the sample's own error stops being believed.
_UNSEEN_MEAN = 1.1
_UNSEEN_VARIANCE = 100.0

SERVES = frozenset({F.ASKS_OVERFLOW, F.ASKS_TIME_BETWEEN_OVERFLOWS, F.CAPACITY, F.STATIONARY_START})


class Parameters(Model):
    """The network fixes the measure."""


def objection(problem: Problem, parameters: Parameters) -> str | None:
    if problem.question.kind not in ("overflow", "time_between_overflows"):
        return "it answers overflow and time_between_overflows"
    if why := product_form.missing_assumption(
        problem, allow_capacities=not problem.question.needs_steady_state
    ):
        return why
    if max(problem.network.servers) > 1:
        return "it needs a single server at each node"
    if len(problem.question.targets) > 1:
        return f"it needs a single buffer; this question adds up {len(problem.question.targets)}"
    if (
        problem.question.kind == "overflow"
        and problem.question.until != "nodes_empty"
        and problem.network.size > 1
    ):
        return 'it needs "until": "nodes_empty"'
    if not product_form.in_use(problem, problem.question.targets):
        return "it needs traffic at the node in question"
    return None


def plan(problem: Problem, parameters: Parameters, control: Control) -> Plan:
    tilt = optimal_tilt(problem, np.zeros(problem.network.size), control)
    crossings = problem.question.kind == "time_between_overflows"
    frozen = Plan(
        method="jackson_is",
        data={"tilt": tilt.tolist()},
        ratio=crossings,
        inverse=crossings,
        chunk_transitions=1_000_000,
        measure=measure(problem, tilt),
        decay_rate=None if crossings else jackson_decay.rate(problem),
    )
    if not crossings:
        frozen = audited(frozen, sampler(problem, frozen).scheme, problem, control)
    if problem.question.needs_steady_state:
        _judge_stationary_start(frozen, problem, tilt)
    return frozen


def sampler(problem: Problem, plan: Plan) -> jackson.TiltedWalker:
    start: dict[str, Any] = {"lengths": list(problem.question.start), "stationary": []}
    if problem.question.needs_steady_state:
        feeders = _feeders(problem)
        start["lengths"][problem.question.targets[0]] = 1
        start["stationary"] = list(
            zip(feeders, product_form.stations(problem, feeders), strict=True)
        )
    goal = problem.question.goal | {"until": "nodes_empty"}
    uniformised, _ = product_form.stepping(problem, range(problem.network.size))
    tilt = plan.data["tilt"]
    return jackson.TiltedWalker(problem.chain, goal, start, tilt, plan.ratio, uniformised)


def measure(problem: Problem, tilt: Array) -> dict[str, Any]:
    """The tilted network, by the names of its nodes."""

    def named(values: Array) -> dict[str, float]:
        return dict(zip(problem.network.names, values.tolist(), strict=True))

    rates = tilted(full_rates(problem), tilt)
    service = rates[:-1].sum(axis=1)
    critical = np.flatnonzero(service > problem.network.service_rates * (1 + _ROUNDING))
    described = {
        "factors": named(np.exp(tilt)),
        "arrival_rates": named(rates[-1, :-1]),
        "service_rates": named(service),
        "routes": {
            name: {
                problem.network.names[to]: float(row[to] / total) for to in np.flatnonzero(row[:-1])
            }
            for name, row, total in zip(problem.network.names, rates[:-1], service, strict=True)
        },
        "critical_feeders": [problem.network.names[at] for at in critical],
    }
    if not problem.question.needs_steady_state:
        return described
    slow = [problem.network.names[at] for at in _slow_feeders(problem, tilt)]
    return described | {"proved_efficient": not slow, "slow_feeders": slow}


def _feeders(problem: Problem) -> list[int]:
    return product_form.in_use(
        problem, sorted(set(range(problem.network.size)) - set(problem.question.targets))
    )


def _slow_feeders(problem: Problem, tilt: Array) -> list[int]:
    """Those that fail the condition (33), load · c² < 1."""
    return [
        at for at in _feeders(problem) if problem.network.loads[at] * math.exp(2 * tilt[at]) >= 1
    ]


def _judge_stationary_start(plan: Plan, problem: Problem, tilt: Array) -> None:
    """Warn of slow feeders; where no audit has measured their harm, forecast it."""
    if not (slow := _slow_feeders(problem, tilt)):
        return
    names = listing(problem.network.names[at] for at in slow)
    message = f"from a stationary start this measure is not proved efficient: {names} can fill"
    if plan.exact_relative_variance is None and _misses_full_feeders(problem, tilt, slow):
        message += (
            " beforehand, and at this level those rare starts rule the variance, so the estimate "
            'is probably too low; try the method "reversal", or "auto"'
        )
        plan.doubts.append(Notice(code="slow_feeders", message=message))
    else:
        message += ' beforehand, so its error may grow with the level; "reversal" has no such limit'
        plan.notes.append(Notice(code="efficiency_unproved", message=message))


def _misses_full_feeders(problem: Problem, tilt: Array, slow: list[int]) -> bool:
    (target,) = problem.question.targets
    # The measure's paths have the decay rate ln c; the probability has −ln load.
    if problem.question.level * (tilt[target] + math.log(problem.network.loads[target])) > math.log(
        _UNSEEN_MEAN
    ):
        return True
    # Each job that a feeder holds at first and has shed by the overflow multiplies its part of
    # the second moment by load · c². The worst runs shed about twice what a typical one can.
    factors, slack = np.exp(tilt), problem.network.service_rates - problem.network.throughputs
    returns = np.diag(product_form.visits(problem))
    duration = problem.question.level * returns[target] / slack[target]
    draining = (
        np.maximum(problem.network.service_rates - factors * problem.network.throughputs, 0)
        / returns
    )
    chances = (factors - 1) / (factors[target] - 1)
    shed = 2 / (1 / np.maximum(draining * duration, 1e-300) + chances / problem.question.level)
    growth = shed[slow] * np.log(problem.network.loads[slow] * factors[slow] ** 2)
    return bool(growth.max() > math.log(_UNSEEN_VARIANCE))
