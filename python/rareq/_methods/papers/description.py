"""A change of measure in the user's terms: tilted rates and routing, by node name."""

from typing import Any

import numpy as np

from rareq._arrays import Array
from rareq._compiled.problem import Problem
from rareq._methods.papers.potential import ANY_LENGTH, Fan, Measure, Region, Zone


def describe(measure: Measure, problem: Problem) -> dict[str, Any]:
    """A piece whose tilt varies with the state is described where it is nearest the start."""
    phases = [
        {
            "zones": [_zone(zone, problem) for zone in phase.zones],
            "switches": [
                {"where": _region(region, problem), "to_phase": to} for region, to in phase.switches
            ],
        }
        for phase in measure.phases
    ]
    blends = any(len(zone.pieces) > 1 for phase in measure.phases for zone in phase.zones)
    blend = {"form": measure.form, "epsilon": measure.epsilon} if blends else {}
    return {"case": measure.case, "boundary": measure.boundary, **blend, "phases": phases}


def service_rates_at(problem: Problem, lengths: Array) -> Array:
    """Each node's rate, slowed by the rules that are on."""
    active = [rule for rule in problem.network.rules if lengths[rule.watch] >= rule.threshold]
    rates = problem.network.service_rates.copy()
    for rule in sorted(active, key=lambda rule: -rule.service_rate):
        rates[rule.node] = rule.service_rate
    return rates


def _region(region: Region, problem: Problem) -> dict[str, Any]:
    return {
        problem.network.names[node]: {"min": low, "max": None if high == ANY_LENGTH else high}
        for node, (low, high) in region.items()
    }


def _zone(zone: Zone, problem: Problem) -> dict[str, Any]:
    lengths = np.array(problem.question.start, dtype=np.float64)
    for node, (low, high) in zone.region.items():
        lengths[node] = min(max(lengths[node], low), high)
    pieces = [
        {"name": name, **_piece(fans, lengths, problem)} for name, fans in zone.pieces.items()
    ]
    return {"where": _region(zone.region, problem), "pieces": pieces}


def _piece(fans: list[Fan], lengths: Array, problem: Problem) -> dict[str, Any]:
    x = lengths / problem.question.level
    fan = min(fans, key=lambda fan: fan.value_at(x))
    facet = fan.facet_at(x)
    entering, leaving = np.split(np.exp(fan.tilts[facet]), 2)
    onward = problem.network.routing @ entering + problem.network.exits

    def by_name(values: Array) -> dict[str, float]:
        return dict(zip(problem.network.names, (values + 0.0).tolist(), strict=True))

    routes = {
        name: {
            problem.network.names[to]: float(share * entering[to] / total) for to, share in shares
        }
        for name, shares, total in zip(
            problem.network.names, problem.network.routes, onward, strict=True
        )
        if shares
    }
    return {
        "offset": float(fan.values[facet, 0]),
        "gradient": by_name(fan.values[facet, 1:]),
        "varies": len(fans) > 1 or len(fan.values) > 1,
        "arrival_rates": by_name(problem.network.arrival_rates * entering),
        "service_rates": by_name(service_rates_at(problem, lengths) * leaving * onward),
        "routes": routes,
    }
