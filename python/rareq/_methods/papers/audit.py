"""The variance audit: solves for the second moment of an importance-sampling scheme.

A simulation cannot see an infinite variance, because the runs that cause it are too rare.
The solve covers a box of queue lengths and gives a lower bound, so "infinite" is proved.
"Finite" is reported once widening the box no longer changes the moment.
"""

import dataclasses
import math
from itertools import chain, count, takewhile

from rareq._compiled.problem import Problem
from rareq._core import Control, Scheme, TooLarge, solve
from rareq._estimation.plan import Plan
from rareq._methods.exact.attempt import attempt
from rareq._theory.region import Region

# A chain up to this size is always audited.
ALWAYS = 100_000
_MOST_STATES = 4_000_000
# A run must make this many transitions for each further state, which is about a third of its time.
_TRANSITIONS_PER_STATE = 1_500
_WORK_PER_STATE = 10_000
# The box that is always tried, in levels beyond the start: some schemes diverge only past 4.
_REACH = 5
_SETTLED = 1e-4
# The least margin of a box that says anything.
_NARROWEST = 7


def audited(plan: Plan, scheme: Scheme, problem: Problem, control: Control) -> Plan:
    """`plan` with the exact relative variance of one run, where that can be solved."""
    log_moment = _log_moment(scheme, problem, ALWAYS, control)
    most = ALWAYS
    if log_moment is None and (most := _affordable_states(problem)) > 2 * ALWAYS:
        log_moment = _log_moment(scheme, problem, most, control)
    if log_moment is None:
        return plan
    if log_moment == math.inf:
        return dataclasses.replace(plan, exact_relative_variance=None, variance_finite=False)
    variance = None
    solution = attempt(problem, control, _WORK_PER_STATE * max(most, ALWAYS))
    if solution and solution.value.log10 is not None:
        log_ratio = log_moment + 2 * (plan.log_factor - solution.value.log10 * math.log(10))
        variance = max(math.expm1(log_ratio), 0.0) if log_ratio < 700 else None
    return dataclasses.replace(plan, exact_relative_variance=variance, variance_finite=True)


def _affordable_states(problem: Problem) -> int:
    """From the job's `stop`: a run takes a few steps a level, and a good scheme's variance is
    a few times its squared mean."""
    stop = problem.job.stop
    runs = min(
        stop.runs or math.inf, 10 / stop.relative_error**2 if stop.relative_error else math.inf
    )
    transitions = min(
        runs * 3 * problem.network.size * problem.question.level,
        1e8 * (stop.max_seconds or math.inf),
    )
    return int(min(transitions / _TRANSITIONS_PER_STATE, _MOST_STATES))


def _log_moment(scheme: Scheme, problem: Problem, most: int, control: Control) -> float | None:
    """None where boxes of up to `most` states leave it open."""
    network = problem.structure
    free = Region.guess(
        network, problem.question.start, problem.question.targets, problem.question.level
    )

    def fits(margin: int) -> bool:
        return free.box(problem.question.start, margin).log_size() <= math.log(most)

    widest = _REACH * problem.question.level + 50
    if not fits(_NARROWEST):
        return None
    while not fits(widest):
        widest = int(0.93 * widest)
    # A narrow box is cheap, and most often it already agrees with the wide one.
    margins = chain([widest // 4, widest, widest // 2], (widest * 2**k for k in count(1)))
    logs: dict[int, float] = {}
    for margin in takewhile(fits, margins):
        try:
            region = free.box(problem.question.start, margin).kernel(4 * most)
            moment = solve.second_moment(scheme, region, control)
        except (TooLarge, ArithmeticError):
            return None
        if moment is None:
            return None
        logs[margin] = moment["log"]
        if logs[margin] == math.inf or moment["complete"]:
            return logs[margin]
        *narrower, last = (logs[each] for each in sorted(logs))
        if narrower and abs(last - narrower[-1]) < _SETTLED:
            return last
    return None
