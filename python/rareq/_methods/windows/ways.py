"""The ways in which a queue can get high, each as one or more queues with a level to reach."""

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rareq._graphs import reachable
from rareq._methods.windows.exponents import Pulses, Queue, Queues, Unit

# Windows whose exponent is further than this above the least of their way are left out.
DEPTH, _LEAST_DEPTH = 7.0, 2.5
# A steady schedule lasts this many of the likeliest windows.
_STEADY = 2.6
# Of the time that it takes to fill a store.
_LATE = 0.4
# A surge is waited for until it is this many standard deviations late.
_JITTERS = 2.5
# A pause hides the backlog in the senders, which may hold several times the level.
_PAUSE_AIMS = (0.75, 1.5, 2.5, 4.0)
# The shares of a level that an upstream queue may store and then release.
_STORED = (0.25, 0.5, 0.75, 1.0, 1.5, 2.5, 4.0, 8.0)


@dataclass
class Schedule:
    """One member of the mixture. Its times count from the moment at which the level is reached."""

    # By source or server: pulses, or steps that were learned.
    tilts: Mapping[int, Hashable]
    # Of its window.
    length: float
    # Its share before any pilot, up to a common factor.
    prior: float
    # Until the event is scored.
    wait: float = 0.0
    # From the birth of the packets that count.
    lag: float = 0.0
    # It is there for the lower levels of the distribution, or as a safeguard.
    is_fixed: bool = False
    # Its tilt goes on until the level is reached, however long that takes.
    is_steady: bool = False


class Part(NamedTuple):
    queue: Queue
    level: float
    shortest: float = 0.0
    # If so, it ends this long before the window of the way's first part begins.
    lead: float | None = None

    @property
    def length(self) -> float:
        window = self.queue.best(self.level, self.shortest)[1]
        return float(self.queue.scene.times[window]) + self.queue.overrun(self.level)


@dataclass(frozen=True)
class Way:
    parts: tuple[Part, ...]
    # −ln of the share of the packets that it concerns.
    penalty: float = 0.0
    # Its exponent says little about how likely it is, so only a pilot can tell.
    is_guess: bool = False
    wait: float = 0.0
    lag: float = 0.0
    # For a guess, an exponent that the event cannot be far below.
    bound: float | None = None
    # A large packet of lower priority comes just before its window.
    is_blocked: bool = False

    @cached_property
    def exponent(self) -> float:
        own = sum(part.queue.best(part.level, part.shortest)[0] for part in self.parts)
        return self.penalty + (own if self.bound is None else self.bound)

    @property
    def length(self) -> float:
        """Of its longest part's likeliest window, with the time for which the tilts go on."""
        return max(part.length for part in self.parts)

    @property
    def breadth(self) -> float:
        """The longest window that is about as likely as the likeliest."""
        queue, level, _, _ = self.parts[0]
        return float(queue.scene.times[queue.exponents(level) < queue.best(level)[0] + 1][-1])

    def aimed(self, factor: float) -> "Way":
        parts = (part._replace(level=part.level * factor) for part in self.parts)
        return replace(self, parts=tuple(parts), bound=self.exponent - self.penalty)

    def schedules(self, prior: float, most: int = 1, spacing: float = 0.0) -> list[Schedule]:
        """Windows whose lengths are at least `spacing` apart in the logarithm, in proportion to
        exp(−I / 2). Where I is flat, one is kept in each octave even if that exceeds `most`."""
        queue, level, shortest, _ = self.parts[0]
        least, best = queue.best(level, shortest)
        if least == math.inf:
            return []
        times, overrun = queue.scene.times, queue.overrun(level)
        excess = np.where(times >= shortest, queue.exponents(level) - least, math.inf).clip(0, 1e3)
        logs, places = np.log(times + overrun), np.array([float(best)])
        # The less a way matters, or the more common it is, the fewer of its windows do.
        depth = max(min(DEPTH + math.log(min(2 * prior, 1)), 0.6 * least), _LEAST_DEPTH)
        if most > 1:
            low, high = logs[excess < depth][[0, -1]] - logs[best] + [-0.15, 0.15]
            step = max(spacing, min((high - low) / most, math.log(2)))
            wanted = logs[best] + step * np.arange(math.ceil(low / step), high / step)
            places = np.unique(np.interp(wanted, logs, np.arange(len(times))))
        # Near its least, the root of the excess is linear.
        odds = np.exp(-(np.interp(places, np.arange(len(times)), np.sqrt(excess)) ** 2) / 2)
        places, odds = places[odds > math.exp(-DEPTH / 2)], odds[odds > math.exp(-DEPTH / 2)]
        others = [part.length for part in self.parts[1:]]
        # When a store is released is uncertain, so scoring goes on for longer.
        wait = self.wait + sum(it.length * _LATE for it in self.parts if it.lead is not None)
        wait += _JITTERS * queue.scene.jitter(queue.at)
        found = []
        for place, share in zip(places.tolist(), (odds / odds.sum()).tolist(), strict=True):
            length = max([queue.scene.length_at(place) + overrun, *others])
            found.append(Schedule(self._pulses(place), length, prior * share, wait, self.lag))
        return found

    def steady(self, prior: float) -> list[Schedule]:
        """The tilt of the likeliest window, kept up for longer; none if it changes with time."""
        queue, level, _, _ = self.parts[0]
        pulses = queue.pulses(level, queue.likeliest(level))
        has_stages = len(self.parts) > 1 or any(len(its) > 1 for its in pulses.values())
        if self.wait or self.is_blocked or has_stages:
            return []
        more = (_STEADY - 1) * self.length
        longer = {key: (it._replace(start=it.start - more),) for key, (it,) in pulses.items()}
        wait = _JITTERS * queue.scene.jitter(queue.at)
        return [Schedule(longer, self.length, prior, wait, is_steady=True)]

    def _pulses(self, place: float) -> Pulses:
        first, *others = self.parts
        pulses = first.queue.pulses(first.level, place)
        if self.is_blocked:
            pulses |= first.queue.blockers(first.level, place)
        for part in others:
            by = 0.0 if part.lead is None else -part.lead - first.queue.scene.length_at(place)
            own = part.queue.pulses(part.level, part.queue.likeliest(part.level))
            for key, its in own.items():
                pulses[key] = (*pulses.get(key, ()), *(pulse.moved(by) for pulse in its))
        return pulses


def ways_to(queues: Queues, at: int, unit: Unit, level: float, priority: int = 0) -> list[Way]:
    """The first is the direct one: the node's own sources send too much."""
    queue, node = queues.get(at, unit, priority), queues.scene.network.nodes[at]
    direct = Way((Part(queue, level),))
    ways, variants = [direct], []
    if queue.has_limits:
        variants.append(queues.get(at, unit, priority, is_limited=False))
    if node.discipline == "drr" and unit is Unit.TIME:
        variants.append(queues.get(at, unit, priority, duel=True))
    if queue.blockers(level, 0):
        ways.append(replace(direct, is_guess=True, is_blocked=True))
    for variant in variants:
        other = Way((Part(variant, level),))
        if abs(other.exponent - direct.exponent) > 0.5:
            ways.append(replace(other, is_guess=True, bound=min(other.exponent, direct.exponent)))
    return [*ways, *_releases(queues, queue, level), *_pauses(queues, queue, level)]


def in_size(queue: Queue, level: float) -> float:
    scene, at = queue.scene, queue.at
    per_time = scene.mean_sizes[at] / scene.service_time(at)
    return level * {Unit.SIZE: 1, Unit.JOBS: scene.mean_sizes[at], Unit.TIME: per_time}[queue.unit]


def _releases(queues: Queues, queue: Queue, level: float) -> Iterator[Way]:
    """Other traffic holds ours back at an upstream node, which then lets it go all at once."""
    scene, target = queues.scene, queue.at
    through: dict[tuple[int, int], list[int]] = {}
    for index in scene.visits[target]:
        source = scene.sources[index]
        for at in source.path[: source.path.index(target)]:
            is_fifo = scene.network.nodes[at].discipline == "fifo"
            through.setdefault((at, 0 if is_fifo else source.priority), []).append(index)
    for (at, priority), ours in through.items():
        usual = sum(scene.work_rate(index, at) for index in ours)
        others = [index for index in scene.visits[at] if index not in set(ours)]
        is_random = at in scene.services and not scene.services[at].is_fixed
        if not others and not is_random:
            continue
        speed, load = scene.speeds[at], float(scene.network.loads[at])
        released = usual / min(load, 1)
        if scene.network.nodes[at].discipline != "fifo":
            released = max(released, speed * (1 - load) + usual)
        if released <= usual * 1.001:
            continue
        store = queues.get(at, Unit.TIME, priority, is_limited=False)
        # Our share of the target's time that comes through here.
        share = sum(scene.work_rate(index, target) for index in ours) / scene.speeds[target]
        whole = in_size(queue, level) / in_size(queues.get(target, Unit.TIME), 1.0)
        for stored in _STORED:
            wait = stored * whole / share
            if in_size(store, wait) * min(load, 1) > 4 * scene.room(at):
                break
            first = Part(queue, level * (1 - stored), wait * usual / (released - usual))
            yield Way((first, Part(store, wait, lead=store.overrun(wait))))


def _pauses(queues: Queues, queue: Queue, level: float) -> Iterator[Way]:
    """Pauses move a backlog upstream, and then release it from all senders at once."""
    scene, network = queues.scene, queues.scene.network
    if not network.pauses:
        return
    size, watches = in_size(queue, level), [set[int]() for _ in network.nodes]
    for pause in network.pauses:
        watches[pause.node].add(pause.watch)
    upstream = sorted(network.upstream([queue.at]))
    for watch in sorted(reachable(watches, {to for at in upstream for to in watches[at]})):
        if not scene.visits[watch]:
            continue
        xoff = min(pause.xoff for pause in network.pauses if pause.watch == watch)
        cause = queues.get(watch, Unit.SIZE, is_limited=False)
        bound = cause.best(xoff)[0]
        if watch == queue.at:
            aims = [size * aim for aim in _PAUSE_AIMS if size > xoff]
            yield from (Way((Part(cause, aim),), is_guess=True, bound=bound) for aim in aims)
            continue
        own = size * scene.speeds[watch] / scene.speeds[queue.at]
        for more in sorted({0.0, size, 2.5 * size, own, 2.5 * own}):
            alone = Part(cause, xoff + more)
            yield Way((alone,), is_guess=True, bound=bound)
            if more <= own:
                yield Way((Part(queue, level / 2), alone), is_guess=True, bound=bound)
