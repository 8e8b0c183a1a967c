"""How unlikely it is that one queue reaches a level within a window, and the tilt that does it.

For a backlog b at a link of bandwidth C, Chernoff's bound over a window of length t is exp(−I),

    I(t) = max over θ of θ · (b + C t) − Σ ln E exp(θ · what a source sends in t).

Delays, counts of jobs and servers have the same form. What comes through an upstream link is at
most its bandwidth × t, so its sources are tilted no further than it takes to fill that link.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rareq._arrays import Array
from rareq._methods.windows.scene import Scene
from rareq._methods.windows.traffic import HUGE, log_mean_exp
from rareq._model.laws import Discrete

# Links further upstream than this are taken to limit nothing.
_MOST_LIMITS = 3
# Lags are rounded to this share of a window, so that like sources are tilted alike.
_LAG_STEP = 1 / 12
# Packets above this share of the largest are tilted into blocking a link if their load is below
# the second figure.
_LARGE, _SELDOM_BLOCKED = 0.7, 0.1
# A queue with a limit forgets its past within this many times the time to drain it, at the least.
_FORGETTING = 60.0


class Unit(Enum):
    SIZE = "size"
    JOBS = "jobs"
    # Of a packet's wait, with its own service at a server.
    TIME = "time"


class Pulse(NamedTuple):
    """A constant tilt. That of service times stands in `per_size`."""

    start: float
    end: float
    per_job: float
    per_size: float

    @property
    def length(self) -> float:
        return self.end - self.start

    def moved(self, by: float) -> "Pulse":
        return self._replace(start=self.start + by, end=self.end + by)


Pulses = dict[int, tuple[Pulse, ...]]


@dataclass
class _Inlet:
    """Sources that come together through a link, or under a share of the bandwidth."""

    # In size per time, and the one packet more that may be under way.
    rate: float = math.inf
    burst: float = 0.0
    sources: list[int] = field(default_factory=list)
    inlets: dict[int, "_Inlet"] = field(default_factory=dict)
    # For each window, the strongest tilt that is of any use.
    useful: Array | None = None

    def strengths(self, window: int, strength: float) -> Iterator[tuple[int, float]]:
        if self.useful is not None:
            strength = min(strength, self.useful[window])
        yield from ((index, strength) for index in self.sources)
        for inlet in self.inlets.values():
            yield from inlet.strengths(window, strength)


class Queue:
    """A node as a packet of some priority sees it. Times count from that packet's arrival.

    Under round robin, another class takes at most its share while all are busy; or with `duel`,
    its share against this one alone.
    """

    def __init__(
        self,
        scene: Scene,
        at: int,
        unit: Unit,
        priority: int = 0,
        *,
        is_limited: bool = True,
        duel: bool = False,
    ) -> None:
        self.scene, self.at, self.unit, self.priority = scene, at, unit, priority
        self._node = node = scene.network.nodes[at]
        self._set_tilts()
        # Those that count until the packet arrives, and those that count until it is served.
        self._early, self._late = _Inlet(), _Inlet()
        for index in scene.visits[at]:
            if (inlet := self._inlet_of(index, duel)) is not None:
                self._attach(inlet, index, is_limited)
        self.overtakers = {index for index, _ in self._late.strengths(0, 0.0)}
        self._early_table, self._late_table = self._table(self._early), self._table(self._late)
        self.has_limits = is_limited and any(
            len(scene.sources[index].path) > 1 for index in scene.visits[at]
        )
        work = scene.room(at) / (1 if node.is_link else scene.mean_sizes[at])
        drain, spare = work / scene.speeds[at], abs(1 - scene.network.loads[at])
        diffusion = 2 * drain**2 / scene.service_time(at)
        self.memory = max(_FORGETTING * drain, min(8 * drain / max(spare, 1e-9), diffusion))
        self._known: dict[float, tuple[Array, Array]] = {}
        counted = {index for index, _ in self._early.strengths(0, 0.0)} | self.overtakers
        self._lower = [index for index in scene.visits[at] if index not in counted and node.is_link]
        self._blocking = self.log_blocking(self._drain)

    def log_blocking(self, tilts: Array) -> Array:
        """ln E exp(tilt · the time left of a packet of lower priority that is being sent)."""
        rates: dict[float, float] = {}
        for index in self._lower:
            for size, share in zip(*self.scene.laws[index].sizes, strict=True):
                time = size / self.scene.speeds[self.at]
                rates[time] = rates.get(time, 0) + share * self.scene.sources[index].mean_rate
        spans = np.outer(tilts.clip(1e-300), list(rates)).clip(1e-9, 500)
        busy = np.multiply(list(rates), list(rates.values()))
        return np.asarray(np.log1p((np.expm1(spans) / spans - 1) @ (busy / max(busy.sum(), 1))))

    def blockers(self, level: float, place: float) -> Pulses:
        """Tilts that put one of the largest packets of lower priority just before a window;
        none if that is common enough."""
        scene, speed, end = self.scene, self.scene.speeds[self.at], -self.scene.length_at(place)
        largest = max((scene.laws[index].sizes.values[-1] for index in self._lower), default=0.0)
        rate = sum(
            scene.sources[index].mean_rate * share
            for index in self._lower
            for size, share in zip(*scene.laws[index].sizes, strict=True)
            if size > _LARGE * largest
        )
        if not 0 < rate * largest / speed < _SELDOM_BLOCKED:
            return {}
        span = min(2 / max(self.slope(level), 1e-300), largest / speed) + scene.service_time(
            self.at
        )
        theta = -math.log(min(rate * span, 1)) / largest
        pulse = Pulse(end - span, end, 0.0, theta)
        return {index: (pulse.moved(-scene.lag(index, self.at)),) for index in self._lower}

    def slope(self, level: float) -> float:
        """How fast the exponent grows with the level."""
        return _between(self._worth, self._solved(level)[1][self.best(level)[1]])

    def overrun(self, level: float) -> float:
        """How long the tilts go on after the packet has come."""
        goes_on = self.unit is Unit.TIME and (self.overtakers or not self._node.is_link)
        return max(level, 0.0) if goes_on else 0.0

    def _set_tilts(self) -> None:
        """Along a grid: the tilt of work, of jobs and of size, and the worth of a unit of level."""
        scene, node = self.scene, self._node
        self._work = scene.strengths(node.is_link)
        self._per_job = self._per_size = np.zeros(len(self._work))
        if not node.is_link:
            self._work = scene.services[self.at].etas(self._work)
            self._per_job = scene.services[self.at].log_mean(self._work)
        elif self.unit is Unit.JOBS:
            self._per_job = log_mean_exp(self._size_law(), self._work)
        else:
            self._per_size = self._work
        self._drain = self._work * scene.speeds[self.at]
        by_size = self._per_size + self._per_job / scene.mean_sizes[self.at]
        worths = {Unit.SIZE: by_size, Unit.JOBS: self._per_job, Unit.TIME: self._drain}
        self._worth, self._by_size = worths[self.unit], by_size

    def _size_law(self) -> Discrete:
        rates: dict[float, float] = {}
        for index in self.scene.visits[self.at]:
            for size, share in zip(*self.scene.laws[index].sizes, strict=True):
                rates[size] = rates.get(size, 0) + share * self.scene.sources[index].mean_rate
        sizes, total = sorted(rates), sum(rates.values())
        return Discrete(tuple(sizes), tuple(rates[size] / total for size in sizes))

    def _inlet_of(self, index: int, duel: bool) -> _Inlet | None:
        priority, node = self.scene.sources[index].priority, self._node
        if self.unit is not Unit.TIME or node.discipline == "fifo" or priority == self.priority:
            return self._early
        if node.discipline == "priority":
            return self._late if priority < self.priority else None
        if -1 - priority not in self._late.inlets:
            busy = {self.scene.sources[other].priority for other in self.scene.visits[self.at]}
            quanta = [float(quantum) for quantum in node.quanta or ()]
            rivals = {priority, self.priority} if duel else busy
            share = quanta[priority] / sum(quanta[rival] for rival in rivals)
            rate = share * self.scene.mean_sizes[self.at] / self.scene.service_time(self.at)
            self._late.inlets[-1 - priority] = _Inlet(rate, quanta[priority])
        return self._late.inlets[-1 - priority]

    def _attach(self, inlet: _Inlet, index: int, is_limited: bool) -> None:
        scene, path = self.scene, self.scene.sources[index].path
        before = path[: path.index(self.at)] if is_limited else ()
        for at in [at for at in reversed(before) if at not in scene.services][:_MOST_LIMITS]:
            inlet = inlet.inlets.setdefault(at, _Inlet(scene.speeds[at], scene.largest_sizes[at]))
        inlet.sources.append(index)

    def _table(self, inlet: _Inlet) -> Array:
        """ln of the mean weight of what comes through an inlet, by tilt and window."""
        scene = self.scene
        amounts: dict[tuple[object, int], tuple[int, float]] = {}
        for index in inlet.sources:
            key = (scene.laws[index], scene.visits[self.at][index])
            amounts[key] = (index, amounts.get(key, (0, 0.0))[1] + scene.amounts[index])
        table = np.zeros((len(self._work), len(scene.times)))
        for (_, visits), (index, amount) in amounts.items():
            tilts = visits * self._per_job, visits * self._per_size
            table += amount * scene.table(scene.laws[index], *tilts)
        for inner in inlet.inlets.values():
            table += self._table(inner)
        if inlet.rate == math.inf:
            return table.clip(max=HUGE)
        # The least of Λ(φ) + (θ − φ) · limit over φ ≤ θ.
        limits = np.outer(self._by_size, inlet.rate * scene.times + inlet.burst)
        inlet.useful = np.argmin(table - limits, axis=0).astype(float)
        return np.asarray(limits + np.minimum.accumulate(table - limits, axis=0))

    def _later(self, level: float) -> tuple[NDArray[np.int64], Array]:
        """Where each window lies on the grid once it is lengthened by the wait."""
        times = self.scene.times
        places = np.interp(times + max(level, 0), times, np.arange(len(times)))
        below = np.minimum(places.astype(int), len(times) - 2)
        return below, (times + max(level, 0) - times[below]) / np.diff(times)[below]

    def exponents(self, level: float) -> Array:
        """I, for each window."""
        return self._solved(level)[0]

    def _solved(self, level: float) -> tuple[Array, Array]:
        """Also the place of the best tilt on the grid, refined by a parabola."""
        if level not in self._known:
            times = self.scene.times
            gains = np.outer(self._drain, times) - self._early_table
            gains += (self._worth * level - self._blocking)[:, None]
            if self.overtakers:
                below, part = self._later(level)
                low = self._late_table[:, below]
                gains -= low + part * (self._late_table[:, below + 1] - low)
            best, windows = gains.argmax(axis=0), np.arange(len(times))
            middle = best.clip(2, len(gains) - 2)
            left, centre, right = (gains[middle + step, windows] for step in (-1, 0, 1))
            is_inner = (middle == best) & (right > -HUGE / 1e100)
            offsets = (right - left) / (2 * np.maximum(2 * centre - left - right, 1e-300))
            exponents = gains[best, windows].clip(0)
            exponents[times > max(self.memory, times[0])] = math.inf
            self._known[level] = exponents, best + np.where(is_inner, offsets, 0).clip(-0.5, 0.5)
        return self._known[level]

    def best(self, level: float, shortest: float = 0.0) -> tuple[float, int]:
        """The least exponent over windows that are long enough, and the shortest window that
        comes close to it."""
        exponents = np.where(self.scene.times >= shortest, self.exponents(level), math.inf)
        least = float(exponents.min())
        return least, int(np.argmax(exponents <= least + 0.05))

    def likeliest(self, level: float) -> float:
        """The place of the best window on the grid, refined by a parabola."""
        best, exponents = self.best(level)[1], self.exponents(level)
        if not 0 < best < len(exponents) - 1:
            return best
        left, centre, right = exponents[best - 1 : best + 2].tolist()
        bend = left - 2 * centre + right
        return (
            best + float(np.clip((left - right) / (2 * bend), -1, 1)) if 0 < bend < HUGE else best
        )

    def settling_time(self, depth: float) -> float:
        """A busy period is older than this with a chance of about exp(−depth) at most."""
        young = np.flatnonzero(self.exponents(0.0) < depth)
        return float(self.scene.times[min(young.max(initial=-1) + 1, len(self.scene.times) - 1)])

    def pulses(self, level: float, place: float) -> Pulses:
        """The tilts that make the level typical at the end of a window, in the sources' time.
        `place` is the window's on the grid, and need not be whole."""
        scene, length, window = self.scene, self.scene.length_at(place), round(place)
        strength, wait = _between(self._solved(level)[1], place), self.overrun(level)
        if strength <= 0:
            return {}
        late, step = int(self._later(level)[0][window]), _LAG_STEP * (length + wait)
        chosen = [*self._early.strengths(window, strength), *self._late.strengths(late, strength)]
        shapes = {own: self._shape(own, level, length) for own in {own for _, own in chosen if own}}
        pulses: Pulses = {}
        for index, own in chosen:
            lag = round(scene.lag(index, self.at) / step) * step
            end, visits = wait * (index in self.overtakers), scene.visits[self.at][index]
            if own:
                pulses[index] = tuple(
                    Pulse(start - lag, (stop or end) - lag, visits * per_job, visits * per_size)
                    for start, stop, per_job, per_size in shapes[own]
                )
        if self.at in scene.services and not scene.services[self.at].is_fixed:
            longest = (length + wait) * scene.speeds[self.at] + 1
            eta = scene.services[self.at].limited(_between(self._work, strength), longest)
            pulses[scene.server_key(self.at)] = (Pulse(-length, wait, 0.0, eta),)
        return pulses

    def _shape(self, strength: float, level: float, length: float) -> list[Pulse]:
        per_job, per_size = _between(self._per_job, strength), _between(self._per_size, strength)
        if not (self._node.is_link and self.unit is Unit.JOBS):
            return [Pulse(-length, 0.0, per_job, per_size)]
        # Packets that are sent within the window should be large; those that stay, only many.
        theta = _between(self._work, strength)
        low, high = log_mean_exp(self._size_law(), theta * np.array([0.999, 1.001]))
        sent = self.scene.speeds[self.at] * length / ((high - low) / (0.002 * theta))
        turn = -length * max(level, 1e-3) / (max(level, 1e-3) + float(sent))
        return [Pulse(-length, turn, 0.0, theta), Pulse(turn, 0.0, per_job, 0.0)]


def _between(grid: Array, place: float) -> float:
    return float(np.interp(place, np.arange(len(grid)), grid))


class Queues:
    """Makes each queue once."""

    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self._known: dict[tuple[int, Unit, int, bool, bool], Queue] = {}

    def get(
        self, at: int, unit: Unit, priority: int = 0, *, is_limited: bool = True, duel: bool = False
    ) -> Queue:
        is_shared = unit is not Unit.TIME or self.scene.network.nodes[at].discipline == "fifo"
        key = (at, unit, 0 if is_shared else priority, is_limited, duel)
        if key not in self._known:
            self.scene.control.check()
            self._known[key] = Queue(self.scene, *key[:3], is_limited=is_limited, duel=duel)
        return self._known[key]
