"""Importance sampling whose tilt follows the state (Miretskiy 2009, chapters 3 and 4).

For the second buffer of a two-node tandem, with or without slowdown.
"""

from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, Tag

from rareq._compiled.features import F
from rareq._compiled.problem import Problem
from rareq._methods.papers import thesis, two_nodes
from rareq._methods.papers.potential import Form, Measure
from rareq._methods.papers.sampling import Delta, Epsilon, Family, margins
from rareq._methods.papers.two_nodes import TwoNodes
from rareq._model.base import Integer, Model

_Domains = Annotated[
    Annotated[Integer, Field(ge=2, le=1_000), Tag("<count>")]
    | Annotated[Literal["linear"], Tag("<linear>")],
    Discriminator(lambda given: "<linear>" if isinstance(given, str) else "<count>"),
]

SERVES = frozenset({F.ASKS_OVERFLOW, F.SLOWDOWN})


class Parameters(Model):
    epsilon: Epsilon | None = None
    delta: Delta | None = None
    form: Form | None = None
    domains: _Domains | None = None


def objection(problem: Problem, parameters: Parameters) -> str | None:
    if why := two_nodes.objection(problem):
        return why
    model = TwoNodes(problem).model
    if parameters.domains and (model.has_slowdown or model.fast.first <= model.fast.second):
        return "domains needs a tandem without slowdown whose second node is the slower"
    return None


def _candidates(problem: Problem, given: Parameters) -> list[dict[str, Any]]:
    nodes = TwoNodes(problem)
    # Each chapter's own form.
    form = "geometric" if nodes.model.has_slowdown else "mixture"
    pairs = margins(
        given.epsilon, given.delta, problem.question.level, thesis.margins_per_level(nodes)
    )
    return [pair | {"form": form} for pair in pairs]


def _measure(problem: Problem, chosen: Parameters) -> Measure:
    assert chosen.epsilon is not None
    assert chosen.delta is not None
    assert chosen.form is not None
    nodes = TwoNodes(problem)
    phases = thesis.dynamic(nodes, chosen.delta, chosen.domains)
    return Measure(phases, nodes.case, chosen.epsilon, chosen.form)


_FAMILY = Family("dynamic_is", Parameters, _candidates, _measure)
plan, sampler = _FAMILY.plan, _FAMILY.sampler
