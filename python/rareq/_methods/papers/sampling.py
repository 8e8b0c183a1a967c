"""From a change of measure to a plan and its sampler, with the audit choosing among settings.

A plan holds only the resolved parameters; the measure is rebuilt from them, which is quick.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Generic, TypeVar

from pydantic import Field

from rareq import _core
from rareq._compiled.problem import Problem
from rareq._core import Control, walk
from rareq._core.measure import tilted
from rareq._estimation.plan import Plan, Sampler
from rareq._methods.papers.audit import audited
from rareq._methods.papers.description import describe
from rareq._methods.papers.potential import Measure
from rareq._model.base import Model, Number
from rareq._model.job import Job
from rareq._model.result import Notice

Epsilon = Annotated[Number, Field(ge=1e-12, le=1e3)]
Delta = Annotated[Number, Field(ge=0, le=1e4)]
Settings = TypeVar("Settings", bound=Model)

# A run this long is cut, and reported.
_MAX_STEPS = 10_000_000
_MAX_STEPS_PER_JOB = 10_000
# A stand-in for a chain too large to audit has about this many states within its level.
_MINIATURE_STATES = 3_600
# Past this, ε or δ times the level would fill much of the stand-in.
_WIDEST_MARGIN = 12


def margins(
    epsilon: float | None, delta: float | None, level: int, per_level: list[tuple[float, float]]
) -> list[dict[str, float]]:
    """The ε and δ to try: those given, with the papers' δ = −ε·ln ε, or else `per_level` / level.

    The papers' own ε is often finer than the lattice, and then the variance is infinite.
    """
    if epsilon is not None:
        delta = epsilon * max(-math.log(epsilon), 1.0) if delta is None else delta
        return [{"epsilon": epsilon, "delta": delta}]
    pairs = [(e / level, d / level if delta is None else delta) for e, d in per_level]
    return [{"epsilon": e, "delta": d} for e, d in dict.fromkeys(pairs)]


@dataclass(frozen=True)
class Family(Generic[Settings]):
    """One method's measures."""

    name: str
    settings: type[Settings]
    # What to fill the open parameters with, the most promising first.
    candidates: Callable[[Problem, Settings], list[dict[str, Any]]]
    measure: Callable[[Problem, Settings], Measure]
    # Whether no theory bounds the variance, so that only a solve can vouch for it.
    is_fragile: Callable[[Settings], bool] = lambda _: False

    def plan(self, problem: Problem, given: Settings, control: Control) -> Plan:
        """The first candidate whose solved variance is small, or else the best of them."""
        rank, plan = self._best(problem, given, control)
        if plan.variance_finite is None:
            return self._judged_in_miniature(problem, given, rank, plan, control)
        return plan

    def sampler(self, problem: Problem, plan: Plan) -> Sampler:
        measure = self.measure(problem, self.settings(**plan.parameters))
        longest = _MAX_STEPS + _MAX_STEPS_PER_JOB * (
            problem.question.level + sum(problem.question.start)
        )
        return walk.Walker(_scheme(measure, problem), longest)

    def _judged_in_miniature(
        self, problem: Problem, given: Settings, rank: int, plan: Plan, control: Control
    ) -> Plan:
        """An infinite variance hides from the sample, so look for it at a lower level."""
        finite, small = None, _miniature(problem)
        if small and (
            scaled := _scaled_margins(
                given, problem.question.level / small.question.level, small.question.level
            )
        ):
            small_rank, small_plan = self._best(small, scaled, control)
            finite = small_plan.variance_finite
            if finite and small_rank != rank:
                plan = self._audited(problem, given, small_rank, control)
        if plan.variance_finite is not None or finite:
            return plan
        if small and finite is False:
            code, why = "infinite_variance", f"at level {small.question.level} it is infinite"
        elif self.is_fragile(self.settings(**plan.parameters)):
            code, why = "unproved_variance", "this scheme's is often infinite"
        else:
            return plan
        message = (
            f"the variance could not be solved here, and {why}, so the error bar is not to be "
            'trusted; try the method "guided", or "auto"'
        )
        plan.doubts.append(Notice(code=code, message=message))
        return plan

    def _best(self, problem: Problem, given: Settings, control: Control) -> tuple[int, Plan]:
        tried = []
        for rank in range(len(self.candidates(problem, given))):
            plan = self._audited(problem, given, rank, control)
            variance = plan.exact_relative_variance
            tried.append((math.inf if variance is None else variance, rank, plan))
            # The best schemes' relative variance grows about as the level does.
            if plan.variance_finite is None or tried[-1][0] <= 10 + 3 * problem.question.level:
                break
        _, rank, plan = min(tried, key=lambda each: (each[0], each[2].variance_finite is False))
        return rank, plan

    def _audited(self, problem: Problem, given: Settings, rank: int, control: Control) -> Plan:
        candidates = self.candidates(problem, given)
        chosen = candidates[min(rank, len(candidates) - 1)] | given.model_dump(exclude_none=True)
        measure = self.measure(problem, self.settings(**chosen))
        plan = Plan(method=self.name, parameters=chosen, measure=describe(measure, problem))
        return audited(plan, _scheme(measure, problem), problem, control)


def _scheme(measure: Measure, problem: Problem) -> _core.Scheme:
    start, data = list(problem.question.start), measure.to_kernel(problem)
    return tilted(problem.chain, problem.question.goal, start, data)


def _scaled_margins(given: Settings, stretch: float, level: int) -> Settings | None:
    """The parameters that act alike, job for job, at a `level` that is `stretch` times lower."""
    fields = given.model_dump(exclude_none=True)
    if "pieces" in fields:
        return None
    if "epsilon" in fields:
        fields |= margins(fields["epsilon"], fields.get("delta"), level, [])[0]
    scaled = {name: fields[name] * stretch for name in fields.keys() & {"epsilon", "delta"}}
    fits = all(value * level <= _WIDEST_MARGIN for value in scaled.values())
    return given.model_copy(update=scaled) if fits else None


def _miniature(problem: Problem) -> Problem | None:
    """The same question at a lower level, with the start and the thresholds scaled along."""
    level = round(_MINIATURE_STATES ** (1 / problem.network.size))
    if not 8 <= level < problem.question.level:
        return None
    document, shrink = problem.job.to_dict(), level / problem.question.level
    start = {
        name: int(n * shrink)
        for name, n in zip(problem.network.names, problem.question.start, strict=True)
    }
    document["question"] |= {"level": level, "start": start}
    for rule in problem.network.rules:
        document["network"]["nodes"][rule.node]["slowdown"] = {
            "watch": problem.network.names[rule.watch],
            "threshold": math.ceil(rule.threshold * shrink),
            "service_rate": rule.service_rate,
        }
    return Problem(Job.model_validate(document))
