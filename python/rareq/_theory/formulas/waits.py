"""Delays at M/G/1 nodes without a limit, in FIFO order or under strict priorities.

A job finds the work U of its own and the higher priorities, with the rest of a lower one's
service. With R(s) the rate of some classes times the transform of their service's tail,
    E exp(−sU) = (1 − ρ + R_lower(s)) / (1 − R_own(s) − R_higher(s)),
which is Pollaczek and Khinchine's formula if there is one class. The job then waits until U and all
the higher work that comes meanwhile are done: s becomes the w with w · (1 − R_higher(w)) = s.

A flow that is too light to matter finds independent waits along a path of such nodes.
"""

import math
from collections import defaultdict
from functools import partial

import numpy as np

from rareq._compiled.features import F
from rareq._compiled.network import Source
from rareq._core import Control, TooLarge
from rareq._model.base import show
from rareq._theory.formulas import inversion, ladder
from rareq._theory.formulas.inversion import Density
from rareq._theory.formulas.logs import Bounds, Formula
from rareq._theory.formulas.queue import LAWS, Queue, Queues, Stream
from rareq._theory.formulas.times import Atoms, Complex, Smooth, Time
from rareq._theory.worst_case import TIE

_POISSON = LAWS | {F.LINKS, F.DELAY, F.PRIORITY}
# Only a light flow may be periodic: by its uniform phase, it too sees each link at a typical time.
SERVES = _POISSON | {F.PERIODIC, F.ASKS_DELAY}
_MOST_STEPS = 200
# The most complex exponentials for one point of a transform. A busy period takes about ten of
# Newton's steps, each with a slope.
_MOST_COST, _BUSY_PERIOD_COST = 20_000, 20
# A flow is light if it is at most this share of each load, and the effect of its other packets
# on the answer is at most this.
_LIGHT_SHARE, _LIGHT_EFFECT = 1e-3, 2e-3
_NONE = Atoms(np.zeros(1), np.ones(1))


def find(queues: Queues) -> Formula | None:
    queue = queues.subject(_POISSON)
    if not queue:
        return _find_light_flow(queues)
    service = queue.service()
    if queue.has_returns or _cost(queue) > _MOST_COST:
        return None
    classes: dict[int, list[Stream]] = defaultdict(list)
    for stream in queues.asked(queue):
        classes[0 if queue.is_fifo else stream.priority].append(stream)
    highest = 0 if queue.is_fifo else min(stream.priority for stream in queue.streams)
    if isinstance(service, Smooth) and set(classes) != {highest}:
        return None
    return Formula("pollaczek_khinchine", partial(_at_one_node, queues, queue, classes))


def _cost(queue: Queue) -> int:
    return queue.service().cost * (1 if queue.is_fifo else _BUSY_PERIOD_COST)


class Wait:
    """Of a job of this priority, among these streams."""

    def __init__(self, queue: Queue, streams: list[Stream], priority: int) -> None:
        groups: tuple[list[Stream], ...] = [], [], []
        for stream in streams:
            rank = 0 if queue.is_fifo else int(np.sign(stream.priority - priority))
            groups[rank + 1].append(stream)
        # The rate and the service of the higher priorities, of its own, and of the lower ones.
        self.higher, self.own, self.lower = (
            (math.fsum(s.rate for s in group), queue.service(group) if group else _NONE)
            for group in groups
        )
        classes = self.higher, self.own, self.lower
        self.load = math.fsum(rate * service.mean for rate, service in classes)
        self.cost = _cost(queue)
        self._edge = -min(service.abscissa for _, service in classes)

    @property
    def ripple(self) -> float:
        """Busy periods of constant services end only at multiples of them."""
        rate, service = self.higher
        return (
            service.mean if rate and (isinstance(service, Atoms) or service.scv < 0.1) else math.inf
        )

    def transform(self, s: Complex) -> Complex:
        """E[exp(−sW); W > 0]."""
        w = self._stretched(s) if self.higher[0] else s
        is_valid = w.real > self._edge
        w = np.where(is_valid, w, 1)
        ahead = _work(self.higher, w) + _work(self.own, w)
        is_valid &= ahead.real < 1
        return np.where(
            is_valid, (_work(self.lower, w) + (1 - self.load) * ahead) / (1 - ahead), np.nan
        )

    def _stretched(self, s: Complex) -> Complex:
        """Newton's steps. On the real line they fall to the greater root if there is one; off
        it, the root is the only one to the right of that, where plain steps contract."""
        is_real = not s.imag.any()
        floor = -math.inf if is_real else float(self._stretched(s[:1].real + 0j)[0].real)
        w = s.copy() if is_real else floor + 1j * s.imag
        nudge, active = 1e-7 / self.higher[1].mean, np.arange(len(s))
        for _ in range(_MOST_STEPS):
            w[active[w[active].real <= self._edge]] = np.nan
            active = active[np.isfinite(w[active])]
            if not len(active):
                return w
            now = w[active]
            arrived = now * _work(self.higher, now)
            slope = 1 - ((now + nudge) * _work(self.higher, now + nudge) - arrived) / nudge
            miss = now - arrived - s[active]
            newton = now - miss / slope
            if is_real:
                w[active] = np.where(slope.real > 0, newton, np.nan)
            else:
                w[active] = np.where(newton.real >= floor - 1e-9 * abs(floor), newton, now - miss)
            active = active[~(np.abs(miss) <= 1e-14 * (np.abs(now) + np.abs(arrived)))]
        w[active] = np.nan
        return w


def _work(part: tuple[float, Time], s: Complex) -> Complex:
    rate, service = part
    return rate * service.residual(s) if rate else np.zeros_like(s)


def _density(waits: list[Wait], services: list[Time], fixed: Atoms) -> tuple[float, Density]:
    """Of the sum of these independent times: the chance that only `fixed` counts, and the rest."""

    def transform(s: Complex) -> Complex:
        none, some = 1.0, np.zeros_like(s)
        for wait in waits:
            part = wait.transform(s)
            some, none = some * (1 - wait.load + part) + none * part, none * (1 - wait.load)
        for service in services:
            is_valid = s.real > -service.abscissa
            whole = np.where(is_valid, 1 - s * service.residual(np.where(is_valid, s, 1)), np.nan)
            some, none = (some + none) * whole, 0.0
        return some * (1 - s * fixed.residual(s)) if fixed.mean else some

    log_none = -math.inf if services else math.fsum(math.log1p(-wait.load) for wait in waits)
    cost = sum(wait.cost for wait in waits) + sum(time.cost for time in (*services, fixed))
    ripple = min(wait.ripple for wait in waits)
    return math.exp(log_none), Density(-math.expm1(log_none), transform, cost, ripple)


def _log_late(
    waits: list[Wait], services: list[Time], fixed: Atoms, time: float, control: Control
) -> Bounds:
    shortest = float(fixed.values[0])
    none, density = _density(waits, services, Atoms(fixed.values - shortest, fixed.weights))
    parts = [(none, fixed.log_tail(time))] if none else []
    left = time - shortest if time > shortest * (1 + TIE) else 0.0
    if density.mass:
        parts.append((1.0, inversion.log_tail(density, left, control)))
    return Bounds.sum(parts)


def _at_one_node(
    queues: Queues, queue: Queue, classes: dict[int, list[Stream]], control: Control
) -> Bounds:
    time, wait_only = queues.time_at(queue), queues.question.wait_only
    total = math.fsum(stream.rate for streams in classes.values() for stream in streams)
    parts = []
    for priority, streams in classes.items():
        wait, service = Wait(queue, queue.streams, priority), queue.service(streams)
        if isinstance(service, Smooth):
            own = wait.own[0] * service.mean
            late = ladder.log_late(service, wait.load, own, time, wait_only, control)
        elif wait_only:
            late = _log_late([wait], [], _NONE, time, control)
        elif isinstance(service, Atoms):
            late = _log_late([wait], [], service, time, control)
        else:
            late = _log_late([wait], [service], _NONE, time, control)
        parts.append((math.fsum(stream.rate for stream in streams) / total, late))
    return Bounds.sum(parts)


def _find_light_flow(queues: Queues) -> Formula | None:
    """One flow over links whose other traffic starts there, and meets no other of them."""
    network, question = queues.network, queues.question
    if len(question.flows) != 1:
        return None
    flow = network.sources[question.flows[0]]
    path = [queues.all[at] for at in flow.path]
    if len(set(flow.path)) < len(path):
        return None
    for queue, before in zip(path, (None, *flow.path), strict=False):
        others = (s.source for s in queue.streams if s.source and s.source is not flow)
        if (
            not queue.node.is_link
            or network.predecessors[queue.at] - {before}
            or any(other.path[0] != queue.at or not other.is_poisson for other in others)
            or not queue.features <= SERVES
        ):
            return None
        own = flow.mean_rate * queue.service([Stream(flow, 1)]).mean
        if own > _LIGHT_SHARE * queue.rate * queue.service().mean:
            return None
    if sum(map(_cost, path)) > _MOST_COST:
        return None
    approximation = (
        f"the waits of {show(flow.name or '')} at its links are taken as independent, since its "
        "packets almost never meet each other; the interval allows for those that do"
    )
    return Formula("light_flow", partial(_along_a_path, queues, flow, path), 0, approximation)


def _along_a_path(queues: Queues, flow: Source, path: list[Queue], control: Control) -> Bounds:
    """Without the flow's other packets, the waits are independent. Those packets count as more
    Poisson traffic at each link, and in addition they may be bunched on the way."""
    question = queues.question
    time = question.exceeds - sum(question.exceeds - queues.time_at(queue) for queue in path)
    own = [queue.service([Stream(flow, 1)]) for queue in path]
    values = [service.values for service in own if isinstance(service, Atoms)]
    sending = Atoms(np.sum(values, axis=0), np.array(flow.sizes.probabilities if flow.sizes else 1))
    fixed = _NONE if question.wait_only else sending
    alone = [Wait(q, [s for s in q.streams if s.source is not flow], flow.priority) for q in path]
    among = [Wait(queue, queue.streams, flow.priority) for queue in path]
    least, late = (_log_late(waits, [], fixed, time, control) for waits in (alone, among))
    tilt = inversion.best_tilt(_density(among, [], fixed)[1], time, control)[0] if time > 0 else 0.0
    bunched = flow.mean_rate * abs(time) * math.expm1(min(tilt * sending.values[-1], 100))
    effect = 2 * (len(path) * abs(late.value - least.value) + bunched)
    if not effect <= _LIGHT_EFFECT:
        raise TooLarge(f"the packets of {show(flow.name or '')} delay each other")
    return Bounds(late.value, late.low - effect, late.high + effect, proved=False)
