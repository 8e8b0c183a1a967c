"""Traffic that parts at one node, and meets again at a queue that matters after unequal delays.

In truth its parts left that node at different times, so each met only the usual traffic there.
With the delays left out they would leave together, and their surges would smooth each other.
A surge of load x at a node of load ρ leaves about s · x / (1 − ρ′) stored there, where ρ′ is the
raised load and s the node's scale of backlog. Each unit stored takes θ from the log probability.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from rareq._methods.windows.exponents import Queues, Unit
from rareq._methods.windows.strata import Stratum
from rareq._methods.windows.ways import Part, in_size

# Ways and paths whose exponent is this far above the least do not matter.
_MATTERS = 5.0
_SATURATED = 0.97


class Reunion(NamedTuple):
    # What leaving the delays out would change in the log probability.
    effect: float
    # The least difference between the delays, in windows; and the nodes that make them.
    mismatch: float
    nodes: set[int]


def reunions(queues: Queues, strata: list[Stratum]) -> list[Reunion]:
    least, parts = min(stratum.exponent for stratum in strata), dict[int, Part]()
    for stratum in (stratum for stratum in strata if stratum.exponent < least + _MATTERS):
        for way in stratum.ways:
            if way.exponent < least + 2 * _MATTERS:
                parts.setdefault(way.parts[0].queue.at, way.parts[0])
    return [reunion for part in parts.values() for reunion in _at(queues, part)]


def _at(queues: Queues, part: Part) -> Iterator[Reunion]:
    scene, target = queues.scene, part.queue.at
    # By upstream node and delay from there: the load that it has there, and the nodes between.
    routes: dict[int, dict[float, tuple[float, set[int]]]] = {}
    for index in scene.visits[target]:
        path = scene.sources[index].path
        before = path[: path.index(target)]
        for hop, at in enumerate(before):
            delay = sum(
                scene.network.nodes[it].delay - scene.delays[it] for it in before[hop + 1 :]
            )
            load, nodes = routes.setdefault(at, {}).get(delay, (0.0, set()))
            own = scene.work_rate(index, at) / scene.speeds[at]
            routes[at][delay] = load + own, nodes | set(before[hop + 1 :])
    size, drained = in_size(part.queue, part.level), in_size(queues.get(target, Unit.TIME), 1.0)
    theta = part.queue.slope(part.level) * part.level / size
    gain = (1 + size / (drained * part.length)) / float(scene.network.loads[target])
    for at, found in routes.items():
        if len(found) < 2:
            continue
        usual = min(float(scene.network.loads[at]), _SATURATED)
        loads = [load for load, _ in found.values()]
        own_slope = queues.get(at, Unit.SIZE, is_limited=False).slope(size)
        together, *apart = (
            gain * load / (1 - min(usual + (gain - 1) * load, _SATURATED))
            for load in (sum(loads), *loads)
        )
        effect = theta * (1 - usual) / max(own_slope, 1e-300) * (together - sum(apart))
        if usual + (gain - 1) * sum(loads) >= _SATURATED:
            # The lesser parts would find no room at all.
            effect = max(effect, theta * drained * part.length * (sum(loads) - max(loads)))
        mismatch = min(high - low for low, high in pairwise(sorted(found)))
        nodes = set[int]().union(*(nodes for _, nodes in found.values()))
        # Sums of equal delays may differ by rounding.
        if max(found) - min(found) > 1e-9 * max(found):
            yield Reunion(
                effect, max(mismatch, 0.1 * (max(found) - min(found))) / part.length, nodes
            )
