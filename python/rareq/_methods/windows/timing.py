"""The slots of the schedules: sliding along a plain path, or anchored at one time in each run."""

import math
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np

from rareq._arrays import Array
from rareq._methods.windows.classes import Grid, Steps
from rareq._methods.windows.exponents import Pulse
from rareq._methods.windows.scene import Scene
from rareq._methods.windows.ways import Schedule

# Arrivals are drawn and sorted in blocks of about this many events, which stay in the cache.
_BLOCK = 2000
# A tick costs as much as a few events.
_LEAST_EVENTS_PER_TICK = 8
_MOST_SLOTS = 96
# The slots of all windows together; each is a term of every weight.
_MOST_TERMS = 2000
# A launch goes on scoring for this share of its window, since the level may be reached late.
_TAIL = 0.12
_MOST_LAUNCHES = 160
# An anchored slot is at most this share of its distance from the anchor.
_GROWTH = 0.06
_SLOTS_AFTER_ANCHOR = 48


def _stretches(tilt: Any) -> Iterator[tuple[float, float]]:
    if isinstance(tilt, Steps):
        yield float(tilt.edges[0]), float(tilt.edges[-1])
    else:
        yield from (pulse[:2] for pulse in tilt)


def span(schedule: Schedule) -> tuple[float, float]:
    """From its first tilt to its last, or to the event."""
    found = [each for tilt in set(schedule.tilts.values()) for each in _stretches(tilt)]
    starts, ends = zip(*found, (-schedule.length, schedule.wait), strict=True)
    return min(starts), max(ends)


def ramp(scene: Scene, schedule: Schedule) -> float:
    """How long before its first pulse a schedule must begin, from a plain state."""
    copies: dict[tuple[Any, Hashable], float] = {}
    for key, tilt in schedule.tilts.items():
        if key < len(scene.sources) and not isinstance(tilt, Steps):
            kind = scene.laws[key], tilt
            copies[kind] = copies.get(kind, 0) + scene.amounts[key]
    longest = 0.0
    for law, pulses in copies:
        first: Pulse = min(pulses)  # type: ignore[call-overload]
        # Classes that are tilted alike add up, so all copies are counted for each.
        own = law.ramp(*first[2:], first.end - first.start, sum(copies.values()))
        longest = max(longest, own)
    return longest


def untilted(scene: Scene, tilts: Mapping[int, Any], kind: Any) -> Counter[int]:
    """By source with this kind of law: the part of the log weight that its tilt may not follow."""
    left, known = Counter[int](), {}
    for key, pulses in tilts.items():
        if key < len(scene.sources) and isinstance(law := scene.laws[key], kind):
            tilt = (*pulses[-1][2:], pulses[-1].length)
            if (law, tilt) not in known:
                known[law, tilt] = law.untilted(*tilt)
            left[key] = known[law, tilt] * scene.amounts[key]
    return left


class Sliding:
    """`length` and `exponent` are those of the likeliest window."""

    is_anchored = False

    def __init__(
        self,
        scene: Scene,
        schedules: list[Schedule],
        length: float,
        exponent: float,
        warm_up: float,
    ) -> None:
        self.scene, self.warm_up = scene, warm_up
        # The variance of the log ratio over a window is 2 I. Over a tick it should be about 1.
        priors = [schedule.prior for schedule in schedules]
        typical = math.exp(np.average([math.log(it.length) for it in schedules], weights=priors))
        shortest, length = length, max(length, typical)
        tick = length / float(np.clip(1.5 * exponent, 12, 1500))
        coarsest = length / float(np.clip(0.6 * exponent, 8, 1500))
        tick = min(max(tick, _LEAST_EVENTS_PER_TICK / scene.event_rate), coarsest)
        self.tick = min(tick, shortest, 100 * _BLOCK / scene.event_rate)
        # A shift by one slot should change the exponent by no more than a few.
        self._slots = float(np.clip(max(min(exponent, 32), exponent / 3), 12, 300))
        self._slots = max(min(self._slots, _MOST_TERMS / len(schedules)), 12)
        self.grids, self.strides = [], []
        for schedule in schedules:
            grid, stride = self._grid(schedule)
            self.grids.append(grid)
            self.strides.append(stride)
        lengths = np.array([grid.edges[-1] - grid.edges[0] for grid in self.grids])
        spent = np.where([it.is_steady for it in schedules], lengths / 2, lengths)
        usual = float(np.average(spent, weights=priors))
        # The plain path should take about a third of a run.
        self.launches = int(np.clip(2 * max(warm_up, lengths.max()) / usual, 4, _MOST_LAUNCHES))
        # Launches from states that are far apart also average over the slow queues.
        gap = max(length / 8, warm_up / 3 / self.launches)
        self.gap = math.ceil(gap / self.tick)
        self.run_time = max(warm_up, lengths.max()) + self.launches * (usual + gap)
        terms = sum(
            len(it.edges) / stride for it, stride in zip(self.grids, self.strides, strict=True)
        )
        self.run_cost = self.run_time * (scene.event_rate + (2 + terms / 10) / self.tick)
        # The ticks whose features a pilot keeps.
        self.history = (2 * lengths.max() + self.launches * gap) / self.tick
        # The stretches of a witness grow with their distance from the hit.
        ages, oldest = [0], max(2 * usual, 3 * length) / self.tick
        while ages[-1] < oldest:
            ages.append(ages[-1] + math.ceil(max(length / 16 / self.tick, 0.22 * ages[-1])))
        self._ages = ages[::-1]
        self.stretches = -self.tick * np.array(self._ages, dtype=float)

    def _grid(self, schedule: Schedule) -> tuple[Grid, int]:
        start, end = span(schedule)
        start -= ramp(self.scene, schedule)
        end += _TAIL * schedule.length
        wanted = max(
            schedule.length / self._slots, (end - start) / max(_MOST_SLOTS, 3 * self._slots)
        )
        stride = 2 ** max(round(math.log2(wanted / self.tick)), 0)
        slot = stride * self.tick
        return Grid(slot * np.arange(math.floor(start / slot), math.ceil(end / slot) + 1.0)), stride

    def spec(self) -> dict[str, Any]:
        return {
            "tick": self.tick,
            "warm_up": math.ceil(self.warm_up / self.tick),
            "gap": self.gap,
            "leap": math.ceil(_BLOCK / self.scene.event_rate / self.tick),
            "launches": self.launches,
            "ages": self._ages,
        }


class Anchored:
    """Time 0 is the anchor, where the slot ends in which the packets that count are born.

    The slots reach from `back` before it to `reach` after it.
    """

    is_anchored = True
    launches = 1

    def __init__(
        self, scene: Scene, schedules: list[Schedule], finest: float, back: float, reach: float
    ) -> None:
        self.scene = scene
        spans = [np.add(span(schedule), schedule.lag) for schedule in schedules]
        back = max([back, *(-start for start, _ in spans)])
        reach = max([reach, finest, *(end for _, end in spans)])
        typical = max(schedules, key=lambda schedule: schedule.prior * bool(schedule.tilts)).length
        ages, growth = [0.0], float(np.clip(2.5 * finest / typical, _GROWTH / 4, _GROWTH))
        while ages[-1] < back:
            ages.append(ages[-1] + max(finest, growth * ages[-1]))
        after = np.linspace(0, reach, min(math.ceil(2 * reach / finest), _SLOTS_AFTER_ANCHOR) + 1)
        self.edges = np.concatenate([[-ages[-1]], -np.array(ages[::-1]), after[1:]])
        self.scored = len(ages) - 1
        self.grids = [Grid(self.edges - schedule.lag, has_start=True) for schedule in schedules]
        self.strides = [1] * len(schedules)
        self.stretches = self.edges
        self.run_time = float(self.edges[-1] - self.edges[0])
        self.tick, self.history = self.run_time / len(self.edges), len(self.edges)
        self.run_cost = self.run_time * scene.event_rate + len(self.edges) * (
            2 + len(schedules) / 4
        )

    def hazards(self, onsets: Array) -> Array:
        """For each slot, from a sample of times of onset. A thin tail covers all other times."""
        slots, times = len(self.edges) - 1, onsets[~np.isnan(onsets)]
        places = (np.searchsorted(self.edges[1:], times)).clip(1, slots - 1)
        counts = np.bincount(places, minlength=slots).astype(float)
        smooth = np.convolve(counts[1:], [0.1, 0.2, 0.4, 0.2, 0.1], mode="full")[2:-2]
        masses = np.append(0.0, 0.97 * smooth / smooth.sum() + 0.03 / (slots - 1))
        masses *= min(len(times) / len(onsets), 0.97)
        return np.asarray(masses / (1 - np.cumsum(masses) + masses))

    def spec(self) -> dict[str, Any]:
        return {
            "ends": (self.edges[1:] - self.edges[0]).tolist(),
            "scored": self.scored,
            "leap": _BLOCK / self.scene.event_rate,
        }
