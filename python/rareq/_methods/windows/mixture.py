"""The mixture of one stratum: which ways it holds, its timing, and the kernel's design."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rareq._methods.windows.classes import Class, classes_of
from rareq._methods.windows.exponents import Queues, Unit
from rareq._methods.windows.observable import Observable
from rareq._methods.windows.spread import Switches
from rareq._methods.windows.strata import Stratum, tilted_rate
from rareq._methods.windows.switches import switch_groups
from rareq._methods.windows.timing import Anchored, Sliding, ramp, untilted
from rareq._methods.windows.traffic import Periodic, Poisson
from rareq._methods.windows.ways import DEPTH, Schedule, Way

_PLAIN_SHARE = 0.03
# Lower levels of the distribution, each with its share.
_LOWER_AIMS, _LOWER_SHARE = (0.7, 0.4), 0.04
# A launch scores whenever it passes the level, so it should aim a little beyond.
_SLIDING_AIM = 1.06
# Its shifts stand in for windows of nearly the same length.
_SLIDING_SPACING = 0.33
_STEADY_SHARE, _STEADY_RAMP = 0.75, 0.1
_GUESSES_SHARE = 0.4
_BESIDE_SWITCHES = 0.03
_LEAST_EVENTS_PER_TURN = 4
# Below this exponent, long plain stretches find the event sooner than one score a run.
_COMMON = 5.0
# Periodic sources that add less than this to the exponent need no tilt.
_SLIGHT = 0.7
_GUESS_MARGIN = 6.0
_MOST_WAYS = 400
# A launch whose tilt must begin this many windows early is better replaced by a tilted start.
_LONGEST_RAMP = 10.0
# The chance that a warm-up is too short for a queue is below the exponential of minus this.
_SETTLED = 5.0
# The packets that must be expected in the scored slot, or else one is put there.
_LEAST_BORN = 0.3
# A run can draw this many copies of a source one by one.
_UNTILTED_EXPONENT = 1e4


class Mixture:
    def __init__(
        self, queues: Queues, observable: Observable, stratum: Stratum, warm_up: float
    ) -> None:
        self.queues, self.observable, self.stratum = queues, observable, stratum
        self.scene, self._least_warm_up = queues.scene, warm_up
        self.exponent = min(stratum.exponent, _UNTILTED_EXPONENT)
        is_common = self.exponent - stratum.penalty < _COMMON and not stratum.is_sparse
        spreads = [] if is_common else stratum.spreads
        self.switches = Switches.joined([spread.switches() for spread in spreads])
        self._held: set[int] = set()
        self.best = self._likeliest()
        self.length = self.best.length if self.best else float(self.scene.times[8])
        if self.best and self.best.exponent - self.best.penalty < _COMMON + 1:
            self.length = max(self.length, self.best.breadth)
        is_timed = stratum.is_followed or bool(stratum.spreads)
        self.is_anchored = (is_timed and not is_common) or self._starts_tilted(is_common)
        self.schedules: list[Schedule] = []
        self.admit(self.exponent)
        self.switch_prior = 0.0
        if self.switches:
            # Its odds against the ways in which one queue does it all.
            self.switch_prior = max(0.5, sum(schedule.prior for schedule in self.schedules))
        self._add_safeguards()

    def _likeliest(self) -> Way | None:
        ways = [way for way in self.stratum.ways if way.exponent < math.inf]
        for spread in self.stratum.spreads if not ways else ():
            ways += spread.ways()[0][:1]
        # A guess sets the time scale only if nothing sure comes near it.
        return min(ways, key=lambda it: it.exponent + _GUESS_MARGIN * it.is_guess, default=None)

    def _starts_tilted(self, is_common: bool) -> bool:
        """Whether the event is decided by how the sources start."""
        near = (way for way in self.stratum.ways if way.exponent < self.exponent + DEPTH)
        return any(
            (self._is_periodic(it) and not is_common)
            or ramp(self.scene, it) > _LONGEST_RAMP * it.length
            for way in near
            for it in way.schedules(1.0)
        )

    def admit(self, exponent: float) -> bool:
        """Adds the ways that could matter beside an event with this exponent, if any are left."""
        ways = sorted(enumerate(self.stratum.ways), key=lambda each: each[1].exponent)
        new = [(at, way) for at, way in ways if way.exponent < exponent + DEPTH + 1]
        new = [(at, way) for at, way in new[:_MOST_WAYS] if at not in self._held]
        guesses = sum(way.is_guess for _, way in new)
        odds = [math.exp((exponent - max(way.exponent, exponent)) / 2) for _, way in new]
        total = max(sum(it for it, (_, way) in zip(odds, new, strict=True) if not way.is_guess), 1)
        for (at, way), own in zip(new, odds, strict=True):
            self._held.add(at)
            prior = _GUESSES_SHARE / guesses if way.is_guess else own / total
            self.add(way, prior * (_BESIDE_SWITCHES if self._is_switched(way) else 1))
        return bool(new)

    def _is_switched(self, way: Way) -> bool:
        """Whether the steady tilt of a switch follows this way well enough."""
        if not self.switches or way.is_guess or len(way.parts) > 1:
            return False
        return not any(
            self._is_periodic(it) or ramp(self.scene, it) > _STEADY_RAMP * it.length
            for it in way.schedules(1.0)
        )

    def _is_periodic(self, schedule: Schedule) -> bool:
        return untilted(self.scene, schedule.tilts, Periodic).total() > _SLIGHT

    @property
    def needs_pilot(self) -> bool:
        """The exponent of one queue that is fed directly is exact; all others are rough."""
        near = (way for way in self.stratum.ways if way.exponent < self.exponent + 2 * DEPTH)
        return not self.best or any(way.is_guess or len(way.parts) > 1 for way in near)

    def add(self, way: Way, prior: float) -> None:
        """The greater a way's prior, the more windows it gets."""
        most = 6 if prior > 0.1 else 3 if prior > 0.015 else 1
        if self.is_anchored:
            # A window that begins too early by this share costs a factor of about e².
            spacing = 2 / float(np.clip(way.exponent - way.penalty, 6, 160))
            self.schedules += way.schedules(prior, 5 * most, spacing)
            return
        way = way.aimed(_SLIDING_AIM)
        steady = way.steady(_STEADY_SHARE * prior) if most > 1 else []
        # Sources that are slow beside the window should fade before its end.
        if steady and ramp(self.scene, steady[0]) < _STEADY_RAMP * way.length:
            self.schedules += steady
            prior, most = prior - steady[0].prior, 3
        self.schedules += way.schedules(prior, most, _SLIDING_SPACING)

    def _add_safeguards(self) -> None:
        total = max(sum(schedule.prior for schedule in self.schedules) + self.switch_prior, 1e-9)
        if self.best and self.observable.question.kind in ("tail", "delay"):
            for aim in _LOWER_AIMS:
                for schedule in self.best.aimed(aim).schedules(_LOWER_SHARE * total):
                    self.schedules.append(replace(schedule, is_fixed=True))
        # The less rare the event, the more can be left to chance.
        own = max(self.exponent - self.stratum.penalty, 0)
        prior = total * max(_PLAIN_SHARE, math.exp(-own / 2))
        self.schedules.append(Schedule({}, self.length, prior, is_fixed=True))

    def warm_up(self) -> tuple[float, float]:
        """The time that all queues need to settle, and that those need which shape the traffic."""
        scene, network = self.scene, self.scene.network
        longest = shaping = self._least_warm_up
        for at in scene.used:
            own = self.queues.get(at, Unit.SIZE, is_limited=False).settling_time(_SETTLED)
            own += max(scene.lag(index, at) for index in scene.visits[at])
            longest = max(longest, own)
            if network.successors[at] or network.nodes[at].discipline != "fifo":
                shaping = max(shaping, own)
        return longest, shaping

    def followed(self, scored_time: float) -> int | None:
        """The source that is given a packet at the anchor, if its own would be too few."""
        if not (self.stratum.is_followed and self.stratum.flows):
            return None
        first = self.stratum.flows[0]
        if isinstance(self.scene.laws[first], Poisson | Periodic) or not self.best:
            return first
        born = tilted_rate(self.queues, self.best, self.stratum.flows) * scored_time
        return first if born < _LEAST_BORN else None

    def lay_out(self) -> None:
        """Sets the timing and the classes, once the schedules have changed."""
        scene, (longest, shaping) = self.scene, self.warm_up()
        own = self.exponent - self.stratum.penalty if self.best else 0.0
        self.timing: Sliding | Anchored
        self.palm: int | None = None
        if self.is_anchored:
            ways = (self.stratum.ways[at] for at in self._held)
            lengths = [way.length for way in ways if way.exponent < self.exponent + 3]
            finest = min([self.length, *lengths]) / float(np.clip(own, 12, 160))
            back, reach = max(longest, shaping + self.length, self._oldest()), 0.0
            if self.switches:
                onsets = np.concatenate(self.switches.lengths)
                back = max(back, shaping / 2 + float(np.nanquantile(onsets, 0.998)))
                reach = self.switches.reach
            self.timing = Anchored(scene, self.schedules, finest, back, reach)
            self.palm = self.followed(finest)
        else:
            self.timing = Sliding(scene, self.schedules, self.length, own, longest)
        tilts: list[Any] = [schedule.tilts for schedule in self.schedules]
        self.classes = classes_of(
            scene, [*tilts, self.switches.cues if self.switches else {}], self.palm
        )

    def _oldest(self) -> float:
        """The longest window that adds a ten-thousandth to the event."""
        oldest = 0.0
        for at in self._held:
            way = self.stratum.ways[at]
            part = way.parts[0]
            excess = part.queue.exponents(part.level) - part.queue.best(part.level)[0]
            depth = DEPTH + 2 - max(way.exponent - self.exponent, 0)
            oldest = max(oldest, self.scene.times[excess < depth].max(initial=0.0))
        return float(oldest)

    @property
    def priors(self) -> list[float]:
        """Of the schedules, and then of any switches."""
        return [it.prior for it in self.schedules] + [self.switch_prior] * bool(self.switches)

    def design(self, shares: list[float]) -> dict[str, Any]:
        """The kernel's `Design`."""
        timing, schedules = self.timing, []
        for at, schedule in enumerate(self.schedules):
            self.scene.control.check()
            grid = timing.grids[at]
            tilts = [
                (number, it.indices(schedule.tilts[it.key], grid))
                for number, it in enumerate(self.classes)
                if it.key in schedule.tilts and self._can_tilt(it)
            ]
            shape = {"slots": len(grid.edges) - 1, "stride": timing.strides[at]}
            schedules.append(
                {"share": shares[at], "is_steady": schedule.is_steady, "tilts": tilts, **shape}
            )
        spec = timing.spec()
        if isinstance(timing, Anchored):
            spec |= {"palm": self._palm_spec(), "switches": None}
            if self.switches:
                groups = switch_groups(self.switches, self.classes, timing)
                spec["switches"] = {"share": shares[-1], "groups": groups}
        return {
            "share": 1.0,
            "block": self._block(),
            "followed": self.observable.followed(self.stratum.flows),
            "classes": [it.spec(self.scene) for it in self.classes],
            "schedules": schedules,
            "observable": self.observable.spec(self.stratum.flows),
            "timing": {"anchored" if self.is_anchored else "sliding": spec},
        }

    def _block(self) -> float | None:
        """Running node by node pays only if each has a few packets to serve in its turn."""
        scene = self.scene
        if scene.event_rate * self.timing.tick < _LEAST_EVENTS_PER_TURN * len(scene.used):
            return None
        return scene.block or self.timing.run_time

    def _can_tilt(self, sources: Class) -> bool:
        return self.is_anchored or not isinstance(sources.law, Periodic)

    def _palm_spec(self) -> dict[str, Any] | None:
        if self.palm is None:
            return None
        rate = sum(self.scene.sources[index].mean_rate for index in self.stratum.flows)
        return {"flow": self.palm, "process": self.scene.laws[self.palm].spec, "rate": rate}
