"""A single queue whose length steps up and down by one at rates that depend on it alone.

That is so with Poisson arrivals and exponential service, for any servers, speeds, capacity,
abandonment and rules that watch the node itself. Where no job ever waits (Erlang's loss system,
and infinite servers), the long-run law is the same for every law of service with that mean.
"""

import math
from functools import cached_property, partial

import numpy as np

from rareq._arrays import Array
from rareq._compiled.features import F
from rareq._compiled.question import LONG_RUN_KINDS
from rareq._core import Control
from rareq._theory import product_form
from rareq._theory.formulas.logs import (
    Bounds,
    Formula,
    log_of,
    log_poisson,
    log_products,
    log_sum,
    log_tails,
)
from rareq._theory.formulas.queue import KELLY, Queue, Queues

SERVES = KELLY | {
    *(F.CAPACITY, F.SLOWDOWN, F.ABANDONMENT, F.BY_CAUSE, F.STATIONARY_START),
    *(F.ASKS_OVERFLOW, F.ASKS_TIME_TO_OVERFLOW, F.ASKS_TAIL, F.ASKS_LOSS, F.ASKS_DELAY),
    *(F.ASKS_TIME_BETWEEN_OVERFLOWS, F.ASKS_MEAN_SOJOURN),
}
# Arrays of this many lengths take 40 MB each.
LONGEST = 5_000_000
# The law is followed until it has fallen by this logarithm.
_NEGLIGIBLE = 50


def find(queues: Queues) -> Formula | None:
    question, queue = queues.question, queues.subject(SERVES)
    if not queue or not _is_birth_death(queue, is_long_run=question.kind in LONG_RUN_KINDS):
        return None
    node = queue.node
    birth = float(product_form.entry_rates(queues.problem, [queue.at])[0])
    chain = Chain(queue, birth, leaves=_leaving(queue))
    if chain.top(_level(queues, queue)) > LONGEST:
        return None
    if question.kind == "delay":
        has_formula = queue.never_queues or (
            queue.is_fifo
            and not node.speeds
            and (question.wait_only if node.abandon_rate else node.capacity is not None)
        )
        events = queue.servers * (node.service_rate or 0) * question.exceeds
        if not has_formula or node.slowdown or queue.has_returns:
            return None
        if not queue.never_queues and events > LONGEST:
            return None
    if question.kind == "overflow" and node.delay:
        return None
    if question.kind not in LONG_RUN_KINDS and question.level > (queue.places or 0):
        return None
    if question.kind != "overflow" and not all(rule.service_rate for _, rule in node.rules()):
        return None
    if question.kind == "time_to_overflow" and question.start_law:
        return None
    # Who gives up depends on the order of service.
    if question.flows and node.abandon_rate and not queue.is_fifo:
        return None
    return Formula("birth_death", partial(_evaluate, queues, chain))


def _level(queues: Queues, queue: Queue) -> int:
    """The length that matters. A late job found about as many waiting as arrive in its wait."""
    if queues.question.kind != "delay" or queue.never_queues:
        return queues.question.level
    patience = queue.node.abandon_rate
    ahead = queue.rate * min(queues.question.exceeds, 1 / patience if patience else 0)
    return queue.servers + math.ceil(ahead + 12 * math.sqrt(ahead)) + _NEGLIGIBLE


def _is_birth_death(queue: Queue, *, is_long_run: bool) -> bool:
    node = queue.node
    rules = [rule for rule in queue.network.rules if rule.node == queue.at and rule.threshold]
    if any(rule.watch != queue.at or rule.has_memory for rule in rules):
        return False
    if queue.has_returns:
        is_routed = all(stream.source is None for stream in queue.streams)
        return queue.is_exponential and is_routed and not (node.delay or node.abandon_rate)
    is_insensitive = is_long_run and queue.never_queues and not node.slowdown
    return (queue.is_exponential or is_insensitive) and not (node.speeds and node.abandon_rate)


def _leaving(queue: Queue) -> float:
    """A job routed to its own node changes nothing."""
    if not queue.has_returns:
        return 1.0
    onward = (share for to, share in queue.network.routes[queue.at] if to != queue.at)
    return float(queue.network.exits[queue.at]) + math.fsum(onward)


class Chain:
    """`birth` is the rate of the steps up, and `leaves` the share of services that step down."""

    def __init__(self, queue: Queue, birth: float, leaves: float = 1.0) -> None:
        self.queue, self.birth, self.leaves = queue, birth, leaves
        self._rules = [rule for rule in queue.network.rules if rule.node == queue.at]

    def waiting(self, lengths: Array) -> Array:
        return np.maximum(lengths - self.queue.servers, 0)

    def deaths(self, lengths: Array) -> Array:
        node = self.queue.node
        rates = np.full(len(lengths), np.inf)
        for rule in self._rules:
            np.minimum(rates, rule.service_rate, out=rates, where=lengths >= rule.threshold)
        rates[np.isinf(rates)] = node.service_rate
        if node.speeds:
            rates *= np.array(node.speeds)[np.minimum(lengths, len(node.speeds)).astype(int) - 1]
        else:
            rates *= np.minimum(lengths, self.queue.servers)
        deaths: Array = rates * self.leaves + node.abandon_rate * self.waiting(lengths)
        return deaths

    def top(self, level: int) -> int:
        """The capacity; or a length from which the law is geometric, or negligible."""
        node = self.queue.node
        if node.capacity is not None:
            return node.capacity
        servers = 1 if node.servers == "infinite" else node.servers
        top = max(level, servers, len(node.speeds or ()), *(r.threshold for r in self._rules))
        death, next_death = self.deaths(np.array([top, top + 1.0])).tolist()
        if not (slope := next_death - death):
            return top
        rising = max(self.birth - death, 0) / slope
        falling = 2 * math.sqrt(_NEGLIGIBLE * self.birth / slope) + _NEGLIGIBLE
        if death > self.birth:
            falling = min(falling, _NEGLIGIBLE / math.log(death / self.birth))
        return top + math.ceil(min(rising + falling, 2 * LONGEST))

    def log_ratios(self, top: int) -> Array:
        """ln (birth / death) at the lengths 1 … `top`."""
        return -log_of(self.deaths(np.arange(1.0, top + 1)) / self.birth)


class Law:
    """The long-run law of the length. Without a capacity, the last entry stands for its own
    length and all greater ones, and `lengths` has their mean there."""

    def __init__(self, chain: Chain, level: int = 0) -> None:
        top = chain.top(level)
        self.chain, self.lengths = chain, np.arange(top + 1.0)
        self.logs = log_products(chain.log_ratios(top), from_peak=True)
        # By how much an error in the load grows in the law.
        self.terms = float(top)
        if chain.queue.node.capacity is None:
            load = chain.birth / float(chain.deaths(self.lengths[-1:])[0])
            self.logs[-1] -= math.log1p(-load)
            self.lengths[-1] += load / (1 - load)
            self.terms += 1 / (1 - load)
        self.logs -= log_sum(self.logs)

    def log_mean(self, values: Array) -> float:
        return log_sum(self.logs + log_of(values))

    @cached_property
    def admitting(self) -> Array:
        """The part of the law in which a job gets in."""
        return self.logs if self.chain.queue.node.capacity is None else self.logs[:-1]


def _evaluate(queues: Queues, chain: Chain, control: Control) -> Bounds:
    question, queue = queues.question, chain.queue
    if question.kind not in LONG_RUN_KINDS:
        log = (_overflow if question.kind == "overflow" else _time_to_overflow)(queues, chain)
        # The logarithms that are added up may be as large as the level times a step.
        steps = abs(log) if question.kind == "time_to_overflow" else 0
        return Bounds.rounded(log, queues.rounding(queue, question.level * (1 + steps)))
    if question.kind == "delay" and queue.never_queues:
        if question.wait_only:
            return Bounds.rounded(-math.inf, 0)
        return queue.service().log_tail(queues.time_at(queue))
    law = Law(chain, _level(queues, queue))
    log_birth, terms = math.log(chain.birth), law.terms
    if question.kind == "tail":
        log = log_sum(law.logs[question.level :])
    elif question.kind == "time_between_overflows":
        log = -log_birth - log_sum(law.admitting[question.level - 1 : question.level])
    elif question.kind == "mean_sojourn":
        log = _mean_sojourn(law)
    elif question.kind == "loss":
        log = _loss(queues, law)
    else:
        time = max(queues.time_at(queue), 0)
        log = (_wait if question.wait_only else _sojourn)(law, time)
        terms = (terms + time * queue.servers * (queue.node.service_rate or 0)) * (1 + abs(log))
    return Bounds.rounded(log, queues.rounding(queue, terms))


def _overflow(queues: Queues, chain: Chain) -> float:
    """The gambler's ruin."""
    question = queues.question
    resistances = log_products(-chain.log_ratios(question.level - 1), from_peak=True)
    start = max(question.start[chain.queue.at], 1)
    return log_sum(resistances[:start]) - log_sum(resistances)


def _time_to_overflow(queues: Queues, chain: Chain) -> float:
    """A step up from k takes P(length ≤ k) / (birth · P(length = k)) on average."""
    question = queues.question
    law = log_products(chain.log_ratios(question.level - 1), from_peak=True)
    steps = np.logaddexp.accumulate(law) - law
    return log_sum(steps[question.start[chain.queue.at] :]) - math.log(chain.birth)


def _mean_sojourn(law: Law) -> float:
    """Little's law; the jobs that are served are delayed once more."""
    chain, node = law.chain, law.chain.queue.node
    if not len(law.admitting):
        return -math.inf
    admitted = math.log(chain.birth) + log_sum(law.admitting)
    gave_up = math.exp(law.log_mean(node.abandon_rate * chain.waiting(law.lengths)) - admitted)
    delayed = log_of(node.delay * max(1 - gave_up, 0))
    return float(np.logaddexp(law.log_mean(law.lengths) - admitted, delayed))


def _loss(queues: Queues, law: Law) -> float:
    chain, question = law.chain, queues.question
    node, lost = chain.queue.node, -math.inf
    if question.cause != "abandoned" and node.capacity is not None:
        lost = math.log(chain.birth) + float(law.logs[-1])
    if question.cause != "full":
        lost = np.logaddexp(lost, law.log_mean(node.abandon_rate * chain.waiting(law.lengths)))
    staying = dict(queues.network.routes[chain.queue.at]).get(chain.queue.at, 0.0)
    attempts = chain.birth * (1 + math.exp(log_sum(law.admitting)) * staying / chain.leaves)
    is_per_job = question.per == "job" and not question.flows
    return float(lost) - math.log(queues.arrival_rate if is_per_job else attempts)


def _wait(law: Law, time: float) -> float:
    """A job with j ahead of it in the line moves up at the rate c·μ + i·θ for i = j … 0, and is
    served with the chance c·μ / (c·μ + (j + 1)·θ). Given that, it still waits at `time` if a
    negative binomial count is at most j; without abandonment the count is Poisson."""
    queue = law.chain.queue
    speed, patience = queue.servers * (queue.node.service_rate or 0), queue.node.abandon_rate
    steps = np.arange(1.0, len(law.admitting) - queue.servers + 1)
    served = law.admitting[queue.servers :] - np.log1p(steps * patience / speed)
    span = -math.expm1(-patience * time) / patience if patience else time
    counts = log_products(log_of((speed + steps[:-1] * patience) * span / steps[:-1]))
    late = log_sum(counts + log_tails(served)) - (speed + patience) * time
    return late - log_sum(np.concatenate([law.admitting[: queue.servers], served]))


def _sojourn(law: Law, time: float) -> float:
    """Events come at the rate c·μ. A job waits for as many as it needs to reach a server; each
    further one ends its service with the chance 1 / c."""
    queue = law.chain.queue
    servers, admitted = queue.servers, law.admitting - log_sum(law.admitting)
    mean = time * servers * (queue.node.service_rate or 0)
    size = len(admitted) - servers + 1
    # Past the longest line, the chance of each event to leave the job in service is the same.
    size += 0 if servers == 1 else math.ceil(mean + 12 * math.sqrt(mean) + _NEGLIGIBLE)
    needed = np.full(size, -np.inf)
    needed[0] = log_sum(admitted[:servers])
    needed[1 : len(admitted) - servers + 1] = admitted[servers:]
    present = log_tails(needed)
    if servers > 1:
        misses = math.log1p(-1 / servers) * np.arange(size)
        in_service = np.logaddexp.accumulate(needed - misses) + misses
        present = np.logaddexp(np.append(present[1:], -np.inf), in_service)
    return log_sum(log_poisson(mean, size) + present)
