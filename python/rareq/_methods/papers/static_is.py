"""Importance sampling with tilts that are constant, or change only with a phase.

Miretskiy (2009), chapter 2, for the second buffer of a tandem or slowdown network; Parekh and
Walrand's exchange of the arrival and bottleneck rates for a total population. These are often
the best schemes in light traffic, and have infinite variance in heavy traffic.
"""

from typing import Any, Literal

import numpy as np

from rareq._compiled.features import F
from rareq._compiled.problem import Problem
from rareq._methods.papers import two_nodes
from rareq._methods.papers.potential import ANY_LENGTH, Boundary, Fan, Measure, Phase, Region, Zone
from rareq._methods.papers.sampling import Family
from rareq._methods.papers.two_nodes import TwoNodes
from rareq._model.base import Model
from rareq._theory import tandem
from rareq._theory.tandem import Plane

SERVES = frozenset({F.ASKS_OVERFLOW, F.SLOWDOWN})


class Parameters(Model):
    variant: Literal["swap", "phased", "back_and_forth"] | None = None
    boundary: Boundary = "renormalise"


def _is_total(problem: Problem) -> bool:
    return len(problem.question.targets) == problem.network.size


def objection(problem: Problem, parameters: Parameters) -> str | None:
    if problem.question.kind != "overflow" or not _is_total(problem):
        if why := two_nodes.objection(problem):
            return (
                why
                if problem.question.kind != "overflow"
                else f"short of the total population, {why}"
            )
        can_phase = TwoNodes(problem).model.first_is_bottleneck
    elif problem.network.rules or problem.question.stationary_start:
        return "for a total population it needs no slowdown rule, and a given or empty start"
    elif why := tandem.simple_nodes_objection(problem):
        return why
    elif problem.network.loads.max() >= 1:
        return "it needs a load below 1 at every node"
    else:
        can_phase = False
    if parameters.variant not in (None, "swap") and not can_phase:
        return f"{parameters.variant} needs the second buffer of a tandem whose first is the slower"
    return None


def _candidates(problem: Problem, given: Parameters) -> list[dict[str, Any]]:
    is_phased = not _is_total(problem) and TwoNodes(problem).model.first_is_bottleneck
    return [{"variant": "phased" if is_phased else "swap"}]


def _parekh_walrand(problem: Problem) -> tuple[list[Phase], str]:
    """A job's factor is 1 + (1/ρ − 1) times its chance of reaching the bottleneck. In a line,
    that exchanges the arrival rate with the bottleneck's."""
    bottleneck = int(problem.network.loads.argmax())
    onward = problem.network.routing.copy()
    onward[bottleneck] = 0
    identity, gain = np.eye(problem.network.size), 1 / problem.network.loads[bottleneck]
    reaches = np.linalg.solve(identity - onward, identity[bottleneck])
    fan = Fan.plane(2 * np.log(gain), (-2 * np.log1p(reaches * (gain - 1))).tolist())
    case = f"total population; {problem.network.names[bottleneck]} is the bottleneck"
    return [Phase([Zone({"climb": [fan]})])], case


def _chapter_two(nodes: TwoNodes, variant: str | None) -> list[Phase]:
    model = nodes.model
    g, k = model.swap_second, model.swap_first
    if variant == "swap":
        swap = nodes.fan([Plane(g, g, g)])
        return [Phase(nodes.zones(lambda up: {"climb": [nodes.climbs([g], up) if up else swap]}))]

    climb = nodes.zones(lambda above: {"climb": [nodes.climbs([k], above)]})
    filling = {"fill": [nodes.fan([model.plane(k, above=False, by_axis=True)])]}
    fill = nodes.zones(lambda _: filling)
    far: Region = {nodes.first: (nodes.jobs(model.reach(k)), ANY_LENGTH)}
    if variant == "phased":
        return [Phase(fill, [(far, 1)]), Phase(climb)]
    # Remark 2.10: never climb from the axis. Past the foot of the climb, wait there untilted.
    on_axis: Region = {nodes.second: (0, 0)}
    wait = Zone({"wait": [Fan.plane(0.0, [0.0, 0.0])]}, far | on_axis)
    return [
        Phase([wait, *fill], [(far | {nodes.second: (1, ANY_LENGTH)}, 1)]),
        Phase(climb, [(on_axis, 0)]),
    ]


def _measure(problem: Problem, chosen: Parameters) -> Measure:
    if _is_total(problem):
        phases, case = _parekh_walrand(problem)
    else:
        nodes = TwoNodes(problem)
        phases, case = _chapter_two(nodes, chosen.variant), nodes.case
    return Measure(phases, case, boundary=chosen.boundary)


_FAMILY = Family("static_is", Parameters, _candidates, _measure, is_fragile=lambda _: True)
plan, sampler = _FAMILY.plan, _FAMILY.sampler
