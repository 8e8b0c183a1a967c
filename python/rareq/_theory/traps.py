"""Looks for traps where no solve or simulation goes by itself, and measures how long they hold.

A *probe* is a plain run from a large backlog, with the rules that watch it on. If the network
does not drain, the time that it needs is solved for, on a box of states that holds the trap.
"""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from rareq._compiled.chain.structure import Network
from rareq._core import Control, TooLarge, solve
from rareq._theory import excursions, widening
from rareq._theory.region import Region

# A probe takes this many steps, and so many more for each job of its backlog and each node:
# enough to drain a queue at a load of 0.98.
_LEAST_STEPS, _STEPS_PER_JOB = 20_000, 100
# All probes together take about a fifth of a second at most.
_MOST_STEPS = 6_000_000
# With more nodes that can hold a trap, only the first are probed alone, and no pairs.
_MOST_ALONE, _MOST_PAIRED = 12, 5
# A box reaches to queue lengths of this cost, where they hold no trap.
_BOX_COST = 16.0
# A trap that the formulas put below e to this power is not worth a solve of its own.
_SHALLOW = 12.0


class Probing(NamedTuple):
    # The longest time that a probe ran.
    time: float
    # The backlogs that were tried, by node.
    backlogs: dict[int, int]
    # Each node's greatest length in the probes that did not drain; empty if all did.
    caught: list[int]


def probe(network: Network, control: Control) -> Probing:
    """Gives a backlog to each node that can hold a trap, to pairs of them, and to all."""
    backlogs = {at: _backlog(network, at) for at in excursions.watched_nodes(network)}
    if not backlogs:
        return Probing(0.0, {}, [])
    groups = list(dict.fromkeys(_groups(sorted(backlogs))))
    most = _MOST_STEPS // (len(groups) + 1)
    empty = {"lengths": [0] * network.size, "nodes": [], "floor": -1}
    steps = min(_LEAST_STEPS * network.size, most)
    usual = solve.drain(network.chain, empty | {"steps": steps}, 0, control)["means"]
    time, caught = 0.0, []
    for number, nodes in enumerate(groups, 1):
        lengths = [
            backlogs[at] * (at in nodes) if at in backlogs else 0 for at in range(network.size)
        ]
        steps = min(_LEAST_STEPS + _STEPS_PER_JOB * network.size * sum(lengths), most)
        floor = math.ceil(sum(usual[at] for at in nodes))
        run = {"lengths": lengths, "nodes": nodes, "floor": floor, "steps": steps}
        seen = solve.drain(network.chain, run, number, control)
        time = max(time, seen["time"])
        caught += [] if seen["has_drained"] else [seen["peaks"]]
    return Probing(time, backlogs, np.max(caught, axis=0).tolist() if caught else [])


def _groups(nodes: list[int]) -> Iterator[tuple[int, ...]]:
    yield from ((at,) for at in nodes[:_MOST_ALONE])
    yield from combinations(nodes, 2) if len(nodes) <= _MOST_PAIRED else ()
    yield tuple(nodes)


def _backlog(network: Network, at: int) -> int:
    """Well past every length at which the node, or a rule that watches it, changes its ways."""
    thresholds = (rule.threshold for rule in network.rules if rule.watch == at)
    last = max([excursions.last_bend(network, at), *thresholds])
    return int(min(1.5 * last + 20, network.ceilings[at]))


class Absence(NamedTuple):
    # The logarithm of the time for which a walk that has left a region may stay away.
    log_time: float
    # The lengths that it is away from, if they are those of a trap; else zeros.
    home: list[int]


def absence(network: Network, control: Control, budget: float, *, may_move: bool) -> Absence:
    """Where a trap holds most of the long run, and home `may_move` there, absences are shorter.

    Raises `TooLarge` for a trap whose depth neither a solve within `budget` multiply-adds nor
    the formulas can tell.
    """
    found, depth = probe(network, control), excursions.trap_depth(network)
    ordinary, home = excursions.log_spell(network), [0] * network.size
    probed = math.log(excursions.MARGIN * found.time) if found.time else -math.inf
    if found.caught or depth > _SHALLOW:
        region = Region.guess(network, home).with_budget(_BOX_COST)
        box = _box(region, found)
        if solved := _reflected(box, region.common, control, budget / 2):
            if may_move and found.caught:
                modes = [int(np.argmax(each)) for each in solved["surveys"][0]["profiles"]]
                moved = _reflected(box, modes, control, budget / 2)
                if moved and moved["longest"] + _SHALLOW < solved["longest"]:
                    solved, home = moved, modes
            if math.isfinite(longest := math.log(excursions.MARGIN) + solved["longest"]):
                return Absence(max(ordinary, probed, longest), home)
        is_hidden = any(map(int.__gt__, found.caught, region.reaches))
        if is_hidden and ordinary + depth < probed:
            raise TooLarge("long queues can keep themselves long here, for too long to bound")
    return Absence(max(ordinary + depth, probed), home)


def _box(region: Region, found: Probing) -> Region:
    """The usual lengths, and all that the probes have seen."""
    network, sides = region.network, region.reaches
    for at, peak in enumerate(found.caught):
        sides[at] = max(sides[at], 2 * peak)
    for at, backlog in found.backlogs.items():
        # A probe may have been on its way to a deeper trap at the ceiling.
        is_whole = found.caught and network.ceilings[at] < math.inf
        sides[at] = int(network.ceilings[at]) if is_whole else max(sides[at], backlog)
    return region.cut_at(sides)


def _reflected(
    box: Region, common: list[int], control: Control, budget: float
) -> dict[str, Any] | None:
    """The long run when no step leaves the box; None where that cannot be solved."""
    if (work := widening.work(box)) > budget:
        return None
    kernel = box.kernel(2 * math.exp(box.log_size()) * budget / work) | {"reflects": True}
    try:
        return widening.stationary(box.network, common, kernel, control)
    except (TooLarge, ArithmeticError):
        return None
