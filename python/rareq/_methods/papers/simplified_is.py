"""Importance sampling with tilts fixed by the start (Miretskiy 2009, chapters 5 and 6).

For the second buffer of a two-node tandem, with or without slowdown. Given ε, it is the thesis's
scheme; left to itself, it weights the same pieces as `_schemes.harmonic` does.
"""

from typing import Any, Literal

from rareq._compiled.features import F
from rareq._compiled.problem import Problem
from rareq._methods.papers import harmonic, thesis, two_nodes
from rareq._methods.papers.potential import Measure
from rareq._methods.papers.sampling import Delta, Epsilon, Family, margins
from rareq._methods.papers.two_nodes import TwoNodes
from rareq._model.base import Model

Variant = Literal["harmonic", "one_phase", "split_value", "two_phase", "two_phase_printed"]

SERVES = frozenset({F.ASKS_OVERFLOW, F.SLOWDOWN})


class Parameters(Model):
    epsilon: Epsilon | None = None
    delta: Delta | None = None
    variant: Variant | None = None


def objection(problem: Problem, parameters: Parameters) -> str | None:
    return two_nodes.objection(problem)


def _candidates(problem: Problem, given: Parameters) -> list[dict[str, Any]]:
    def settings(variant: str, per_level: list[tuple[float, float]]) -> list[dict[str, Any]]:
        pairs = margins(given.epsilon, given.delta, problem.question.level, per_level)
        return [pair | {"variant": variant} for pair in pairs]

    nodes = TwoNodes(problem)
    printed = settings(given.variant or "one_phase", thesis.margins_per_level(nodes))
    weighted = settings("harmonic", [(2, 0), (2, 2), (2, 4)])
    if given.variant == "harmonic":
        return weighted
    if given.variant or given.epsilon is not None or given.delta is not None:
        return printed
    return weighted + printed[:3]


def _measure(problem: Problem, chosen: Parameters) -> Measure:
    assert chosen.epsilon is not None
    assert chosen.delta is not None
    nodes = TwoNodes(problem)
    if chosen.variant == "harmonic":
        phases = harmonic.phases(nodes, chosen.delta)
        return Measure(phases, nodes.case, chosen.epsilon, "mixture", "renormalise")
    if chosen.variant == "one_phase" and nodes.start[1] and nodes.model.optimum(nodes.start)[2]:
        case = f"{nodes.case}; the path falls before it climbs, so the tilt follows the state"
        return Measure(thesis.dynamic(nodes, chosen.delta), case, chosen.epsilon)
    phases = thesis.simplified(nodes, chosen.delta, str(chosen.variant))
    return Measure(phases, nodes.case, chosen.epsilon)


def _is_fragile(chosen: Parameters) -> bool:
    return chosen.variant not in ("harmonic", "one_phase")


_FAMILY = Family("simplified_is", Parameters, _candidates, _measure, _is_fragile)
plan, sampler = _FAMILY.plan, _FAMILY.sampler
