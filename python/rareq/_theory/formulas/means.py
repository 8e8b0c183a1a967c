"""The mean sojourn, by Little's law, where each node's mean length has a formula.

That is so for the nodes of a Kelly network, and for single servers and links that stand alone
without a limit, with any law and strict priorities (Cobham, 1954).
"""

import math
from collections import defaultdict
from functools import partial

from rareq._compiled.features import F
from rareq._core import Control
from rareq._theory.formulas import birth_death
from rareq._theory.formulas.birth_death import Chain, Law
from rareq._theory.formulas.logs import Bounds, Formula
from rareq._theory.formulas.queue import KELLY, LAWS, Queue, Queues

_SINGLE = frozenset({F.LINKS, F.DELAY, F.PRIORITY, *LAWS})
SERVES = KELLY | _SINGLE | {F.ASKS_MEAN_SOJOURN}


def find(queues: Queues) -> Formula | None:
    used = [queue for queue in queues.all if queue.rate]
    others = [queue for queue in used if not queue.is_kelly]
    for queue in others:
        is_last = not queues.network.successors[queue.at]
        if not (is_last and queue.features <= _SINGLE and queues.stands_alone(queue)):
            return None
    if any(q.is_kelly and Chain(q, q.rate).top(0) > birth_death.LONGEST for q in used):
        return None
    name = "pollaczek_khinchine" if others else "product_form"
    return Formula(name, partial(_evaluate, queues, used))


def _evaluate(queues: Queues, used: list[Queue], control: Control) -> Bounds:
    jobs = terms = 0.0
    for queue in used:
        control.check()
        if queue.is_kelly:
            law = Law(Chain(queue, queue.rate))
            length, growth = math.exp(law.log_mean(law.lengths)), law.terms
        else:
            length, growth = _single_server(queue)
        jobs += length + queue.rate * queue.node.delay
        terms = max(terms, queues.rounding(queue, growth))
    return Bounds.rounded(math.log(jobs / queues.arrival_rate), terms)


def _single_server(queue: Queue) -> tuple[float, float]:
    """The mean length, and 1 / (1 − load)."""
    service = queue.service()
    residual = queue.rate * service.mean**2 * (1 + service.scv) / 2
    classes = defaultdict(list)
    for stream in queue.streams:
        classes[0 if queue.is_fifo else stream.priority].append(stream)
    waiting, free = 0.0, 1.0
    for _, streams in sorted(classes.items()):
        rate = math.fsum(stream.rate for stream in streams)
        before, free = free, free - rate * queue.service(streams).mean
        waiting += rate * residual / (before * free)
    return waiting + queue.rate * service.mean, 1 / free
