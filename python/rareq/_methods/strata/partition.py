"""Cuts a chain's states into cells: one for each state where that fits, and else as many as fit.

Every cut is an edge on an axis, and has a score: how badly particles would cross that place by
themselves, times how much its node can affect the answer. The best-scored cuts are made first.
"""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from rareq._compiled.chain.declaration import Form, Kind
from rareq._compiled.chain.stations import Station
from rareq._compiled.network import Rule
from rareq._compiled.problem import Problem
from rareq._methods.nominal import upstream
from rareq._methods.nominal.observables import Reward
from rareq._methods.nominal.regimes import Regime

# The scores of the cuts round a hazard, at a latch or a rule's threshold, and between two
# common phases. A gap in a queue scores its width times about ln(1 / load).
_HAZARD, _RULE, _PHASE = 1e6, 40.0, 8.0
# A node matters this much less for each link between it and the targets, and this much if it
# can only prolong a busy cycle, or add to the jobs that are counted.
_PER_LINK, _BYSTANDER = 0.8, 0.1
# A queue that a rule watches matters this much more, unless that rule changes a rate by less
# than this share.
_WATCHED, _LEAST_EFFECT = 4.0, 1e-9
# An endless queue is first cut off where it is about exp(−this) as likely as what matters.
_MARGIN = 12.0
# More hazards or sources than this share axes, which tell apart each one and each pair.
_MOST_APART = 4
# Loads are taken to lie in this range, since rules and losses make them rough.
_LOADS = (0.05, 0.9)
# No more cuts than this are ever made on an axis of a partition that is not complete.
_MOST_CUTS = 600


@dataclass(frozen=True)
class Axis:
    form: Form
    # The least value of each bin but the first.
    edges: tuple[int, ...]
    # The endless queue that it is, whose last bin holds many lengths.
    endless: int | None = None

    def for_kernel(self) -> dict[str, Any]:
        return {"form": self.form, "edges": self.edges}


@dataclass
class _Candidate:
    form: Form
    # Scores with their edges, the best first.
    cuts: Iterator[tuple[float, int]]
    endless: int | None = None
    edges: list[int] = field(default_factory=list)


class Partitioner:
    """`goals` are the sums that must reach a level; a first passage `stops` there."""

    def __init__(
        self, problem: Problem, goals: list[Reward], hazards: list[Regime], stops: bool
    ) -> None:
        self._problem, self._hazards, self._stops = problem, hazards, stops
        self._goals = [goal for goal in goals if goal.nodes]
        size = problem.network.size
        self.targets = sorted({at for goal in self._goals for at in goal.nodes} or range(size))
        self._reach = upstream.reach(problem, self.targets)
        structure = problem.structure
        rules = [rule for rule in structure.rules if _is_felt(structure.nodes[rule.node], rule)]
        causes = [[*structure.feeders[at], *structure.blockers(at)] for at in range(size)]
        self._thresholds: list[set[int]] = [set() for _ in range(size)]
        for rule in rules:
            self._thresholds[rule.watch] |= {rule.threshold, rule.resume + 1}
            causes[rule.node].append(rule.watch)
        for pool in problem.network.pools:
            for at in pool.nodes:
                causes[at] += pool.nodes
        question = problem.question
        links = upstream.hops(problem, [*self.targets, *question.targets], causes)
        near = (upstream.influence(problem, self.targets) + 1) / 2 * _PER_LINK**links
        is_cycle = question.kind == "overflow" or question.stationary_start
        counts_all = question.per == "job" or question.flows
        any_matters = bool(counts_all or (is_cycle and question.until == "network_empty"))
        self._relevance = np.where(
            np.isinf(links), _BYSTANDER * any_matters, near.clip(1e-6)
        ).round(9)
        self._steepness = -np.log(problem.network.loads.clip(*_LOADS)).round(6)
        # The last length of each queue that has a cell of its own.
        self.extents = [self._first_extent(at) for at in range(size)]

    def _first_extent(self, at: int) -> int:
        network, bound = self._problem.network, self._problem.declared.coordinates[at].bound
        own = [goal.level for goal in self._goals if at in goal.nodes]
        if own and self._stops:
            return min(own[0], bound or own[0])
        if bound is not None:
            return bound
        level = max((goal.level for goal in self._goals), default=0)
        rarity = level * self._steepness[self.targets].min() * (self._reach[at] > 0 and not own)
        busy = min(network.servers[at], 2 * network.throughputs[at] / network.service_rates[at])
        first = max(*own, *self._thresholds[at], self._problem.question.start[at], busy)
        steepness = float(self._steepness[at])
        return int(first + (min(rarity, 3 * level * steepness) + _MARGIN) / steepness) + 1

    def _endless(self, at: int) -> int | None:
        is_goal = self._stops and at in self.targets
        return None if is_goal or self._problem.declared.coordinates[at].bound is not None else at

    @property
    def has_endless_feeder(self) -> bool:
        feeders = set(np.flatnonzero(self._reach).tolist()) - set(self.targets)
        return any(self._endless(at) is not None for at in feeders)

    def complete_size(self) -> tuple[float, float]:
        """At most the cells of the complete partition, and those across its longest axis."""
        chain, sizes = self._problem.declared, [1.0]
        for at in np.flatnonzero(self._relevance).tolist():
            busy = min(self._problem.network.servers[at], self.extents[at])
            sizes += self.extents[at] + 1, _compositions(busy, len(chain.service_phases[at]) or 1)
        felt = (each for each in chain.environments if self._relevance[each.node])
        sizes += [_compositions(each.copies, len(each.law)) for each in felt]
        logs = np.log(sizes)
        return math.exp(min(logs.sum(), 100)), math.exp(min(logs.sum() - logs.max(), 100))

    def complete(self) -> list[Axis]:
        """A cell for each state of the nodes that can matter, up to the extents."""
        axes = []
        for at, coordinate in enumerate(self._problem.declared.coordinates):
            if not self._relevance[
                coordinate.node if coordinate.watch is None else coordinate.watch
            ]:
                continue
            is_length = coordinate.kind == Kind.LENGTH
            top = (
                self.extents[at] if is_length else coordinate.bound or self.extents[coordinate.node]
            )
            edges = tuple(range(1, top + 1))
            axes.append(Axis(((at, 1),), edges, self._endless(at) if is_length else None))
        return axes

    def within(self, cells: float, breadth: float) -> list[Axis]:
        """With at most so many `cells`, and `breadth` across the longest axis."""
        candidates = list(self._candidates())
        waiting: list[tuple[float, int, int]] = []

        def offer(number: int) -> None:
            if (cut := next(candidates[number].cuts, None)) and cut[0] > 0:
                heapq.heappush(waiting, (-cut[0], number, cut[1]))

        for number in range(len(candidates)):
            offer(number)
        count, longest = 1.0, 1
        while waiting:
            _, number, edge = heapq.heappop(waiting)
            edges = candidates[number].edges
            grown, length = (
                count * (len(edges) + 2) / (len(edges) + 1),
                max(longest, len(edges) + 2),
            )
            if grown <= min(cells, breadth * length) and len(edges) < _MOST_CUTS:
                edges.append(edge)
                count, longest = grown, length
                offer(number)
        return [Axis(c.form, tuple(sorted(c.edges)), c.endless) for c in candidates if c.edges]

    def _candidates(self) -> Iterator[_Candidate]:
        chain, size = self._problem.declared, self._problem.network.size
        hazardous = {each.coordinate for each in self._hazards}
        for goal in (goal for goal in self._goals if len(goal.nodes) > 1):
            top = goal.level + (0 if self._stops else int(_MARGIN))
            yield _Candidate(_sum(goal.nodes), _bisections({goal.level: _HAZARD}, top, _RULE))
        for at in range(size):
            cuts = self._queue_cuts(at, at in hazardous)
            yield _Candidate(((at, 1),), cuts, self._endless(at))
        # A job on its way counts wherever it is.
        feeders = set(upstream.feeders(self._problem, self.targets)) - set(self.targets)
        if len(feeders) > 2 and self._goals:
            top = min(sum(self.extents[at] for at in feeders), 3 * self._goals[0].level)
            yield _Candidate(_sum(feeders), _bisections({}, top, 1.0))
        yield from self._hazard_phases()
        sources = [e for e in chain.environments if hazardous.isdisjoint(e.coordinates)]
        for group in [sources] if len(sources) > _MOST_APART else [[each] for each in sources]:
            form = tuple((at, k + 1) for each in group for k, at in enumerate(each.coordinates))
            top = sum(each.copies * (len(each.law) - 1) for each in group)
            score = _PHASE * self._relevance[[each.node for each in group]].max()
            yield _Candidate(form, _bisections({}, top, score, fades=False))
        for latch in chain.latches:
            # It adds few cells, and a hidden one can take very long to forget.
            score = 2 * _RULE * self._relevance[latch.watch]
            yield _Candidate(((latch.coordinate, 1),), iter([(score, 1)]))
        for at, phases in enumerate(chain.service_phases):
            if phases and hazardous.isdisjoint(phases):
                form = tuple((place, phase) for phase, place in enumerate(phases) if phase)
                top = (len(phases) - 1) * min(self._problem.network.servers[at], self.extents[at])
                yield _Candidate(form, _bisections({}, top, self._relevance[at]))

    def _queue_cuts(self, at: int, is_hazard: bool) -> Iterator[tuple[float, int]]:
        relevance, extent = self._relevance[at], self.extents[at]
        anchors = dict.fromkeys(self._thresholds[at], _RULE * relevance)
        if self._problem.declared.coordinates[at].bound is not None:
            anchors.setdefault(extent, _PHASE * relevance)
        levels = [goal.level for goal in self._goals if goal.nodes == [at]]
        anchors |= dict.fromkeys(levels + [1] * is_hazard, _HAZARD)
        score = (
            relevance * max(self._steepness[at], 0.5) * (_WATCHED if self._thresholds[at] else 1)
        )
        score = _RULE if levels or is_hazard else score
        return _bisections(anchors, extent, score, fades=not is_hazard)

    def _hazard_phases(self) -> Iterator[_Candidate]:
        chain, size = self._problem.declared, self._problem.network.size
        phases = {each.coordinate: each for each in self._hazards if each.coordinate >= size}
        shared = [
            at
            for at, each in phases.items()
            if each.low == 1 and each.high in (math.inf, chain.coordinates[at].bound)
        ]
        if len(shared) > _MOST_APART:
            # The count of those that are on, and a sum of their numbers.
            yield _Candidate(_sum(shared), iter([(_HAZARD, 1), (_HAZARD, 2)]))
            numbered = tuple((at, number + 1) for number, at in enumerate(shared))
            yield _Candidate(numbered, ((_HAZARD, edge) for edge in range(2, 2 * len(shared))))
            phases = {at: each for at, each in phases.items() if at not in shared}
        for at, each in phases.items():
            top = min(chain.coordinates[at].bound or _MOST_CUTS, _MOST_CUTS)
            if chain.coordinates[at].kind == Kind.PHASE:
                yield _Candidate(((at, 1),), ((_HAZARD, edge) for edge in range(1, top + 1)))
            else:
                further = [(_RULE * self._relevance[each.node] / k, k + 1) for k in range(1, top)]
                yield _Candidate(((at, 1),), iter([(_HAZARD, 1), *further]))


def _is_felt(node: Station, rule: Rule) -> bool:
    """The slowest rule that is on counts, so one at the usual rate can undo a faster one."""
    rates = node.service_rate, *(each.service_rate for each in node.rules)
    is_slower = rule.service_rate < max(rates) * (1 - _LEAST_EFFECT)
    return is_slower or rule.service_rate > node.service_rate * (1 + _LEAST_EFFECT)


def _sum(coordinates: set[int] | list[int]) -> Form:
    return tuple((at, 1) for at in sorted(coordinates))


def _compositions(count: int, kinds: int) -> float:
    """The ways to share `count` among `kinds`."""
    log = math.lgamma(count + kinds) - math.lgamma(count + 1) - math.lgamma(kinds)
    return math.exp(min(log, 100))


def _bisections(
    anchors: dict[int, float], top: int, score: float, fades: bool = True
) -> Iterator[tuple[float, int]]:
    """The anchors with their scores, and then a cut in the worst gap each time. Past the last
    anchor, gaps count for less the further out they lie, where the axis `fades`."""
    anchors = {edge: own for edge, own in anchors.items() if 0 < edge <= top}
    yield from sorted(((own, edge) for edge, own in anchors.items()), reverse=True)
    last = max(anchors, default=0) if fades else top
    gaps: list[tuple[float, int, int]] = []

    def offer(low: int, high: int) -> None:
        if high - low > 1:
            # A far gap is as hard as the way across its first part.
            width = min(high - low, _MARGIN) if low >= last else high - low
            heapq.heappush(gaps, (-score * width / (1 + max(low - last, 0) / _MARGIN), low, high))

    ends = sorted({0, *anchors, top + 1})
    for low, high in pairwise(ends):
        offer(low, high)
    while gaps:
        worst, low, high = heapq.heappop(gaps)
        middle = (low + high) // 2
        if low >= last:
            middle = min(middle, low + 3 + (low - last) // 2)
        yield -worst, middle
        offer(low, middle)
        offer(middle, high)
