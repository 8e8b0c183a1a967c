"""A level that several queues reach together: a path's delay, a summed backlog, or a pool.

Each queue holds x with odds of about exp(−I(x)). The few likeliest splits become ways of their
own. Where there are too many, each queue gets a hidden switch, whose hazard follows the splits.
"""

import heapq
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rareq._arrays import Array
from rareq._methods.windows.exponents import Pulse, Pulses, Queue
from rareq._methods.windows.ways import DEPTH, Part, Way

# Splits are listed in steps of about this much exponent, or half of it among a few terms.
_STEP = 4.0
_MOST_SPLITS = 320
# The listed splits must have this share of the odds, which are flattened by this power first.
_COVERED, _FLATTENING = 0.9, 0.75
# Among more terms than this, what each holds below one step adds up. Splits then do only if those
# over three or more terms have less than this share.
_MOST_TERMS, _WIDE = 4, 0.2
# For the hazards: the steps of a level, and the splits that are drawn.
_FINE_STEPS, _DRAWS = 24, 3000
# Steps past the whole stand for the queues that take unusually long to get there.
_BEYOND = 12
# A queue whose exponent is below this reaches its level untilted.
_UNTILTED = 0.4
# A switch that would go on less often than this is left out.
_LEAST_ON = 0.02
_IMPOSSIBLE = 1e6
# The kernel's stage of a tagged packet that has reached its end.
ENDED = 2**32 - 1


class Term(NamedTuple):
    queue: Queue
    # Its level, if it had to hold everything.
    whole: float
    room: float = math.inf
    # Of a path: from a packet's birth until it comes here, if it has not waited.
    lag: float = 0.0


class Cue(NamedTuple):
    switch: int
    # The stage of the tagged packet at which it ends.
    until: int
    pulse: Pulse


class Hop(NamedTuple):
    """A node that holds a packet for about `pace` × its backlog + `delay`."""

    node: int
    # 0 where the backlog does not tell.
    pace: float
    delay: float


@dataclass
class Switches:
    # For each switch, its hop on the path, or else its node.
    names: list[int]
    # For each switch, draws of the length of its window; NaN where it stays off.
    lengths: list[Array]
    # By source or server.
    cues: dict[int, tuple[Cue, ...]]
    # Of a path: its hops, and for each the draws of the wait there and the lag before it.
    hops: list[Hop] = field(default_factory=list)
    waits: list[Array] = field(default_factory=list)
    lags: list[float] = field(default_factory=list)
    # How long after its birth the packet may still be on its way.
    reach: float = 0.0

    def onsets(self, switch: int, observed: range) -> Array:
        """From the packet's birth, but for the time at the hops where that is observed."""
        if not self.hops:
            return -self.lengths[switch]
        hop = self.names[switch]
        unseen = (at for at in range(hop) if at not in observed or not self.hops[at].pace)
        lag = self.lags[observed.start if observed else hop]
        return np.asarray(lag + sum(self.waits[at] for at in unseen) - self.lengths[switch])

    @classmethod
    def joined(cls, parts: list["Switches"]) -> "Switches | None":
        """Spreads over the same queues, as for the ports of one pool, share their switches."""
        parts = [part for part in parts if part.names]
        if len(parts) <= 1:
            return parts[0] if parts else None
        lengths: dict[int, list[Array]] = {}
        for part in parts:
            for name, own in zip(part.names, part.lengths, strict=True):
                lengths.setdefault(name, []).append(own)
        numbers, cues = {name: at for at, name in enumerate(lengths)}, dict[int, dict[int, Cue]]()
        for part in parts:
            for key, cue in ((key, cue) for key, its in part.cues.items() for cue in its):
                number = numbers[part.names[cue.switch]]
                cues.setdefault(key, {}).setdefault(number, cue._replace(switch=number))
        merged = {key: tuple(its.values()) for key, its in cues.items()}
        return cls(list(lengths), [np.concatenate(own) for own in lengths.values()], merged)


@dataclass
class Spread:
    terms: list[Term]
    # The levels are waits, one after the other along this source's path.
    source: int | None = None
    # The first term must hold something.
    needs_first: bool = False

    def _costs(self, steps: int, beyond: int = 0) -> Array:
        """I by term and number of steps."""
        costs = np.zeros((len(self.terms), steps + beyond + 1))
        for row, term in zip(costs, self.terms, strict=True):
            for step in range(1, len(row)):
                level = term.whole * step / steps
                fits = level - term.whole / steps / 2 <= term.room
                row[step] = term.queue.best(min(level, term.room))[0] if fits else math.inf
        if self.needs_first:
            costs[0, 0] = math.inf
        return costs.clip(max=_IMPOSSIBLE)

    def exponent(self) -> float:
        """−ln of the summed odds of all splits."""
        return -float(_log_sums(self._costs(8))[0, -1])

    def slope(self) -> float:
        """How fast the exponent grows with the whole."""
        sums = _log_sums(self._costs(8, 1))[0]
        return float(np.clip(sums[-2] - sums[-1], 0, 1e3)) * 8 / self.terms[0].whole

    def ways(self) -> tuple[list[Way], bool]:
        """The likeliest splits, and whether they are all that matter."""
        step, most = (_STEP / 2, 12) if len(self.terms) < _MOST_TERMS else (_STEP, 8)
        steps = int(np.clip(round(min(self.exponent(), 1e3) / step), 3, most))
        costs = self._costs(steps)
        least = -_log_sums(costs * 50)[:, ::-1] / 50
        # Best first: by the cost so far and the least that is still to come.
        heap: list[tuple[float, float, tuple[int, ...]]] = [(0.0, 0.0, ())]
        found: list[tuple[float, tuple[int, ...]]] = []
        while heap and len(found) < _MOST_SPLITS:
            bound, cost, split = heapq.heappop(heap)
            if found and bound > found[0][0] + DEPTH + 2:
                break
            if len(split) == len(self.terms):
                found.append((cost, split))
                continue
            for step in range(steps - sum(split) + 1):
                more = cost + costs[len(split), step]
                # Rounding up by depth makes ties finish before they branch.
                rest = least[len(split) + 1, sum(split) + step] - 1e-6 * len(split)
                if math.isfinite(rest):
                    heapq.heappush(heap, (more + rest, more, (*split, step)))
        listed = np.logaddexp.reduce([-_FLATTENING * cost for cost, _ in found])
        is_whole = listed >= _log_sums(_FLATTENING * costs)[0, -1] + math.log(_COVERED)
        wide = [-cost for cost, split in found if np.count_nonzero(split) > 2]
        if len(self.terms) > _MOST_TERMS and wide:
            share = np.logaddexp.reduce(wide) - np.logaddexp.reduce([-cost for cost, _ in found])
            is_whole &= share < math.log(_WIDE)
        return [self._way(split, steps) for _, split in found], bool(is_whole)

    def _way(self, split: tuple[int, ...], steps: int) -> Way:
        parts = [
            Part(term.queue, min(term.whole * step / steps, term.room))
            for term, step in zip(self.terms, split, strict=True)
            if step
        ]
        return Way(tuple(sorted(parts, key=lambda part: -part.queue.best(part.level)[0])))

    def switches(self) -> Switches:
        random, costs = np.random.default_rng(0), self._costs(_FINE_STEPS, _BEYOND)
        found = Switches([], [], {})
        for hop, (term, steps) in enumerate(
            zip(self.terms, _draw_steps(costs, random), strict=True)
        ):
            queue, scene, own = term.queue, term.queue.scene, costs[hop, steps]
            levels = np.minimum(term.whole * np.arange(costs.shape[1]) / _FINE_STEPS, term.room)
            pulses: Pulses = {}
            if (is_on := own > _UNTILTED).mean() > _LEAST_ON:
                windows = [queue.likeliest(level) for level in levels.tolist()]
                typical = int(np.quantile(steps[is_on], 0.7))
                pulses = queue.pulses(float(levels[typical]), windows[typical])
                for key, its in pulses.items():
                    cue = Cue(len(found.names), self._until(hop, key), its[-1])
                    found.cues[key] = (*found.cues.get(key, ()), cue)
                # Half the variation of the time that a random walk takes to a level.
                blur = np.sqrt(0.5 / np.maximum(own, 2)) * random.standard_normal(_DRAWS)
                lengths = np.array([*map(scene.length_at, windows)])[steps] * np.exp(blur)
                found.names.append(queue.at if self.source is None else hop)
                found.lengths.append(np.where(is_on, lengths, np.nan))
            if self.source is not None:
                found.hops.append(_hop(queue, pulses))
                found.waits.append(np.minimum(levels[steps], term.whole / 2))
                found.lags.append(term.lag)
                found.reach = 1.2 * term.whole + term.lag
        return found

    def _until(self, hop: int, key: int) -> int:
        """A source that shares the tagged packet's queues cannot hold it up once it is behind."""
        queue = self.terms[hop].queue
        scene = queue.scene
        if self.source is None:
            return ENDED
        if key >= len(scene.sources) or key in queue.overtakers:
            return 2 * hop + 2
        ours, theirs = scene.sources[self.source], scene.sources[key]
        place = theirs.path.index(queue.at)
        while hop and place and ours.path[hop - 1] == theirs.path[place - 1]:
            is_fifo = scene.network.nodes[ours.path[hop - 1]].discipline == "fifo"
            if not is_fifo and ours.priority != theirs.priority:
                break
            hop, place = hop - 1, place - 1
        return 2 * hop + 1


def _hop(queue: Queue, pulses: Pulses) -> Hop:
    scene, at = queue.scene, queue.at
    pace = scene.service_time(at) / scene.mean_sizes[at]
    if service := pulses.get(scene.server_key(at)):
        # Tilted services are longer by about the root of their mean weight.
        pace *= math.exp(scene.services[at].log_mean(np.array([service[0].per_size]))[0] / 2)
    return Hop(at, pace * (scene.network.nodes[at].discipline == "fifo"), scene.delays[at])


def _log_sums(costs: Array) -> Array:
    """ln of the summed odds that the terms from each one on hold each number of steps."""
    count, width = costs.shape
    sums = np.full((count + 1, width), -math.inf)
    sums[count, 0] = 0
    left = np.arange(width)[:, None] - np.arange(width)
    for term in range(count - 1, -1, -1):
        logs = np.where(left >= 0, sums[term + 1, left] - costs[term], -math.inf)
        sums[term] = np.logaddexp.reduce(logs, axis=1)
    return sums


def _draw_steps(costs: Array, random: np.random.Generator) -> NDArray[np.int64]:
    """Independent draws of each term's steps, tilted so that their mean sum is the whole.
    Given that sum, they have the odds of the splits."""
    steps = np.arange(costs.shape[1])
    low, high = -100.0, 100.0 + costs[costs < _IMPOSSIBLE].max()
    for _ in range(50):
        tilt = (low + high) / 2
        logs = tilt * steps - costs
        odds = np.exp(logs - logs.max(axis=1, keepdims=True))
        odds /= odds.sum(axis=1, keepdims=True)
        low, high = (tilt, high) if (odds @ steps).sum() < _FINE_STEPS else (low, tilt)
    return np.array([random.choice(steps, _DRAWS, p=own) for own in odds])
