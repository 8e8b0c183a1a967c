"""Which tables a guide has, and where their knots lie.

V is a sum of tables over pairs of axes. The axes are the target sum, the queues that
matter most, their phases and latches, the jobs within 1, 2, … hops of the targets, and the
count of sources that are in a burst. A *deep* network has more hops than it can have such rings.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from rareq._arrays import Array
from rareq._compiled.chain.declaration import Environment, Kind
from rareq._compiled.problem import Problem
from rareq._methods.guided.first_passage import FirstPassage
from rareq._methods.guided.settings import TABLES
from rareq._methods.nominal import upstream
from rareq._methods.nominal.pilot_run import States


@dataclass(frozen=True)
class Axis:
    # Coordinates of the state, each with its coefficient.
    form: tuple[tuple[int, int], ...]
    knots: tuple[int, ...]
    # The node whose length this is.
    queue: int | None = None

    @property
    def is_sum(self) -> bool:
        return all(coefficient == 1 for _, coefficient in self.form)

    def read(self, states: States) -> States:
        values = np.zeros(len(states), dtype=np.int32)
        for at, coefficient in self.form:
            values += coefficient * states[:, at]
        return values


@dataclass(frozen=True)
class Layout:
    """The first axis is the target sum."""

    axes: tuple[Axis, ...]
    pairs: tuple[tuple[int, int], ...]
    is_deep: bool = False

    @property
    def queues(self) -> list[int]:
        return [axis.queue for axis in self.axes if axis.queue is not None]

    @property
    def cell_count(self) -> int:
        return sum(len(self.axes[a].knots) * len(self.axes[b].knots) for a, b in self.pairs)

    def for_kernel(self) -> dict[str, Any]:
        axes = [{"form": axis.form, "knots": axis.knots} for axis in self.axes]
        return {"axes": axes, "pairs": self.pairs}

    def tables(self, cells: Array) -> Iterator[tuple[int, int, Array]]:
        """Each pair with a view of its cells."""
        first = 0
        for a, b in self.pairs:
            shape = len(self.axes[a].knots), len(self.axes[b].knots)
            yield a, b, cells[first : first + math.prod(shape)].reshape(shape)
            first += math.prod(shape)


def design(problem: Problem, passage: FirstPassage) -> Layout:
    reach = upstream.reach(problem, passage.targets)
    hops = upstream.hops(problem, passage.targets)
    is_deep = _is_deep(problem, passage.targets, hops)
    queues = _queues_that_matter(problem, passage, is_deep)
    longest = np.max([group.states.max(axis=0) for group in passage.origins], axis=0)
    groups = [frozenset(passage.targets), *(frozenset([at]) for at in queues)]
    rings = _rings(problem, passage.targets, queues, is_deep)
    rings += [
        ring
        for nodes, _ in passage.recurrence.groups[1:]
        if (ring := frozenset(nodes)) not in rings + groups
    ]
    index = {nodes: at for at, nodes in enumerate(dict.fromkeys([*groups, *rings]))}
    axes = [_length_axis(problem, passage, nodes, longest) for nodes in index]
    of_queue = {at: index[frozenset([at])] for at in queues}

    linked = [(0, other) for other in range(1, len(axes))]
    for at in queues:
        for axis in _small_axes(problem, at):
            watch = problem.declared.coordinates[axis.form[0][0]].watch
            partners = [0, of_queue[at], 0 if watch is None else of_queue.get(watch, 0)]
            linked += [(partner, len(axes)) for partner in partners]
            axes.append(axis)
    if bursts := _burst_axis(problem, reach):
        linked += [(partner, len(axes)) for partner in (0, *(index[ring] for ring in rings))]
        axes.append(bursts)
    links = [(rule.node, rule.watch) for rule in problem.structure.rules]
    links += [
        (at, to)
        for at in queues
        for to in queues
        if problem.structure.routing[at, to] >= TABLES.least_linking_route
    ]
    linked += [(of_queue[a], of_queue[b]) for a, b in links if {a, b} <= of_queue.keys()]
    linked += itertools.pairwise(index[ring] for ring in rings)
    if is_deep:
        *inner, outermost = (index[ring] for ring in sorted(rings, key=len))
        # The first guess and the recurrence set need the plain count of all the feeders.
        linked += [(partner, len(axes)) for partner in (0, *inner[-1:], outermost)]
        axes.append(axes[outermost])
        radius = 0
        for at in (*inner, len(axes) - 1):
            axes[at], radius = _graded(axes[at], hops, radius)
        return Layout(tuple(axes), tuple(_distinct(linked)[: TABLES.most_pairs]), is_deep)
    if len(axes) == 1:
        axes.append(Axis((), (0, 1)))
    # Of the other pairs, those of a ring come first: it stands for many queues.
    is_ring = {index[ring] for ring in rings}
    others = sorted(itertools.combinations(range(len(axes)), 2), key=is_ring.isdisjoint)
    pairs = _distinct(linked)[: TABLES.most_pairs]
    pairs = _distinct(pairs + others)[: max(len(pairs), TABLES.usual_pairs)]
    return Layout(tuple(axes), tuple(pairs))


def _is_deep(problem: Problem, targets: list[int], hops: Array) -> bool:
    """Where many feeders are busy, each needs its own tables, and plain rings serve further."""
    feeders = upstream.feeders(problem, targets)
    busy = len(feeders) - len(_light_feeders(problem, targets))
    return bool(hops[feeders].max() > TABLES.most_rings * (1 + (busy > TABLES.least_queues)))


def _graded(ring: Axis, hops: Array, inner_radius: int) -> tuple[Axis, int]:
    """The sum of the rings of every radius from past the inner one to its own, and that radius.
    A job then gains with each hop, and not only where it crosses into a ring."""
    own = {at: int(hops[at]) for at, _ in ring.form if hops[at] < np.inf}
    radius = max(own.values())
    width = max(radius - inner_radius, 1)
    form = tuple((at, min(radius + 1 - hop, width)) for at, hop in own.items())
    return Axis(form, tuple(knot * width for knot in ring.knots)), radius


def _distinct(pairs: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    return list(dict.fromkeys((min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]))


def _length_axis(
    problem: Problem, passage: FirstPassage, nodes: frozenset[int], longest: States
) -> Axis:
    sizes = [problem.declared.coordinates[at].bound for at in nodes]
    room = sum(math.inf if size is None else size for size in sizes)
    anchors = set()
    if nodes <= set(passage.targets):
        top = int(min(room, passage.level - 1))
        anchors.add(top)
    else:
        top = int(
            min(room, sum(longest[at] for at in nodes) + TABLES.reach_in_levels * passage.level)
        )
        anchors |= {top} if top == room else set()
        anchors |= {passage.level} if nodes >= set(passage.targets) else set()
    anchors |= {most + 1 for group, most in passage.recurrence.groups[1:] if nodes == set(group)}
    queue = min(nodes) if len(nodes) == 1 else None
    if queue is not None:
        for rule in problem.network.rules:
            if rule.watch == queue:
                anchors |= {rule.threshold, rule.resume} if rule.has_memory else {rule.threshold}
        anchors |= {problem.network.servers[queue]} - {1}
    return Axis(tuple((at, 1) for at in sorted(nodes)), _knots(anchors, max(top, 1)), queue)


def _knots(anchors: set[int], top: int) -> tuple[int, ...]:
    """Knots at the anchors, where V has kinks, and at growing distances from them."""
    knots = {0, top} | {anchor for anchor in anchors if 0 < anchor < top}
    knots |= {near for near in (2, top - 1) if 0 < near < top and (near == 2 or top in anchors)}
    centres = sorted({0} | anchors & knots)
    distance = 1
    while distance < top:
        for centre in centres:
            gap = distance if centre == 0 else 2 * distance
            for knot in (centre - gap, centre + gap):
                if 0 < knot < top and min(abs(knot - other) for other in knots) >= gap / 2:
                    knots.add(knot)
        distance *= TABLES.gap_growth
    return tuple(sorted(knots))


def _small_axes(problem: Problem, node: int) -> list[Axis]:
    """A node's latches and blocked jobs, the phases of its environments, and of its services."""
    chain, axes = problem.declared, []
    for at, each in enumerate(chain.coordinates):
        if each.node == node and each.kind in (Kind.LATCH, Kind.BLOCKED):
            axes.append(Axis(((at, 1),), _even_knots(each.bound or 1)))
    own = [each for each in chain.environments if each.node == node]
    axes += [_phase_sum([each]) for each in own[: TABLES.most_queues]]
    if phases := chain.service_phases[node]:
        form = tuple((at, phase) for phase, at in enumerate(phases) if phase)
        offered = problem.network.throughputs[node] / problem.network.service_rates[node]
        busy = chain.coordinates[phases[0]].bound or math.ceil(4 * offered + 20)
        axes.append(Axis(form, _even_knots((len(phases) - 1) * busy)))
    return axes


def _burst_axis(problem: Problem, reach: Array) -> Axis | None:
    """The phases of the weighty sources, added up. Bursts that coincide do far more harm
    than they do one by one, which no table of a single phase can say."""
    every = problem.declared.environments
    swings = [reach[each.node] * (each.rates[-1] - each.rates[0]) for each in every]
    least = TABLES.least_swing * max(swings, default=0)
    sources = [each for each, swing in zip(every, swings, strict=True) if swing > least]
    return _phase_sum(sources) if len(sources) >= TABLES.least_burst_sources else None


def _phase_sum(environments: list[Environment]) -> Axis:
    """The numbers of the phases of all their copies, added up."""
    form = tuple((at, k + 1) for each in environments for k, at in enumerate(each.coordinates))
    return Axis(form, _even_knots(sum(e.copies * (len(e.rates) - 1) for e in environments)))


def _queues_that_matter(problem: Problem, passage: FirstPassage, is_deep: bool) -> list[int]:
    """Nodes that feed the targets, or hold up such a node; the busy and the full first. In a deep
    network the rings stand for the light ones."""
    influence = upstream.influence(problem, passage.targets)
    backlog = np.array(problem.question.start) / passage.level
    weights = (influence + 0.01) * (0.2 + problem.network.loads.round(9).clip(max=2) + backlog)
    hops = upstream.hops(problem, passage.targets).clip(max=2 * TABLES.most_queues)
    order = np.argsort(-weights * TABLES.hop_discount**hops, kind="stable").tolist()
    order = [at for at in order if problem.network.capacities[at] != 0]
    if is_deep:
        light = _light_feeders(problem, passage.targets) - set(order[: TABLES.least_queues])
        order = [at for at in order if at not in light]
    return order[: TABLES.most_queues]


def _light_feeders(problem: Problem, targets: list[int]) -> set[int]:
    """Those that start empty, have no phases, and fill far less readily than the targets."""
    loads, start = problem.network.loads, problem.question.start
    most = TABLES.light_share * min(loads[targets].max(), 1)
    phased = {each.node for each in problem.declared.coordinates[problem.network.size :]}
    others = {*targets, *phased, *(rule.watch for rule in upstream.brakes(problem, targets))}
    feeders = upstream.feeders(problem, targets)
    return {at for at in feeders if loads[at] < most and not start[at] and at not in others}


def _rings(
    problem: Problem, targets: list[int], queues: list[int], is_deep: bool
) -> list[frozenset[int]]:
    """The feeders and `queues` within 1, 2, … hops of the targets, these included. In a deep
    network the outer rings lie ever further apart."""
    hops = upstream.hops(problem, targets)
    most = TABLES.deep_rings if is_deep else TABLES.most_rings
    chosen = queues + upstream.feeders(problem, targets)
    matters = np.isin(np.arange(problem.network.size), chosen) & (hops < np.inf)
    depth = int(hops[matters].max())
    radii = np.arange(1.0, depth + 1)
    if depth > most:
        radii = np.maximum(np.geomspace(1, depth, most).round(), radii[:most])
    found = (frozenset(np.flatnonzero(matters & (hops <= radius)).tolist()) for radius in radii)
    return [ring for ring in dict.fromkeys(found) if ring != frozenset(targets)]


def _even_knots(top: int) -> tuple[int, ...]:
    return tuple(
        np.unique(
            np.linspace(0, top, min(top + 1, TABLES.most_phase_knots)).round().astype(int)
        ).tolist()
    )
