"""Networks with a product form: Jackson's, and Kelly's with flows (see `queue`)."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial

import numpy as np

from rareq._arrays import Array
from rareq._compiled.features import F
from rareq._core import Control, jackson
from rareq._theory import product_form
from rareq._theory.formulas import birth_death
from rareq._theory.formulas.birth_death import Chain, Law
from rareq._theory.formulas.logs import Bounds, Formula, log_sum, log_tails
from rareq._theory.formulas.queue import KELLY, Queue, Queues
from rareq._theory.formulas.times import Phases

SERVES = KELLY | {F.ASKS_TAIL, F.ASKS_TIME_BETWEEN_OVERFLOWS, F.ASKS_DELAY}
_NEGLIGIBLE = 1e-13
# A convolution of any laws costs the square of the level for each node.
_MOST_TERMS = 3e7
# A path's tail costs the fourth power of its nodes, so these bound it to about a second.
_MOST_PATHS, _MOST_HOPS = 200, 100


def find(queues: Queues) -> Formula | None:
    question = queues.question
    if question.kind == "delay":
        paths = _paths(queues)
        return Formula("product_form", partial(_delay, queues, paths)) if paths else None
    if not queues.are_kelly(question.targets):
        return None
    used = [queues.all[at] for at in product_form.in_use(queues.problem, question.targets)]
    if not used:
        return None
    if all(queue.is_exponential and queue.features <= {F.SERVERS, F.DELAY} for queue in used):
        return Formula("product_form", partial(_by_stations, queues, used))
    longest = max(Chain(queue, queue.rate).top(question.level) for queue in used)
    if (len(used) - 1) * question.level**2 > _MOST_TERMS or longest > birth_death.LONGEST:
        return None
    return Formula("product_form", partial(_by_convolution, queues, used))


def _log_entry_rate(queues: Queues) -> float:
    """Of the steps up of the targets' sum. A job on its way between two of them is in neither."""
    network, targets = queues.network, queues.question.targets
    flows = product_form.flows(queues.problem, targets)
    is_away = [bool(network.nodes[at].delay) for at in targets] + [True]
    return math.log(flows[is_away, :-1].sum())


def _by_stations(queues: Queues, used: list[Queue], control: Control) -> Bounds:
    question, nodes = queues.question, [queue.at for queue in used]
    if question.kind == "tail":
        log = _tail(queues, nodes, control)
    else:
        law = _sum_law(queues, nodes, question.level - 1, control)
        log = -float(law[-1]) - _log_entry_rate(queues)
    slack = 1 - float(queues.network.loads[nodes].max())
    # A node's law is a running sum, with a term for each server and about as large.
    running = sum(queue.servers**2 for queue in used) / 32
    return Bounds.rounded(log, queues.rounding(used[0], question.level + 1 / slack) + running)


def _sum_law(queues: Queues, nodes: list[int], most: int, control: Control) -> Array:
    """The law of the nodes' sum, up to `most`.

    A convolution rounds at each step in proportion to its logarithms. Scaling every load by θ
    scales the law at k by θ^k, so it is done with the heaviest load near 1, where they are small.
    """
    tilt = max(most / (most + 1) / queues.network.loads[nodes].max(), 1)
    stations = product_form.stations(queues.problem, nodes)
    tilted = [station | {"offered": tilt * station["offered"]} for station in stations]
    law = np.array(jackson.log_sum_law(tilted, most, control))
    empty = product_form.log_length_law(queues.problem, nodes, 0, control)[0]
    logs: Array = law + (empty - law[0]) - math.log(tilt) * np.arange(most + 1)
    return logs


def _tail(queues: Queues, nodes: list[int], control: Control) -> float:
    """Sums the law beyond the level. It is log-concave, so its ratios fall towards the
    largest load, and what is left of the sum lies between two geometric series."""
    level, heaviest = queues.question.level, float(queues.network.loads[nodes].max())
    extra = 64
    while True:
        law = _sum_law(queues, nodes, level + extra, control)
        if (below := log_sum(law[:level])) < math.log(0.9):
            return math.log1p(-math.exp(below))
        found, ratio = log_sum(law[level:]), math.exp(law[-1] - law[-2])
        least, most = (r / (1 - r) if r < 1 else math.inf for r in (heaviest, ratio))
        last = math.exp(law[-1] - found)
        if ratio < 1 and last * (most - least) < _NEGLIGIBLE:
            return found + math.log1p(last * least)
        extra *= 4


def _by_convolution(queues: Queues, used: list[Queue], control: Control) -> Bounds:
    """Each law is kept below the level, with one last entry for all the rest."""
    level, terms = queues.question.level, 0.0
    total = None
    for queue in used:
        law = Law(Chain(queue, queue.rate), level)
        own, terms = np.append(law.logs[:level], log_sum(law.logs[level:])), terms + law.terms
        if total is not None:
            control.check()
            below = [log_sum(total[: k + 1] + own[k::-1]) for k in range(level)]
            own = np.array([*below, log_sum(total + log_tails(own)[::-1])])
        total = own
    assert total is not None, "some node is in use"
    is_tail = queues.question.kind == "tail"
    log = float(total[-1]) if is_tail else -float(total[-2]) - _log_entry_rate(queues)
    return Bounds.rounded(log, queues.rounding(used[0], terms + len(used) * level * abs(log)))


_Path = tuple[float, Sequence[int]]


def _paths(queues: Queues) -> list[_Path] | None:
    """The ways of the jobs that are asked about, each with its rate, if all have a formula."""
    network, question = queues.network, queues.question
    paths: dict[tuple[int, ...], float] = {}
    if question.targets:
        paths[question.targets] = queues.all[question.targets[0]].rate
    else:
        sources = [network.sources[flow] for flow in question.flows] or network.sources
        ways = (
            way
            for s in sources
            for way in (
                _routes(queues, s.path, s.mean_rate) if s.is_routed else [(s.mean_rate, s.path)]
            )
        )
        for rate, path in ways:
            if len(paths) > _MOST_PATHS or len(set(path)) < len(path) or len(path) > _MOST_HOPS:
                return None
            paths[path] = paths.get(path, 0.0) + rate
    nodes = {at for path in paths for at in path}
    if not queues.are_kelly(nodes):
        return None
    if any(not queues.all[at].is_exponential or network.nodes[at].speeds for at in nodes):
        return None
    detours = cache(lambda at, to: network.downstream(list(network.successors[at] - {to})))
    if not all(len(path) == 1 or _is_overtake_free(queues, path, detours) for path in paths):
        return None
    return [(rate, path) for path, rate in paths.items() if rate]


def _routes(
    queues: Queues, path: tuple[int, ...], rate: float
) -> Iterator[tuple[float, tuple[int, ...]]]:
    """The ways on from `path`. One that returns to a node, or is too long, ends there."""
    network = queues.network
    if path[-1] in path[:-1] or len(path) > _MOST_HOPS:
        yield rate, path
        return
    if leaving := float(network.exits[path[-1]]):
        yield rate * leaving, path
    for to, share in network.routes[path[-1]]:
        yield from _routes(queues, (*path, to), rate * share)


def _is_overtake_free(
    queues: Queues, path: Sequence[int], detours: Callable[[int, int | None], set[int]]
) -> bool:
    """Then a job's stays are independent (Walrand and Varaiya, 1980); only the first and the
    last node may have several servers. Its waits alone are not independent. `detours` gives
    what a node's jobs can reach if they do not go to the next."""
    network = queues.network
    if queues.question.wait_only or any(network.servers[at] > 1 for at in path[1:-1]):
        return False
    hops = zip(path, (*path[1:], None), strict=True)
    return all(detours(at, following).isdisjoint(path) for at, following in hops)


def _delay(queues: Queues, paths: list[_Path], control: Control) -> Bounds:
    total = math.fsum(rate for rate, _ in paths)
    parts = []
    for rate, path in paths:
        control.check()
        parts.append((rate / total, _path_tail(queues, [queues.all[at] for at in path])))
    return Bounds.sum(parts)


def _path_tail(queues: Queues, path: list[Queue]) -> Bounds:
    """A stay is a service, after an exponential wait with Erlang's chance of waiting. With one
    server the two add up to one exponential time."""
    question = queues.question
    time, terms = question.exceeds, 0.0
    # The chance that each stage is not skipped, and its rate.
    stages: list[tuple[float, float]] = []
    for queue in path:
        time -= question.exceeds - queues.time_at(queue)
        rate = float(queue.node.service_rate or 0)
        speed = queue.servers * rate
        if queue.never_queues:
            if question.wait_only:
                return Bounds.rounded(-math.inf, 0)
            stages.append((1.0, rate))
            continue
        law = Law(Chain(queue, queue.rate))
        log_waits, terms = log_sum(law.logs[queue.servers :]), terms + law.terms + speed * abs(time)
        if question.wait_only:
            log = log_waits - (speed - queue.rate) * time
            return Bounds.rounded(log, queues.rounding(queue, terms))
        if queue.servers == 1:
            stages.append((1.0, speed - queue.rate))
        else:
            stages += [(math.exp(log_waits), speed - queue.rate), (1.0, rate)]
    # Row 0 is the start; row k + 1 has where a job goes when it ends stage k.
    onward = np.zeros((len(stages) + 1, len(stages)))
    for k, (chance, _) in reversed(list(enumerate(stages))):
        onward[k] = (1 - chance) * onward[k + 1]
        onward[k, k] = chance
    rates = np.array([rate for _, rate in stages])
    tail = Phases(onward[0], rates[:, None] * onward[1:] - np.diag(rates)).log_tail(time)
    slack = Bounds.rounded(0.0, queues.rounding(path[0], terms)).high
    return Bounds(tail.value, tail.low - slack, tail.high + slack)
