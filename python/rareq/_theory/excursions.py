"""How long a walk that has left the region may stay away.

A solve takes that time to be like those inside the region, and so cannot see what makes it
far longer: a phase that is rare but lasts, or a *trap*, where long queues keep rules on that
keep those queues long. However seldom a trap is entered, it may hold nearly all of the long
run. The estimates here are meant to be too high, which only widens the region.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rareq._arrays import Array
from rareq._compiled.chain.stations import Station
from rareq._compiled.chain.structure import Network
from rareq._compiled.network import Rule

# A backlog may take this many times longer to clear than the spell that caused it.
_MARGIN = 30.0
# The load of a node that is stopped counts as this; how long that lasts is up to another node.
_STOPPED = 1e3


class _Band(NamedTuple):
    """Lengths of a watched node between which no rule that watches it goes off."""

    first: int
    width: float
    # Its load with only those rules on, and with all on that can last.
    load: float
    worst: float


def log_absence(network: Network) -> float:
    """The logarithm of that time."""
    service = max(_service_time(network.nodes[at]) for at in network.fed)
    spell = max(service, source_memory(network))
    return math.log(_MARGIN * spell) + trap_depth(network)


def source_memory(network: Network) -> float:
    """The longest mean time that a source needs to get to its commonest phase."""
    longest = 0.0
    for each in (modulation for node in network.nodes for modulation in node.modulations):
        rates, home = each.switch_rates, int(np.argmax(each.law))
        away = np.arange(len(rates)) != home
        longest = max(longest, _longest_stay(rates[away][:, away], rates[away, home]))
    return longest


def _service_time(node: Station) -> float:
    rates = (node.service_rate, *(rule.service_rate for rule in node.rules))
    slowest = min(node.speeds) * min(rate for rate in rates if rate)
    return _longest_stay(node.service.switch_rates, node.service.exit_rates) / slowest


def _longest_stay(rates: Array, exits: Array) -> float:
    """The greatest mean time until a chain exits, by elimination without subtraction."""
    size = len(exits)
    rows = np.column_stack([np.ones(size), exits, rates])
    for last in reversed(range(size)):
        rows[last, : last + 2] /= rows[last, 1 : last + 2].sum()
        rows[:last, : last + 2] += np.outer(rows[:last, last + 2], rows[last, : last + 2])
    times = np.zeros(size)
    for phase in range(size):
        times[phase] = rows[phase, 0] + rows[phase, 2 : phase + 2] @ times[:phase]
    return float(times.max(initial=0))


def trap_depth(network: Network) -> float:
    """The logarithm of the factor by which traps may prolong an absence."""
    rules = (rule for node in network.nodes for rule in node.rules if _can_trip(network, rule))
    lasting = {(rule.watch, rule.resume + 1) for rule in rules}
    watched = sorted({watch for watch, _ in lasting})
    # A rule lasts only if the node that it watches is overloaded at a length that keeps it on.
    while True:
        bands = {at: _bands(network, at, lasting) for at in watched}
        kept = {
            (at, length)
            for at, length in lasting
            if any(band.worst >= 1 for band in bands[at] if band.first >= length)
        }
        if kept == lasting:
            break
        lasting = kept
    # A service in stages varies less, which makes an overloaded queue harder to drain.
    services = (node.service for node in network.nodes)
    stages = max(s.phases if np.any(s.switch_rates) else 1 for s in services)
    return sum(_own_depth(own, stages) for own in bands.values())


def _can_trip(network: Network, rule: Rule) -> bool:
    watch = rule.watch
    return watch in network.fed and 0 < rule.threshold <= network.ceilings[watch]


def _own_depth(bands: list[_Band], stages: int) -> float:
    """As for a birth-and-death chain, whose way down against a load ρ costs ρ a step."""
    uphill, dawdling, least = 0.0, 1.0, math.inf
    for band in bands:
        least = min(least, band.load)
        # Until some band drains the queue, it is long in ordinary times, which a solve sees.
        if least < 1 and band.worst > least:
            if band.width < math.inf and band.worst >= 1:
                uphill += stages * band.width * math.log(min(band.worst, _STOPPED))
            load = band.worst if band.worst < 1 or band.width < math.inf else band.load
            reach = min(band.width, 1 / max(abs(1 - load), 1e-15))
            dawdling = max(dawdling, reach**2)
    return uphill + math.log(dawdling)


def _bands(network: Network, at: int, lasting: set[tuple[int, int]]) -> list[_Band]:
    rules = (rule for node in network.nodes for rule in node.rules if rule.watch == at)
    firsts = sorted({0, *(rule.resume + 1 for rule in rules if _can_trip(network, rule))})
    ends = pairwise([*firsts, network.ceilings[at] + 1])
    return [_Band(int(a), b - a, *_loads(network, at, a, lasting)) for a, b in ends]


def _loads(
    network: Network, at: int, length: float, lasting: set[tuple[int, int]]
) -> tuple[float, float]:
    """The loads of a `_Band`, for a queue that has come down to `length`."""

    def is_on(rule: Rule) -> bool:
        is_held = rule.watch == at and rule.resume < length and _can_trip(network, rule)
        return is_held or not rule.threshold

    def may_be_on(rule: Rule) -> bool:
        return rule.watch != at and (rule.watch, rule.resume + 1) in lasting

    def speeds(node: Station, optional: Callable[[Rule], bool]) -> list[float]:
        """First with the rules that are on, then with each optional one besides."""
        on = [rule.service_rate for rule in node.rules if is_on(rule)]
        others = (min([*on, rule.service_rate]) for rule in filter(optional, node.rules))
        return [node.full_effort * r for r in (min(on, default=node.service_rate), *others)]

    own, loads = speeds(network.nodes[at], may_be_on), []
    for optional, served in ((lambda _: False, own[0]), (may_be_on, min(own))):
        most = np.array([max(speeds(node, optional)) for node in network.nodes])
        limits = np.where(np.arange(network.size) == at, np.inf, most)
        flow = float(network.offered(limits, most)[at])
        loads.append(flow / served if served else math.inf if flow else 0.0)
    return loads[0], loads[1]
