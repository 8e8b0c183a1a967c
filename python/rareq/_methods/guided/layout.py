"""Which tables a guide has, where their knots lie, and its first guess.

V is a sum of tables over pairs of axes. The axes are the target sum, the queues that
matter most, their phases and latches, the jobs within 1, 2, … hops of the targets, and the
count of sources that are in a burst.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rareq._arrays import Array
from rareq._compiled.problem import Problem
from rareq._methods.guided import upstream
from rareq._methods.guided.course import Course, States

# Past the pairs that the network's links call for, more are added up to this many.
_PAIRS_WANTED = 28
_MOST_PAIRS = 80
_GAP_GROWTH = 4
# A source is weighty if its bursts bring the targets this share of what the largest do.
_LEAST_SWING = 0.15
# An axis with no capacity is flat beyond its start plus this many levels, until walks go there.
_REACH = 3


@dataclass(frozen=True)
class Axis:
    # Coordinates of the state, each with its coefficient.
    form: tuple[tuple[int, int], ...]
    knots: tuple[int, ...]
    # The node whose length this is.
    queue: int | None = None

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


def design(problem: Problem, course: Course) -> Layout:
    reach = upstream.reach(problem, course.targets)
    queues = upstream.queues_that_matter(problem, course)
    longest = np.max([group.max(axis=0) for group in course.origins], axis=0)
    groups = [frozenset(course.targets), *(frozenset([at]) for at in queues)]
    rings = upstream.rings(problem, course.targets, queues)
    rings += [
        ring
        for nodes, _ in course.home.groups[1:]
        if (ring := frozenset(nodes)) not in rings + groups
    ]
    index = {nodes: at for at, nodes in enumerate(dict.fromkeys([*groups, *rings]))}
    axes = [_length_axis(problem, course, nodes, longest) for nodes in index]
    of_queue = {at: index[frozenset([at])] for at in queues}

    linked = [(0, other) for other in range(1, len(axes))]
    for at in queues:
        for axis in _small_axes(problem, at):
            rules = [
                rule.watch for rule in problem.network.rules if rule.node == at and rule.has_memory
            ]
            partners = [0, of_queue[at], *(of_queue.get(watch, 0) for watch in rules)]
            linked += [(partner, len(axes)) for partner in partners]
            axes.append(axis)
    if bursts := _burst_axis(problem, reach):
        linked += [(partner, len(axes)) for partner in (0, *(index[ring] for ring in rings))]
        axes.append(bursts)
    links = [(rule.node, rule.watch) for rule in problem.network.rules]
    links += [(at, to) for at in queues for to in queues if problem.network.routing[at, to] >= 0.1]
    linked += [(of_queue[a], of_queue[b]) for a, b in links if {a, b} <= of_queue.keys()]
    linked += itertools.pairwise(index[ring] for ring in rings)
    if len(axes) == 1:
        axes.append(Axis((), (0, 1)))
    # Of the other pairs, those of a ring come first: it stands for many queues.
    is_ring = {index[ring] for ring in rings}
    others = sorted(itertools.combinations(range(len(axes)), 2), key=is_ring.isdisjoint)
    pairs = _distinct(linked)[:_MOST_PAIRS]
    pairs = _distinct(pairs + others)[: max(len(pairs), _PAIRS_WANTED)]
    return Layout(tuple(axes), tuple(pairs))


def first_guess(
    problem: Problem, course: Course, layout: Layout, haste: float, is_wary: bool
) -> Array:
    """V as if the network had product form, with `haste` added to the target's slope.

    A wary guess values a job that is on its way as highly as one at the target, up to half
    the level. The other values it at the rate at which its own queue can grow, without end.
    That one also counts on backpressure: it fills the queues whose rules slow a target, a way
    that learning seldom finds by itself.
    """
    brakes = [] if is_wary else upstream.brakes(problem, course.targets)
    loads = problem.network.loads.copy()
    for rule in brakes:
        slowing = problem.network.service_rates[rule.node] / max(rule.service_rate, 1e-30)
        loads[rule.node] = max(loads[rule.node], problem.network.loads[rule.node] * slowing)
    load = loads[course.targets].max()
    rate = max(-math.log(load), 0.02) if load else 1.0
    slopes = np.log1p(upstream.reach(problem, course.targets) * math.expm1(min(rate, 30)))
    most = rate * course.level / 2
    if not is_wary:
        slopes, most = np.minimum(slopes, -np.log(problem.network.loads.clip(1e-9, 0.98))), 2 * most
    profiles = {0: (rate + haste) * (np.array(layout.axes[0].knots) - course.level)}
    for at, axis in enumerate(layout.axes):
        if axis.queue is not None and axis.queue not in course.targets:
            profiles[at] = np.minimum(slopes[axis.queue] * np.array(axis.knots), most)
            if thresholds := [rule.threshold for rule in brakes if rule.watch == axis.queue]:
                missing = np.maximum(max(thresholds) - np.array(axis.knots), 0)
                profiles[at] = np.log(loads[axis.queue].clip(1e-9, 0.98)) * missing
    # The nodes with no axis of their own are the widest ring less the others in it.
    members = [{at for at, _ in axis.form if at < problem.network.size} for axis in layout.axes]
    ring = max(members, key=len)
    if outer := sorted(ring - members[0] - set(layout.queues)):
        for at, (axis, nodes) in enumerate(zip(layout.axes, members, strict=True)):
            is_inner = at == 0 or axis.queue in ring - members[0]
            if is_inner or nodes == ring:
                slope = slopes[outer].mean() * (-1 if is_inner else 1)
                profiles[at] = profiles.get(at, 0.0) + slope * np.array(axis.knots)
    cells = np.zeros(layout.cell_count)
    for a, b, table in layout.tables(cells):
        table += np.reshape(profiles.pop(a, 0.0), (-1, 1)) + profiles.pop(b, 0.0)
    return cells


def refined(
    layout: Layout, cells: Array, states: States, counts: Array, added: int
) -> tuple[Layout, Array]:
    """The same V with up to `added` more knots on each axis, where the walks have gone."""
    axes = tuple(_with_knots(axis, axis.read(states), counts, added) for axis in layout.axes)
    pairs = zip(layout.axes, axes, strict=True)
    moves = [_interpolation(old.knots, new.knots) for old, new in pairs]
    tables = [moves[a] @ table @ moves[b].T for a, b, table in layout.tables(cells)]
    return replace(layout, axes=axes), np.concatenate([table.ravel() for table in tables])


def _interpolation(old: tuple[int, ...], new: tuple[int, ...]) -> Array:
    return np.array([np.interp(new, old, unit) for unit in np.eye(len(old))]).T


def _with_knots(axis: Axis, values: States, counts: Array, added: int) -> Axis:
    """Halve the gaps that hold the most visits, a wide gap counting for more."""
    knots = list(axis.knots)
    if counts[values > knots[-1]].sum() > 0.02 * counts.sum():
        knots.append(max(int(values.max()), knots[-1] * 3 // 2))
    passed = np.concatenate([[0], np.bincount(values, counts, minlength=knots[-1] + 1).cumsum()])
    for _ in range(added):
        gaps = np.diff(knots)
        shares = np.diff(passed[knots]) / passed[-1]
        needs = np.where(shares > 0.02, shares * np.sqrt(gaps - 1), 0)
        if not needs.any():
            break
        at = int(needs.argmax())
        knots.insert(at + 1, (knots[at] + knots[at + 1]) // 2)
    return replace(axis, knots=tuple(knots))


def _distinct(pairs: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    return list(dict.fromkeys((min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]))


def _length_axis(problem: Problem, course: Course, nodes: frozenset[int], longest: States) -> Axis:
    sizes = [problem.network.capacities[at] for at in nodes]
    room = sum(math.inf if size is None else size for size in sizes)
    anchors = set()
    if nodes <= set(course.targets):
        top = int(min(room, course.level - 1))
        anchors.add(top)
    else:
        top = int(min(room, sum(longest[at] for at in nodes) + _REACH * course.level))
        anchors |= {top} if top == room else set()
        anchors |= {course.level} if nodes >= set(course.targets) else set()
    anchors |= {most + 1 for group, most in course.home.groups[1:] if nodes == set(group)}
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
        distance *= _GAP_GROWTH
    return tuple(sorted(knots))


def _small_axes(problem: Problem, node: int) -> list[Axis]:
    """The phase of a node's source, the phases of its services, and its latches."""
    chain = problem.declared
    latches = (latch.coordinate for latch in chain.latches)
    axes = [Axis(((at, 1),), (0, 1)) for at in latches if chain.coordinates[at].node == node]
    for source in (each for each in chain.environments if each.node == node):
        axes.append(Axis(((source.coordinates[0], 1),), _even_knots(len(source.rates) - 1)))
    if phases := chain.service_phases[node]:
        form = tuple((at, phase) for phase, at in enumerate(phases) if phase)
        axes.append(Axis(form, _even_knots((len(phases) - 1) * problem.network.servers[node])))
    return axes


def _burst_axis(problem: Problem, reach: Array) -> Axis | None:
    """The phases of the weighty sources, added up. Bursts that coincide do far more harm
    than they do one by one, which no table of a single phase can say."""
    every = problem.declared.environments
    swings = [reach[each.node] * (each.rates[-1] - each.rates[0]) for each in every]
    sources = [
        e for e, swing in zip(every, swings, strict=True) if swing > _LEAST_SWING * max(swings)
    ]
    if len(sources) < 3:
        return None
    form = tuple((each.coordinates[0], 1) for each in sources)
    return Axis(form, _even_knots(sum(len(each.rates) - 1 for each in sources)))


def _even_knots(top: int) -> tuple[int, ...]:
    return tuple(np.unique(np.linspace(0, top, min(top, 7) + 1).round().astype(int)).tolist())
