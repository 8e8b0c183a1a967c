"""The regimes that a chain declares, and those of them that a sampler is apt to miss."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rareq._compiled.chain.declaration import Environment
from rareq._compiled.problem import Problem
from rareq._model.base import show

# A few dozen training walks are likely to miss what is rarer than this.
RARE = 0.02
# A queue that moves this many times more slowly than the targets outlasts their excursions.
_SLOW = 8.0


@dataclass(frozen=True)
class Regime:
    """The states in which `coordinate` lies from `low` to `high`."""

    name: str
    node: int
    coordinate: int
    low: int
    high: float = math.inf
    # Of the time, or of the node's arrivals; and the chance that a draw or a job meets it.
    share: float = 0.0
    chance: float = 0.0

    def holds(self, states: NDArray[np.int32]) -> NDArray[np.bool_]:
        values = states[:, self.coordinate]
        return (values >= self.low) & (values <= self.high)


def phases_of(problem: Problem) -> Iterator[Regime]:
    """Each phase of a source, of a breakdown and of a service."""
    for environment in problem.declared.environments:
        yield from _of_environment(problem, environment)
    for at, coordinates in enumerate(problem.declared.service_phases):
        if coordinates:
            service = problem.structure.nodes[at].service
            leaving = service.switch_rates.sum(axis=1) + service.exit_rates
            times = np.linalg.solve((np.diag(leaving) - service.switch_rates).T, service.initial)
            name = f"a rare phase of the service at {show(problem.network.names[at])}"
            busy = min(problem.network.loads[at], 1)
            for coordinate, time, rate in zip(coordinates, times, leaving, strict=True):
                yield Regime(name, at, coordinate, 1, share=time * busy, chance=time * rate)


def _of_environment(problem: Problem, each: Environment) -> Iterator[Regime]:
    name = f"a rare phase of the arrivals or breakdowns at {show(problem.network.names[each.node])}"
    jobs = each.law * each.rates.clip(0) / (problem.structure.arrival_rates[each.node] or math.inf)
    for phase, (time, share) in enumerate(zip(each.law, np.maximum(each.law, jobs), strict=True)):
        chance = time / each.law.max()
        if each.copies == 1:
            yield Regime(name, each.node, each.coordinates[0], phase, phase, share, chance)
        elif phase:
            yield Regime(name, each.node, each.coordinates[phase - 1], 1, math.inf, share, chance)


def hazards(problem: Problem) -> list[Regime]:
    """Rare phases, slow queues, and rules by which a queue can overload itself."""
    network, structure = problem.network, problem.structure
    found = [each for each in phases_of(problem) if 0 < each.chance < RARE]
    paces = network.throughputs + network.service_rates * np.minimum(network.servers, 1 / RARE)
    quick = max(network.throughputs[at] for at in problem.question.targets or range(network.size))
    # One that only feeds the targets brings them too few jobs to do harm.
    harmful = {rule.watch for rule in structure.rules}
    harmful |= {at for at, node in enumerate(structure.nodes) if node.blocks or node.pool}
    if problem.question.kind == "mean_sojourn" or len(problem.question.targets) > 1:
        harmful |= set(problem.question.targets or range(network.size))
    for at in sorted(structure.fed & harmful):
        if _SLOW * paces[at] < quick:
            found.append(Regime(f"the slow queue {show(network.names[at])}", at, at, 1))
    for rule in structure.rules:
        at, room = rule.node, structure.nodes[rule.node].room or math.inf
        serving = rule.service_rate * min(network.servers[at], rule.threshold)
        if rule.watch == at and 0 < rule.threshold <= room and serving < network.throughputs[at]:
            name = f"the slowdown of {show(network.names[at])} by its own queue"
            found.append(Regime(name, at, at, rule.threshold))
    return found
