"""Importance sampling from a piecewise affine subsolution.

Dupuis, Sezer and Wang's for the total population of a line, as de Boer and Scheinhardt (2007)
give it in (4), (9) and (10); Dupuis, Leder and Wang's (2007, §8) for the slowdown network.
"""

import math
from typing import Any

import numpy as np

from rareq._compiled.features import F
from rareq._compiled.problem import Problem
from rareq._core import Control
from rareq._estimation.plan import Plan, Sampler
from rareq._methods.papers import two_nodes
from rareq._methods.papers.potential import Fan, Form, Measure, Phase, Zone
from rareq._methods.papers.sampling import Delta, Epsilon, Family, margins
from rareq._methods.papers.two_nodes import TwoNodes
from rareq._model.base import Model
from rareq._model.job import Job
from rareq._theory import tandem
from rareq._theory.tandem import Plane

# A step, and the description of the measure, grow as the square of the nodes.
_MOST_NODES = 100

SERVES = frozenset({F.ASKS_OVERFLOW, F.SLOWDOWN})


class Parameters(Model):
    epsilon: Epsilon | None = None
    delta: Delta | None = None
    form: Form = "mixture"


def objection(problem: Problem, parameters: Parameters) -> str | None:
    if problem.question.kind != "overflow":
        return "it answers overflow questions only"
    if problem.network.rules:
        if why := two_nodes.objection(problem):
            return f"with a slowdown rule, {why}"
        model = TwoNodes(problem).model
        arrival, slowed, second = model.slow.arrival, model.slow.first, model.slow.second
        if not model.has_slowdown or not arrival < slowed < second <= model.fast.first:
            return (
                "it needs a threshold between 0 and the level, and arrival rate < slowed rate < "
                "second node's rate ≤ first node's rate"
            )
        return None
    if len(problem.question.targets) != problem.network.size:
        return "it needs the total population of a line, or a slowdown network's second buffer"
    if problem.network.size > _MOST_NODES:
        return f"it blends a piece for each node, and takes at most {_MOST_NODES} nodes"
    if problem.question.stationary_start:
        return "it needs a given or empty start"
    if why := tandem.line_objection(problem):
        return why
    return (
        "it needs an arrival rate below every service rate"
        if problem.network.loads.max() >= 1
        else None
    )


def _candidates(problem: Problem, given: Parameters) -> list[dict[str, Any]]:
    per_level: list[tuple[float, float]] = [(2, 2), (1, 2), (2, 4), (2, 6), (2, 9)]
    if (
        not problem.network.rules
        and np.count_nonzero(problem.network.loads > 0.9 * problem.network.loads.max()) > 1
    ):
        # Between nodes of equal load, the pieces have no slack but what δ gives them.
        per_level.insert(0, (2, 2 * math.log(2 + problem.question.level * _gap(problem) / 4)))
    return list(margins(given.epsilon, given.delta, problem.question.level, per_level))


def _gap(problem: Problem) -> float:
    """g, from the slowest server."""
    return -math.log(problem.network.loads.max())


def _line_pieces(problem: Problem, delta: float) -> dict[str, list[Fan]]:
    """Piece k fills the first k queues. Each is a subsolution whatever the order of the rates."""
    order, g = tandem.line_order(problem), _gap(problem)
    pieces = {}
    for count in range(problem.network.size, -1, -1):
        gradient = np.zeros(problem.network.size)
        gradient[order[:count]] = -2 * g
        offset = 2 * g - (problem.network.size - count + 1) * delta
        name = f"first {count}" if count else "origin"
        pieces[name] = [Fan.plane(offset, gradient.tolist())]
    return pieces


def _slowdown_pieces(nodes: TwoNodes, delta: float) -> dict[str, list[Fan]]:
    g = nodes.model.swap_second
    glide_a, u = nodes.model.tilt(g, above=True)
    rate = nodes.model.plane(g, above=False).offset
    planes = {
        "glide": Plane(u, glide_a, u),
        "climb": Plane(rate, g, g),
        "axis": Plane(rate - delta / 2, g, 0.0),
        "origin": Plane(rate - delta, 0.0, 0.0),
    }
    return {name: [nodes.fan([plane])] for name, plane in planes.items()}


def _measure(problem: Problem, chosen: Parameters) -> Measure:
    assert chosen.epsilon is not None
    assert chosen.delta is not None
    if problem.network.rules:
        nodes = TwoNodes(problem)
        pieces = _slowdown_pieces(nodes, chosen.delta)
        zones, case = nodes.zones(lambda _: pieces), nodes.case
    else:
        zones = [Zone(_line_pieces(problem, chosen.delta))]
        bottleneck = problem.network.names[int(problem.network.loads.argmax())]
        case = f"total population; {bottleneck} is the bottleneck"
    return Measure([Phase(zones)], case, chosen.epsilon, chosen.form)


_FAMILY = Family("subsolution_is", Parameters, _candidates, _measure)


def plan(problem: Problem, parameters: Parameters, control: Control) -> Plan:
    simulated = _slowest_last(problem)
    planned = _FAMILY.plan(simulated, parameters, control)
    if planned.measure and simulated is not problem:
        planned.measure["case"] += ", once the service rates are put in falling order"
    return planned


def sampler(problem: Problem, plan: Plan) -> Sampler:
    return _FAMILY.sampler(_slowest_last(problem), plan)


def _slowest_last(problem: Problem) -> Problem:
    """From empty, the departures of a line do not depend on the order of its servers (Weber's
    interchangeability), so neither does its population. The pieces suit falling rates best."""
    order = tandem.line_order(problem)
    rates = problem.network.service_rates[order].tolist()
    if (
        problem.network.rules
        or not problem.question.starts_empty
        or rates == sorted(rates, reverse=True)
    ):
        return problem
    document = problem.job.to_dict()
    for at, rate in zip(order, sorted(rates, reverse=True), strict=True):
        document["network"]["nodes"][at]["service_rate"] = rate
    return Problem(Job.model_validate(document))
