"""The length of an M/G/1 queue, with or without a limit of K places.

Departures see the length k as often as it is passed upwards and downwards:
    π[k] · P(N = 0) = π[0] · P(N ≥ k) + Σ π[j] · P(N ≥ k − j + 1) over 0 < j < k,
where N counts the arrivals in one service. The limit only cuts this law off. What is lost, or lies
beyond a level, is a further sum of positive terms, so no small value comes from a difference.
"""

import math
from functools import partial

import numpy as np

from rareq._arrays import Array
from rareq._compiled.features import F
from rareq._core import Control, TooLarge
from rareq._model import limits
from rareq._theory.formulas import renewal
from rareq._theory.formulas.logs import Bounds, Formula, log_of, log_sum, log_tails
from rareq._theory.formulas.queue import LAWS, Queue, Queues
from rareq._theory.formulas.times import Atoms, Time
from rareq._theory.worst_case import TIE

SERVES = LAWS | {
    *(F.LINKS, F.BUFFER, F.CAPACITY, F.DELAY, F.PRIORITY, F.BY_BACKLOG, F.BY_CAUSE),
    *(F.ASKS_TAIL, F.ASKS_LOSS, F.ASKS_TIME_BETWEEN_OVERFLOWS, F.ASKS_MEAN_SOJOURN, F.ASKS_DELAY),
}
_LONGEST = 5 * limits.LENGTH
# The arrivals in one service are followed this far at most, which a heavy tail needs in full.
_MOST_COUNTS = 20_000


def find(queues: Queues) -> Formula | None:
    question, queue = queues.question, queues.subject(SERVES)
    if not queue or queue.has_returns or not queue.places or question.cause == "abandoned":
        return None
    # A lone Markov queue is left to the solver, which has no limit on the arrivals in a service.
    if queues.network.size == 1 and queues.problem.has_structure:
        return None
    # The order of service does not matter to the length if all jobs are alike.
    if not (queue.is_fifo or queue.size or not queue.node.is_link):
        return None
    level = queues.level_at(queue)
    if question.kind == "delay":
        service = queue.service()
        if not (queue.is_fifo and isinstance(service, Atoms) and len(service.values) == 1):
            return None
        level = math.ceil(question.exceeds / service.mean) + 2
    if level is None or (not level and queue.places == math.inf):
        return None
    if (level if queue.places == math.inf else queue.places) > _LONGEST:
        return None
    return Formula("m_g_1", partial(_evaluate, queues, queue, level))


def at_least(service: Time, rate: float, size: int) -> tuple[float, Array, Array]:
    """ln P(N = 0), and for k up to `size`, ln P(N ≥ k) and ln E max(N − k + 1, 0)."""
    # A remainder too small for a double is far below the terms between `size` and twice that.
    counts = service.counts(rate, 2 * size + 64)
    tails = log_tails(np.append(counts.law, counts.beyond))
    sums = log_tails(np.append(tails, counts.excess))
    return float(counts.law[0]), tails[: size + 1], sums[: size + 1]


class Lengths:
    """`logs` is the law of the length at any moment, up to the limit. Without one, it goes up
    to `level`, where its last entry stands for all the rest."""

    def __init__(self, queue: Queue, level: int, control: Control) -> None:
        service, places = queue.service(), queue.places or 0
        load, top = queue.rate * service.mean, level if places == math.inf else int(places)
        none, tails, sums = _counts(service, queue.rate, top)
        seen = np.append(0.0, renewal.solve(tails[1:] - none, tails[2:] - none, top, control))[:top]
        # The arrivals of a service that find the length at `top`, per departure.
        back = min(top - 1, len(sums) - 2)
        past = log_sum(seen[top - back :] + sums[back + 1 : 1 : -1])
        past = float(np.logaddexp(past, sums[top] if top < len(sums) else -np.inf))
        self.terms = 8.0 * (top + len(tails)) * (4 + load + abs(math.log(load)))
        if places == math.inf:
            self.logs = np.append(seen + math.log1p(-load), past)
            self.terms += 8 / (1 - load)
        else:
            self.logs = np.append(seen, past)
            self.logs -= log_sum(self.logs)


def _counts(service: Time, rate: float, top: int) -> tuple[float, Array, Array]:
    """As `at_least`, up to `top` or to where Chernoff's bound shows that the rest is negligible."""
    size = 64 if service.abscissa else top
    while True:
        if min(size, top) > _MOST_COUNTS:
            raise TooLarge("too many jobs can arrive in one service")
        none, tails, sums = at_least(service, rate, min(size, top) + 1)
        if size >= top:
            return none, tails, sums
        tilt = renewal.decay(tails[2:] - none)
        if tilt < -1 and tilt * size - none < -70:
            return none, tails, sums
        # Under a tilt that is greater by 70 / size, the terms past `size` grow by e^70.
        s = -rate * math.expm1(min(tilt + 70 / size, 700)) or rate * 1e-12
        if s > -service.abscissa:
            with np.errstate(all="ignore"):
                moment = 1 - s * service.residual(np.array([s], dtype=np.complex128))[0].real
            if moment < math.exp(min(none + tilt + 25, 700)) * size / 70:
                return none, tails, sums
        size *= 4


def _evaluate(queues: Queues, queue: Queue, level: int, control: Control) -> Bounds:
    lengths = Lengths(queue, level, control)
    logs, kind = lengths.logs, queues.question.kind
    admitted = 0.0 if queue.places == math.inf else log_sum(logs[:-1])
    if kind == "tail":
        log = log_sum(logs[level:])
    elif kind == "loss":
        log = float(logs[-1]) + queues.log_loss_factor(queue)
    elif kind == "time_between_overflows":
        log = -log_sum(logs[:-1][level - 1 : level]) - math.log(queue.rate)
    elif kind == "mean_sojourn":
        length = log_sum(logs + log_of(np.arange(float(len(logs)))))
        log = math.log(math.exp(length - admitted) / queue.rate + queue.node.delay)
    else:
        log = _constant_service_delay(queues, queue, logs) - admitted
    return Bounds.rounded(log, queues.rounding(queue, lengths.terms))


def _constant_service_delay(queues: Queues, queue: Queue, logs: Array) -> float:
    """In units of one service, a job that finds n others waits n − e, where e is how long the
    first has been served. That is above x in [k − 1, k) if n > k, or n = k and e < k − x."""
    duration = queue.service().mean
    wait = queues.time_at(queue) / duration - (not queues.question.wait_only)
    wait = (
        round(wait) if abs(wait - round(wait)) <= TIE * queues.question.exceeds / duration else wait
    )
    admitting = logs if queue.places == math.inf else logs[:-1]
    k = math.floor(wait) + 1
    if k < 1 or k >= len(admitting):
        return log_sum(admitting[max(k, 0) :])
    # Services start with j jobs as often as departures leave j, or none if j is 1.
    starts = logs[1 : k + 1].copy()
    starts[0] = np.logaddexp(logs[0], logs[1])
    span = Atoms(np.array([(k - wait) * duration]), np.ones(1))
    tails = at_least(span, queue.rate, min(k, _MOST_COUNTS))[1][1:]
    early = log_sum(starts[::-1][: len(tails)] + tails)
    return float(np.logaddexp(early, log_sum(admitting[k + 1 :])))
