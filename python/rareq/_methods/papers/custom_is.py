"""Importance sampling from the user's own piecewise affine function, with a report on it."""

from typing import Any

from rareq._compiled.features import F
from rareq._compiled.problem import Problem
from rareq._core import Control
from rareq._estimation.plan import Plan
from rareq._methods.papers import subsolution
from rareq._methods.papers.pieces import Pieces, rows_of, zone_of
from rareq._methods.papers.potential import Form, Measure, Phase
from rareq._methods.papers.sampling import Epsilon, Family
from rareq._model.base import Model, show
from rareq._model.result import Notice
from rareq._theory import tandem
from rareq._theory.decay import known_rate

_FAILURES = {
    "interior": "raises the total rate",
    "threshold": "raises the total rate on one side of a threshold line",
    "boundary": "slows the service of the empty node",
    "exit": "is above 0 where the level is reached",
}

SERVES = frozenset({F.ASKS_OVERFLOW, F.SLOWDOWN})


class Parameters(Model):
    pieces: Pieces
    epsilon: Epsilon | None = None
    form: Form = "mixture"


def objection(problem: Problem, parameters: Parameters) -> str | None:
    if problem.question.kind != "overflow" or problem.question.stationary_start:
        return "it answers overflow from a given or empty start"
    if any(rule.has_memory for rule in problem.network.rules):
        return "it allows no resume_threshold"
    if subsolution.count_regimes(problem) > subsolution.MOST_REGIMES:
        return f"its thresholds may cut the states into at most {subsolution.MOST_REGIMES} boxes"
    rows_of(parameters.pieces, problem)
    return tandem.simple_nodes_objection(problem)


def _candidates(problem: Problem, given: Parameters) -> list[dict[str, Any]]:
    return [{"epsilon": 2 / problem.question.level}]


def _measure(problem: Problem, chosen: Parameters) -> Measure:
    assert chosen.epsilon is not None
    zone = zone_of(rows_of(chosen.pieces, problem))
    return Measure([Phase([zone])], "the job's own pieces", chosen.epsilon, chosen.form)


_FAMILY = Family("custom_is", Parameters, _candidates, _measure)
sampler = _FAMILY.sampler


def plan(problem: Problem, parameters: Parameters, control: Control) -> Plan:
    planned = _FAMILY.plan(problem, parameters, control)
    rows = rows_of(parameters.pieces, problem)
    report = subsolution.report(problem, rows, known_rate(problem), control)
    planned.details = {**(planned.details or {}), "subsolution": report}
    if report["violations"]:
        first = report["violations"][0]
        node = f" {show(first['node'])}" if "node" in first else ""
        message = (
            f"the pieces are no subsolution: piece {first['piece']} "
            f"{_FAILURES[first['condition']]}{node}; details.subsolution lists where"
        )
        # A solved variance settles the matter at this level; without one, nothing bounds it.
        warnings = planned.notes if planned.variance_finite else planned.doubts
        warnings.append(Notice(code="not_a_subsolution", message=message))
    return planned
