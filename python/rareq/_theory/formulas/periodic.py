"""N·D/D/1: sources of one period, with uniform phases, at a FIFO node of constant service.

In units of one service, with the period D, the work that M such sources have left exceeds x
with the probability (Roberts and Virtamo, 1991)
    Σ C(M, n) · ((n − x) / D)^n · (1 − (n − x) / D)^(M − n) · (D − M + x) / (D − n + x)
over x < n ≤ M. A packet finds the work of the other sources.
"""

import math
from functools import partial

import numpy as np

from rareq._compiled.features import F
from rareq._core import Control
from rareq._model.arrivals import Periodic
from rareq._theory.formulas.logs import Bounds, Formula, log_products, log_sum
from rareq._theory.formulas.queue import Queues
from rareq._theory.formulas.times import Atoms
from rareq._theory.worst_case import TIE

SERVES = frozenset(
    {
        *(F.PERIODIC, F.LINKS, F.GENERAL_SERVICE, F.BUFFER, F.CAPACITY, F.DELAY, F.PRIORITY),
        *(F.BY_BACKLOG, F.ASKS_TAIL, F.ASKS_DELAY),
    }
)
_MOST_SOURCES = 5_000_000


def find(queues: Queues) -> Formula | None:
    queue = queues.subject(SERVES)
    if not queue or not queue.is_fifo or queues.network.predecessors[queue.at]:
        return None
    processes = (source.arrivals for source in queue.own)
    periods = {each.period if isinstance(each, Periodic) else 0.0 for each in processes}
    service, sources = queue.service(), sum(source.count for source in queue.own)
    if len(periods) > 1 or not isinstance(service, Atoms) or len(service.values) > 1:
        return None
    period = periods.pop() / service.mean
    if not sources < min(period, _MOST_SOURCES) or (queue.places or 0) < sources:
        return None
    if queues.question.kind == "tail":
        work = (queues.level_at(queue) or 0) - 1.0
    else:
        sources -= 1
        work = queues.time_at(queue) / service.mean - (not queues.question.wait_only)
        if abs(work - round(work)) <= TIE * queues.question.exceeds / service.mean:
            work = round(work)
    return Formula("periodic", partial(_log_above, sources, period, work))


def _log_above(sources: int, period: float, work: float, control: Control) -> Bounds:
    if work < 0 or work >= sources:
        return Bounds.rounded(0.0 if work < 0 else -math.inf, 0)
    n = np.arange(1.0, sources + 1)
    ways = log_products(np.log((sources - n + 1) / n))[1:][n > work]
    n = n[n > work]
    share = (n - work) / period
    terms = ways + n * np.log(share) + (sources - n - 1) * np.log1p(-share)
    log = log_sum(terms) + math.log((period - sources + work) / period)
    # The rounding of `work` counts most where few sources are left above it.
    sensitivity = sources * work / (sources - work) + period / (period - sources + work)
    return Bounds.rounded(log, sources * (1 + math.log(period)) + sensitivity)
