"""A long-run question as the ratio of a reward to a base, both added up along a trajectory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from rareq._compiled.chain.declaration import Counter, Event, Transition
from rareq._compiled.features import F
from rareq._compiled.problem import Problem

# The kernel's `Measure`.
Measure = dict[str, Any]

# What simulations of a chain can be asked.
QUESTIONS = frozenset(
    {
        *(F.ASKS_OVERFLOW, F.ASKS_OVERFLOW_WITHIN, F.ASKS_TIME_TO_OVERFLOW, F.ASKS_TAIL),
        *(F.ASKS_LOSS, F.ASKS_PAUSED, F.ASKS_TIME_BETWEEN_OVERFLOWS, F.ASKS_MEAN_SOJOURN),
        *(F.STATIONARY_START, F.STEADY_START, F.START_PHASES, F.BY_CAUSE, F.BY_FLOW),
    }
)


def measure(
    quantity: str, coordinates: Sequence[int] = (), level: int = 0, **fields: object
) -> Measure:
    summed = {"quantity": quantity, "coordinates": list(coordinates), "level": level}
    return summed | {"watched": [], "counter": [], "unless": []} | fields


TIME = measure("time_above")


@dataclass(frozen=True)
class Reward:
    """It is earned only after `nodes` have held `level` jobs. Without a `measure`, an excursion
    that gets there earns 1, or with a `window`, the time that it is no longer ago than that."""

    nodes: list[int]
    level: int
    measure: Measure | None = None
    window: float | None = None
    # A latch that keeps it being earned once the nodes have fallen below the level.
    latch: int | None = None


@dataclass(frozen=True)
class Ratio:
    """The answer is exp(`log_factor`) times the rewards over the base, or the `inverse` of that."""

    base: Measure
    rewards: list[Reward]
    # These nodes must be empty between excursions, and at the start of a run.
    empty: tuple[int, ...] = ()
    log_factor: float = 0.0
    inverse: bool = False


def watched_nodes(problem: Problem) -> list[int]:
    """The nodes whose emptiness is the question's `until` condition."""
    question = problem.question
    return list(
        question.targets if question.until == "nodes_empty" else range(problem.network.size)
    )


def ratio_of(problem: Problem) -> Ratio:
    """For a long-run question, or for `overflow` from a stationary start."""
    question = problem.question
    targets, level = list(question.targets), question.level
    if question.kind == "mean_sojourn":
        jobs = measure("job_time", range(problem.network.size))
        return Ratio(measure("count", counter=problem.counters.admitted), [Reward([], 0, jobs)])
    if question.kind == "loss":
        return Ratio(measure("count", counter=problem.counters.offered), _losses(problem))
    if question.kind == "paused":
        return Ratio(TIME, _stops(problem))
    if question.kind == "overflow":
        watched = watched_nodes(problem)
        firsts = Reward(targets, level, measure("first_crossings", targets, level, watched=watched))
        return Ratio(measure("awakenings", watched=watched), [firsts], empty=tuple(watched))
    inverse = question.kind == "time_between_overflows"
    counted = measure("crossings" if inverse else "time_above", targets, level)
    return Ratio(TIME, [Reward(targets, level, counted)], inverse=inverse)


def _losses(problem: Problem) -> list[Reward]:
    """One for each set of nodes whose filling loses jobs, and each node whose jobs give up."""
    counters: dict[tuple[tuple[int, ...], bool], Counter] = {}
    levels: dict[tuple[tuple[int, ...], bool], int] = {}
    for number, weight in problem.counters.lost:
        clock, step = problem.declared.transitions[number]
        nodes, level = _fullness(step, problem.network.size)
        if gives_up := step.event == Event.ABANDON:
            nodes, level = (clock.node,), problem.network.servers[clock.node] + 1
        counters.setdefault((nodes, gives_up), []).append((number, weight))
        levels[nodes, gives_up] = min(level, levels.get((nodes, gives_up), level))
    return [
        Reward(list(key[0]), level, measure("mean_count", key[0], level, counter=counters[key]))
        for key, level in levels.items()
    ]


def _fullness(step: Transition, size: int) -> tuple[tuple[int, ...], int]:
    """Nodes that include its destination, and the fewest jobs there with which `step` is made."""
    needs: list[tuple[tuple[int, ...], int]] = [((), 0)]
    for guard in step.guards:
        nodes = tuple(at for at, _ in guard.form)
        if guard.low and step.to in nodes and all(at < size and by > 0 for at, by in guard.form):
            needs.append((nodes, math.ceil(guard.low / max(by for _, by in guard.form))))
    return max(needs, key=lambda need: need[1])


def _stops(problem: Problem) -> list[Reward]:
    """One for each rule that stops the node, while no earlier one does."""
    stops = problem.declared.stops(problem.question.targets[0])
    latches = {latch.coordinate: latch for latch in problem.declared.latches}
    rewards = []
    for number, (at, threshold) in enumerate(stops):
        time = measure("time_above", [at], threshold, unless=stops[:number])
        if latch := latches.get(at):
            rewards.append(Reward([latch.watch], latch.on, time, latch=at))
        else:
            rewards.append(Reward([at], threshold, time))
    return rewards
