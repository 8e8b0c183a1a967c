"""From a question to the ways of its event, for each set of packets that is scored together."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from rareq._methods.windows.exponents import Queue, Queues, Unit
from rareq._methods.windows.observable import Observable
from rareq._methods.windows.spread import Spread, Term
from rareq._methods.windows.timing import untilted
from rareq._methods.windows.traffic import Periodic
from rareq._methods.windows.ways import Way, ways_to

# Sliding windows score the packets that happen to come. They lose their lead over a run for each
# packet when fewer than this many come while the queue is at its level.
_SPARSE = 0.1
# Up to this many kinds of packet are followed one by one where the runs are anchored anyway.
_MOST_FOLLOWED = 8


@dataclass
class Stratum:
    # The sources whose packets count.
    flows: list[int]
    ways: list[Way] = field(default_factory=list)
    # Where the ways do not hold every split that matters.
    spreads: list[Spread] = field(default_factory=list)
    # Each run follows one packet, or those of one instant, on its way.
    is_followed: bool = False
    # Its packets are too few to be scored as they come.
    is_sparse: bool = False
    penalty: float = 0.0

    @property
    def length(self) -> float:
        """Of the likeliest window in which one queue does it all."""
        ways = [way for way in self.ways if way.exponent < math.inf]
        return min(ways, key=lambda way: way.exponent).length if ways else 0.0

    @property
    def bound(self) -> float:
        """An exponent that the event cannot be far below, guesses included."""
        return min([self.exponent, *(way.exponent for way in self.ways)])

    @cached_property
    def exponent(self) -> float:
        spread = (self.penalty + spread.exponent() for spread in self.spreads)
        known = [way.exponent for way in self.ways if not way.is_guess]
        return min([*spread, *known], default=math.inf)


def strata(queues: Queues, observable: Observable) -> list[Stratum]:
    question, scene = observable.question, queues.scene
    if question.kind == "tail":
        return [_tail(queues, observable)]
    if question.kind == "paused":
        return [_paused(queues, observable.nodes[0])]
    of_flows = _loss if question.kind == "loss" else _delay
    alike: dict[object, list[int]] = {}
    for index in observable.flows:
        source = scene.sources[index]
        alike.setdefault((source.path, source.priority, scene.laws[index]), []).append(index)
    if question.kind == "loss" or observable.node is not None:
        whole = of_flows(queues, observable, observable.flows)
        is_regular = any(
            untilted(scene, schedule.tilts, Periodic).total() > 1
            for way in sorted(whole.ways, key=lambda way: way.exponent)[:1]
            for schedule in way.schedules(1.0)
        )
        if not (_is_sparse(queues, whole) or (is_regular and len(alike) <= _MOST_FOLLOWED)):
            return [whole]
    found = [of_flows(queues, observable, flows) for flows in alike.values()]
    return [replace(it, is_followed=True, is_sparse=_is_sparse(queues, it)) for it in found]


def tilted_rate(queues: Queues, way: Way, flows: list[int]) -> float:
    """The packets per time of some sources, in the likeliest window of a way."""
    scene, part, rate = queues.scene, way.parts[0], 0.0
    pulses = part.queue.pulses(part.level, part.queue.best(part.level, part.shortest)[1])
    known: dict[object, float] = {}
    for index in flows:
        law = scene.laws[index]
        if index not in pulses or isinstance(law, Periodic):
            rate += scene.sources[index].mean_rate
            continue
        tilt = pulses[index][-1][2:]
        if (law, tilt) not in known:
            known[law, tilt] = law.tilted_rate(*tilt, way.length)
        rate += scene.amounts[index] * known[law, tilt]
    return rate


def _is_sparse(queues: Queues, stratum: Stratum) -> bool:
    best = min(stratum.ways, key=lambda way: way.exponent, default=None)
    if best is None or not math.isfinite(best.exponent):
        return bool(stratum.spreads)
    visitors = queues.scene.visits[best.parts[0].queue.at]
    flows = [index for index in stratum.flows if index in visitors]
    # The exponent changes by 1 in about the window over the exponent.
    at_level = 2 * best.length / max(best.exponent - best.penalty, 1)
    return len(flows) < len(visitors) and tilted_rate(queues, best, flows) * at_level < _SPARSE


def _own_level(queue: Queue, level: float) -> float:
    """A queue is at a level when it is about half a packet short of it in work."""
    packet = 1.0 if queue.unit is Unit.JOBS else queue.scene.mean_sizes[queue.at]
    return max(level - packet / 2, packet / 4)


def _room(queues: Queues, at: int, unit: Unit) -> float:
    scene = queues.scene
    return scene.room(at) / (scene.mean_sizes[at] if unit is Unit.JOBS else 1)


def _together(queues: Queues, spread: Spread, stratum: Stratum) -> list[Way]:
    """The ways of a level that is shared, with those in which one queue holds all that it can."""
    ways, is_whole = spread.ways()
    if not is_whole:
        stratum.spreads.append(spread)
        ways = [way for way in ways if len(way.parts) == 1]
    for term in spread.terms[: 1 if spread.needs_first else None]:
        if term.whole <= term.room * (1 + 1e-9):
            ways += ways_to(queues, term.queue.at, term.queue.unit, term.whole)[1:]
    return ways


def _tail(queues: Queues, observable: Observable) -> Stratum:
    question, stratum = observable.question, Stratum([])
    unit = Unit.JOBS if question.backlog is None else Unit.SIZE
    nodes = [at for at in observable.nodes if queues.scene.visits[at]]
    level = _own_level(queues.get(nodes[0], unit), question.backlog or question.level)
    if len(nodes) == 1:
        stratum.ways = ways_to(queues, nodes[0], unit, level)
    else:
        terms = [Term(queues.get(at, unit), level, _room(queues, at, unit)) for at in nodes]
        stratum.ways = _together(queues, Spread(terms), stratum)
    return stratum


def _paused(queues: Queues, at: int) -> Stratum:
    scene, stratum = queues.scene, Stratum([])
    for pause in scene.network.pauses:
        if pause.node == at and scene.visits[pause.watch]:
            level = _own_level(queues.get(pause.watch, Unit.SIZE), pause.xoff)
            lasts = 2 * pause.delay + 2 * (pause.xoff - pause.xon) / scene.speeds[pause.watch]
            for way in ways_to(queues, pause.watch, Unit.SIZE, level):
                stratum.ways.append(replace(way, wait=pause.delay + lasts, lag=-pause.delay))
    return stratum


def _penalty(observable: Observable, flows: list[int]) -> float:
    return -math.log(sum(map(observable.rate_of, flows)) / observable.rate)


def _mean_lag(queues: Queues, flows: list[int], at: int) -> float:
    scene = queues.scene
    rates = [scene.sources[index].mean_rate for index in flows]
    lags = [scene.lag(index, at) for index in flows]
    return sum(rate * lag for rate, lag in zip(rates, lags, strict=True)) / sum(rates)


def _loss(queues: Queues, observable: Observable, flows: list[int]) -> Stratum:
    scene, stratum = queues.scene, Stratum(flows, penalty=_penalty(observable, flows))
    for at in observable.nodes or scene.used:
        if not (ours := [index for index in flows if index in scene.visits[at]]):
            continue
        node, ways = scene.network.nodes[at], []
        for unit, limit in ((Unit.SIZE, node.buffer), (Unit.JOBS, node.capacity)):
            if limit is not None:
                level = _own_level(queues.get(at, unit), limit + (unit is Unit.JOBS))
                ways += ways_to(queues, at, unit, level)
        for pool in (pool for pool in scene.network.pools if at in pool.nodes):
            unit = Unit.JOBS if pool.buffer is None else Unit.SIZE
            size = float(pool.buffer or pool.capacity or 0)
            # A packet is refused once own / α + all that the pool holds reach its size.
            own = size * pool.alpha / (1 + pool.alpha) if pool.alpha else size
            terms = [
                Term(queues.get(it, unit), own if it == at else size, _room(queues, it, unit))
                for it in (at, *(it for it in pool.nodes if it != at and scene.visits[it]))
            ]
            ways += _together(queues, Spread(terms, needs_first=bool(pool.alpha)), stratum)
        penalty, lag = _penalty(observable, ours), _mean_lag(queues, ours, at)
        stratum.ways += [replace(way, penalty=penalty, lag=lag) for way in ways]
    return stratum


def _delay(queues: Queues, observable: Observable, flows: list[int]) -> Stratum:
    scene, stratum = queues.scene, Stratum(flows, penalty=_penalty(observable, flows))
    hops = observable.hops(flows[0])
    is_fifo = all(scene.network.nodes[at].discipline == "fifo" for at in hops)
    by_priority: dict[int, list[int]] = {}
    for index in flows:
        by_priority.setdefault(0 if is_fifo else scene.sources[index].priority, []).append(index)
    for priority, ours in by_priority.items():
        level, terms = _wait_needed(queues, observable, ours, priority), []
        for hop, at in enumerate(hops):
            lag = _mean_lag(queues, ours, at) if len(hops) == 1 else scene.lag_of_hop(ours[0], hop)
            terms.append(Term(queues.get(at, Unit.TIME, priority), level, lag=lag))
            if is_fifo and at not in scene.services and not scene.network.nodes[at].pause:
                terms[-1] = terms[-1]._replace(room=scene.room(at) / scene.speeds[at])
            wait = level + scene.largest_sizes[at] / scene.speeds[at] * (at not in scene.services)
            wait *= not observable.is_known_on_arrival
            penalty = _penalty(observable, ours)
            if len(hops) == 1 or level <= terms[-1].room:
                ways = ways_to(queues, at, Unit.TIME, level, priority)
                stratum.ways += [replace(way, penalty=penalty, wait=wait, lag=lag) for way in ways]
        if len(hops) > 1:
            stratum.spreads.append(Spread(terms, source=ours[0]))
    return stratum


def _wait_needed(queues: Queues, observable: Observable, flows: list[int], priority: int) -> float:
    """A late packet tends to be large, since it then takes longer to send at every hop."""
    scene, hops = observable.scene, observable.hops(flows[0])
    exceeds, floor = observable.question.exceeds, min(map(scene.service_time, hops)) / 4
    rough = max(exceeds - observable.flight(flows[0]), floor)
    slope = min(queues.get(at, Unit.TIME, priority).slope(rough) for at in hops)
    least = 0.0
    for index in {scene.laws[index]: index for index in flows}.values():
        sizes = scene.laws[index].sizes
        times = np.array([observable.least_time(index, size) for size in sizes.values])
        # A size that makes it late by itself gains no more.
        times = times.clip(max=exceeds)
        odds = np.exp(slope * (times - times[-1])) * sizes.probabilities
        least = max(least, float(odds @ times / odds.sum()))
    return max(exceeds - least, floor)
