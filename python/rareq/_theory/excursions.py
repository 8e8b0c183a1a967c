"""How long a walk that has left the region may stay away.

A solve takes that time to be like those inside the region, and so cannot see what makes it
far longer: a phase that is rare but lasts, or a *trap*, where long queues keep rules on that
keep those queues long. However seldom a trap is entered, it may hold nearly all of the long
run. The estimates here are meant to be too high, which only widens the region.
"""

import math
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rareq._arrays import Array
from rareq._compiled.chain.stations import Station
from rareq._compiled.chain.structure import Network
from rareq._compiled.network import Rule

# A backlog may take this many times longer to clear than the spell that caused it.
MARGIN = 30.0
# The load of a node that is stopped counts as this; how long that lasts is up to another node.
_STOPPED = 1e3
# In a larger network one bound on the flows serves for all bands, which is quicker.
_MOST_EXACT_NODES = 40
_LONGEST = 1_000_000


class _Band(NamedTuple):
    """Lengths of a watched node between which no rule that watches it goes off."""

    first: int
    # The load at each length: the least that is sure, that with only those rules on, and that
    # with all on that can last. The last holds for `further` more lengths.
    sure: Array
    load: Array
    worst: Array
    further: float


def log_spell(network: Network) -> float:
    """The logarithm of that time, where there is no trap."""
    service = max((_service_time(network.nodes[at]) for at in network.fed), default=1.0)
    return math.log(MARGIN * max(service, source_memory(network)))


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


def watched_nodes(network: Network) -> list[int]:
    """Those whose length can make a node slower or faster than a shorter one would."""
    watched = {rule.watch for rule in network.rules if _can_trip(network, rule)}
    for at in network.fed:
        if any(later < earlier for earlier, later in pairwise(network.nodes[at].speeds)):
            watched.add(at)
    return sorted(watched)


def last_bend(network: Network, at: int) -> int:
    """A length from which the node serves no faster, or surely faster than it is fed."""
    node, last = network.nodes[at], max(network.nodes[at].servers, len(network.nodes[at].speeds))
    if node.has_infinite_servers or node.abandon_rate:
        flow = 2 * network.offered(network.speeds[1], network.speeds[1])[at]
        rates = (node.service_rate, *(rule.service_rate for rule in node.rules))
        slowest = min(filter(None, rates)) * node.full_effort / node.servers
        last = flow / slowest if node.has_infinite_servers else last + flow / node.abandon_rate
    return int(min(last + 1, network.ceilings[at], _LONGEST))


def trap_depth(network: Network) -> float:
    """The logarithm of the factor by which traps may prolong an absence."""
    rules = [rule for rule in network.rules if _can_trip(network, rule)]
    lasting = {(rule.watch, rule.resume + 1) for rule in rules}
    firsts = {at: {0} for at in watched_nodes(network)}
    for watch, length in lasting:
        firsts[watch].add(length)
    is_large = network.size > _MOST_EXACT_NODES
    flows = network.offered(network.speeds[1], network.speeds[1]) if is_large and firsts else None
    # A rule lasts only if the node that it watches is overloaded at a length that keeps it on.
    for _ in range(_MOST_EXACT_NODES if not is_large else 2):
        bands = {at: _bands(network, at, sorted(own), lasting, flows) for at, own in firsts.items()}
        kept = {
            (at, length)
            for at, length in lasting
            if any(band.worst.max() >= 1 for band in bands[at] if band.first >= length)
        }
        if kept == lasting:
            break
        lasting = kept
    # A service in stages varies less, which makes an overloaded queue harder to drain.
    services = (node.service for node in network.nodes)
    stages = max(s.phases if np.any(s.switch_rates) else 1 for s in services)
    return sum(_own_depth(own, stages) for own in bands.values())


def _can_trip(network: Network, rule: Rule) -> bool:
    return rule.watch in network.fed and 0 < rule.threshold <= network.ceilings[rule.watch]


def _own_depth(bands: list[_Band], stages: int) -> float:
    """As for a birth-and-death chain, whose way down against a load ρ costs ρ a step."""
    uphill, dawdling, least, drains = 0.0, 1.0, math.inf, False
    for band in bands:
        lows = np.minimum(least, np.minimum.accumulate(band.load))
        # Until the queue can drain, it is long in ordinary times, which a solve sees.
        hidden = (drains | np.logical_or.accumulate(band.sure < 1)) & (band.worst > lows)
        least, drains = float(lows[-1]), drains or bool((band.sure < 1).any())
        if not hidden.any():
            continue
        steps = np.log(np.clip(band.worst, 1, _STOPPED)) * hidden
        is_endless = band.further == math.inf
        if is_endless and band.worst[-1] >= 1:
            # Another node's backlog is what overloads it, and that has a depth of its own.
            steps = np.log(np.clip(band.load, 1, _STOPPED)) * hidden
        uphill += stages * float(steps.sum() + (0 if is_endless else band.further * steps[-1]))
        load = band.load[-1] if is_endless and band.worst[-1] >= 1 else band.worst[-1]
        reach = min(len(steps) + band.further, 1 / max(abs(1 - float(load)), 1e-15))
        dawdling = max(dawdling, reach**2)
    return uphill + math.log(dawdling)


def _bands(
    network: Network, at: int, firsts: list[int], lasting: set[tuple[int, int]], flows: Array | None
) -> list[_Band]:
    node, bend, bands = network.nodes[at], last_bend(network, at), []
    for first, end in pairwise([*firsts, network.ceilings[at] + 1]):
        lowest = max(int(first), 1)
        lengths = np.arange(lowest, max(int(min(bend + 1, end)), lowest + 1))
        leaving = node.abandon_rate * np.maximum(lengths - node.servers, 0)
        loads = []
        for optional in (set[tuple[int, int]](), lasting):
            rates = partial(_rates, network, at, first, optional)
            if flows is None:
                most = np.array([each.most_effort * max(rates(each)) for each in network.nodes])
                flow = network.offered(np.where(np.arange(network.size) == at, np.inf, most), most)
            offered = float((flow if flows is None else flows)[at])
            served = min(rates(node)) * node.effort(lengths) + leaving
            loads.append(offered / np.maximum(served, offered / _STOPPED**2 or 1))
        fastest = max([node.service_rate, *(rule.service_rate for rule in node.rules)])
        sure = network.least_flows[at] / (fastest * node.effort(lengths) + leaving)
        load, worst = loads
        bands.append(_Band(int(first), sure, load, worst, max(end - 1 - lengths[-1], 0)))
    return bands


def _rates(
    network: Network, at: int, length: float, lasting: set[tuple[int, int]], node: Station
) -> list[float]:
    """The rates that a server of `node` can have once the queue `at` has come down to `length`:
    with the rules that are then on, and with each besides that another queue can keep on."""
    on, optional = [], []
    for rule in node.rules:
        is_held = rule.watch == at and rule.resume < length and _can_trip(network, rule)
        if is_held or not rule.threshold:
            on.append(rule.service_rate)
        elif rule.watch != at and (rule.watch, rule.resume + 1) in lasting:
            optional.append(rule.service_rate)
    return [min(on, default=node.service_rate), *(min([*on, rate]) for rate in optional)]
