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
DEPTH = 7.0
_MOST_WINDOWS = 6
# Beyond the windows in the middle of a way, only those this much less likely are all kept.
_CORE = 2.0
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


class Part(NamedTuple):
    queue: Queue
    level: float
    shortest: float = 0.0
    # If so, it ends this long before the window of the way's first part begins.
    lead: float | None = None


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

    @cached_property
    def exponent(self) -> float:
        own = sum(part.queue.best(part.level, part.shortest)[0] for part in self.parts)
        return self.penalty + (own if self.bound is None else self.bound)

    @property
    def length(self) -> float:
        """Of the likeliest window."""
        first = self.parts[0]
        return float(first.queue.scene.times[first.queue.best(first.level, first.shortest)[1]])

    def aimed(self, factor: float) -> "Way":
        parts = (part._replace(level=part.level * factor) for part in self.parts)
        return replace(self, parts=tuple(parts), bound=self.exponent - self.penalty)

    def schedules(self, prior: float, most: int = _MOST_WINDOWS) -> list[Schedule]:
        """Windows are taken in proportion to exp(−I / 2)."""
        first, times = self.parts[0], self.parts[0].queue.scene.times
        least, best = first.queue.best(first.level, first.shortest)
        if least == math.inf:
            return []
        excess = first.queue.exponents(first.level) - least
        windows = np.flatnonzero((excess < DEPTH) & (times >= first.shortest)).tolist()
        windows = _thinned(windows, excess.tolist(), best, most)
        odds = np.exp(-excess[windows] / 2)
        return [
            Schedule(self._pulses(window), float(times[window]), prior * share, self.wait, self.lag)
            for window, share in zip(windows, (odds / odds.sum()).tolist(), strict=True)
        ]

    def _pulses(self, window: int) -> Pulses:
        first, *others = self.parts
        pulses = first.queue.pulses(first.level, window)
        for part in others:
            by = 0.0 if part.lead is None else -part.lead - first.queue.scene.times[window]
            own = part.queue.pulses(part.level, part.queue.best(part.level)[1])
            for key, its in own.items():
                pulses[key] = (*pulses.get(key, ()), *(pulse.moved(float(by)) for pulse in its))
        return pulses


def _thinned(windows: list[int], excess: list[float], best: int, most: int) -> list[int]:
    """A short window is nearly the start of a longer one, so thinning begins with the outer ones.
    Where the exponent is flat over many octaves, one window in each is kept all the same."""
    if most == 1:
        return [best]
    if len(windows) > most:
        windows = [at for at in windows if excess[at] < _CORE or (at - best) % 2 == 0]
    if len(windows) > most:
        windows = [at for at in windows if (at - best) % 2 == 0]
    return windows


def ways_to(queues: Queues, at: int, unit: Unit, level: float, priority: int = 0) -> list[Way]:
    """The first is the direct one: the node's own sources send too much."""
    queue, node = queues.get(at, unit, priority), queues.scene.network.nodes[at]
    direct = Way((Part(queue, level),))
    ways, variants = [direct], []
    if queue.has_limits:
        variants.append(queues.get(at, unit, priority, is_limited=False))
    if node.discipline == "drr" and unit is Unit.TIME:
        variants.append(queues.get(at, unit, priority, duel=True))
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
            yield Way((first, Part(store, wait, lead=wait * bool(store.overtakers))))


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
