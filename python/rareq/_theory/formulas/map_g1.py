"""MAP/G/1/K: one server or link whose sources are Markov-modulated, with a law without phases.

The copies of a source are lumped into counts. At departures, the length and the phase form a
Markov chain that steps down by one at most. Its lengths are eliminated from 0 upwards, with every
divisor taken as a sum of chances to leave (Grassmann, Taksar and Heyman, 1985), so nothing is
subtracted. What happens in a service comes from uniformisation.
"""

import math
import pickle
from collections import Counter
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from rareq._arrays import Array
from rareq._compiled.features import F
from rareq._core import Control, TooLarge
from rareq._model.arrivals import Map, Mmpp, Process, Renewal
from rareq._model.laws import Phased, exit_rates, stationary_law
from rareq._theory.formulas.logs import Bounds, Formula, log_of, log_sum, log_tails
from rareq._theory.formulas.queue import Queue, Queues
from rareq._theory.formulas.times import Time

_MODULATED = frozenset({F.MMPP, F.MAP, F.PHASE_TYPE_GAPS})
SERVES = _MODULATED | {
    *(F.LINKS, F.GENERAL_SERVICE, F.BUFFER, F.CAPACITY, F.DELAY, F.PRIORITY, F.BY_BACKLOG),
    *(F.BY_CAUSE, F.ASKS_TAIL, F.ASKS_LOSS),
}
_MOST_PHASES = 200
# A service is followed through so many events that the chance of more is below the answer by
# this logarithm; the first try expects the answer to be above `_USUAL`.
_MARGIN, _USUAL, _LEAST = -50.0, -45.0, -690.0
_MOST_EVENTS = 2_000
# Entries of all the matrices that are kept, and work in a solve's multiply-adds: half a minute.
_MOST_ENTRIES, _MOST_WORK = 3e7, 3e10
# Without a limit, one is put where the queue is this unlikely, beside the answer.
_UNREACHED = 1e-13
# The elimination does not depend on the limit, so the probes of a search share the last chain,
# if it has no more entries than this. A thread takes it out while it uses it.
_KEPT_ENTRIES = 5e6
_kept: dict[bytes, "_Chain"] = {}


def find(queues: Queues) -> Formula | None:
    question, queue = queues.question, queues.subject(SERVES)
    if not queue or queue.features.isdisjoint(_MODULATED) or queue.has_returns:
        return None
    if not queue.places or question.cause == "abandoned" or queue.is_exponential:
        return None
    if queue.node.is_link and len({s.source.sizes for s in queue.streams if s.source}) > 1:
        return None
    level = queues.level_at(queue)
    if level is None or not queue.service().abscissa or not (queue.is_fifo or queue.size):
        return None
    sizes = ((len(_matrices(source.arrivals)[0]), source.count) for source in queue.own)
    phases = math.prod(math.comb(count + size - 1, size - 1) for size, count in sizes)
    top = 2 * level + 32 if queue.places == math.inf else int(queue.places)
    if phases > _MOST_PHASES or (work := _work(top, phases, 60)) > _MOST_WORK:
        return None
    return Formula("map_g_1", partial(_evaluate, queues, queue, level, top), work)


def _work(top: int, phases: int, events: int) -> float:
    """A product of matrices is ten times as quick as a solve's multiply-adds; a call is slow."""
    return (top + 2 * events) * (events * phases**3 / 10 + 1e4 * (phases + 4))


def _matrices(process: Process) -> tuple[Array, Array]:
    """The rates between phases without an arrival, with a diagonal of 0, and with one."""
    if isinstance(process, Mmpp):
        return np.array(process.switch_rates), np.diag(process.rates)
    if isinstance(process, Map):
        silent, arriving = np.array(process.d0), np.array(process.d1)
    else:
        assert isinstance(process, Renewal) and isinstance(process.gaps, Phased)  # noqa: PT018
        initial, generator = process.gaps.phases()
        silent = process.rate * generator
        arriving = np.outer(exit_rates(silent), initial)
    return silent - np.diag(silent.diagonal()), arriving


def _lumped(rates: Array, count: int) -> Array:
    """The rates between the ways to spread `count` copies over the phases."""
    if len(rates) == 1:
        return count * rates
    ways = combinations_with_replacement(range(len(rates)), count)
    places = {way: at for at, way in enumerate(ways)}
    lumped = np.zeros((len(places), len(places)))
    for way, at in places.items():
        for phase, copies in Counter(way).items():
            others = list(way)
            others.remove(phase)
            for to in np.flatnonzero(rates[phase]).tolist():
                lumped[at, places[tuple(sorted([*others, to]))]] += copies * rates[phase, to]
    return lumped


def _merged(queues: Queues, queue: Queue) -> tuple[Array, Array, Array]:
    """The matrices of all arrivals, and in each phase the rate of those that are asked about."""
    asked = {stream.name for stream in queues.asked(queue)}
    own = {source.name: source.mean_rate for source in queue.own}
    # What other nodes send is Poisson.
    fed = {s.name: max(s.rate - own.get(s.name, 0.0), 0.0) for s in queue.streams}
    silent, arriving = np.zeros((1, 1)), np.full((1, 1), sum(fed.values()))
    rates = np.full(1, sum(rate for name, rate in fed.items() if name in asked))
    for source in queue.own:
        more = [_lumped(matrix, source.count) for matrix in _matrices(source.arrivals)]
        old, new = np.eye(len(silent)), np.eye(len(more[0]))
        silent = np.kron(silent, new) + np.kron(old, more[0])
        arriving = np.kron(arriving, new) + np.kron(old, more[1])
        rates = np.add.outer(rates, more[1].sum(axis=1) * (source.name in asked)).ravel()
    return silent, arriving, rates


def _visits(moves: Array, leaving: Array) -> Array:
    """The inverse of diag(leaving + the other moves of a row) − the moves off the diagonal."""
    size = len(moves)
    table = np.hstack([moves, leaving[:, None], np.eye(size)])
    for phase in range(size):
        row = table[phase, phase + 1 :]
        total = row[: size - phase].sum()
        if not total > 1e-290:
            raise TooLarge("some phase of the arrivals is too rare for a double")
        row /= total
        table[phase, phase] = 0
        table[:, phase + 1 :] += table[:, phase, None] * row
    return table[:, size + 1 :]


def _events(service: Time, rate: float, log_chance: float) -> tuple[Array, Array]:
    """P(j events in a service) and P(more than j), as far as they are above the chance."""
    size = 64
    while size <= 2 * _MOST_EVENTS:
        counts = service.counts(rate, size)
        more = log_tails(np.append(counts.law, counts.beyond))[1:]
        if more[-1] < log_chance:
            kept = max(int((more >= log_chance).sum()) + 1, 3)
            return np.exp(counts.law[:kept]), np.exp(more[:kept])
        size *= 2
    raise TooLarge("too much can happen in one service")


class _Chain:
    def __init__(
        self, silent: Array, arriving: Array, service: Time, log_chance: float, control: Control
    ) -> None:
        self.size = size = len(silent)
        leaving = silent.sum(axis=1) + arriving.sum(axis=1)
        rate = float(leaving.max())
        quiet, arrival = (silent + np.diag(rate - leaving)) / rate, arriving / rate
        exactly, more = _events(service, rate, log_chance)
        self.span = len(exactly)
        self._require_room(0)
        # By the count of arrivals: the chances of a whole service, and the time spent within it.
        self.ends, self.times, paths = np.zeros((3, self.span, size, size))
        paths[0] = np.eye(size)
        for events in range(self.span):
            control.check()
            now = paths[: events + 1]
            self.ends[: events + 1] += exactly[events] * now
            self.times[: events + 1] += more[events] / rate * now
            arrived = now @ arrival
            now[:] = now @ quiet
            paths[1 : events + 2] += arrived[: self.span - 1]
        idle = _visits(silent, arriving.sum(axis=1))
        self.idle, self.waking = idle.sum(axis=1), idle @ arriving
        self._blocks = np.hstack(list(self.ends))
        # From the lowest length that is left, to it and to each greater one.
        self._row = self.waking @ self._blocks
        # For each length, the visits to it for each visit to the next.
        self._down: list[Array] = []
        # For each length, how the phase moves from one visit to the next if it is the greatest.
        self._tops = [self._moves()]

    @property
    def entries(self) -> int:
        return (2 * len(self._down) + 6 * self.span) * self.size**2

    def _moves(self) -> Array:
        moves: Array = self._row.reshape(self.size, -1, self.size).sum(axis=1)
        return moves

    def _require_room(self, top: int) -> None:
        entries = (2 * top + 6 * self.span) * self.size**2
        if entries > _MOST_ENTRIES or _work(top, self.size, self.span) > _MOST_WORK:
            raise TooLarge("the chain at departures has too many lengths and phases")

    def law(self, top: int, control: Control) -> tuple[Array, Array]:
        """With the limit `top`: for each length from 1 on, a logarithm, and the
        shares of time in each phase, which are to be multiplied by it."""
        self._require_room(top)
        size = self.size
        while len(self._down) < top - 1:
            control.check()
            staying, rising = self._row[:, :size], self._row[:, size:]
            self._down.append(self.ends[0] @ _visits(staying, rising.sum(axis=1)))
            self._row = np.zeros_like(self._row)
            self._row[:, :-size] = self._blocks[:, size:] + self._down[-1] @ rising
            self._tops.append(self._moves())
        starts, scales = np.zeros((top + 1, size)), np.zeros(top + 1)
        with np.errstate(all="ignore"):
            starts[top - 1] = _stationary(self._tops[top - 1])
            for length in range(top - 2, -1, -1):
                visits = starts[length + 1] @ self._down[length]
                starts[length] = visits / visits.sum()
                scales[length] = scales[length + 1] + np.log(visits.sum())
        if not np.isfinite(scales).all() or not np.isfinite(starts).all():
            raise TooLarge("the chances of the lengths differ by more than a double can hold")
        log_idle = scales[0] + math.log(starts[0] @ self.idle)
        # A departure that leaves none is followed by a service that starts with one.
        common = max(scales[:2]) if top > 1 else scales[0]
        woken = math.exp(scales[0] - common) * starts[0] @ self.waking
        starts[1], scales[1] = woken + math.exp(min(scales[1] - common, 0)) * starts[1], common
        return self._spent(starts[1:], scales[1:], log_idle)

    def _spent(self, starts: Array, scales: Array, log_idle: float) -> tuple[Array, Array]:
        top = len(starts)
        logs, shares = np.full(top, -np.inf), np.zeros((top, self.size))
        beyond = np.cumsum(self.times[::-1], axis=0)[::-1]
        for count in range(min(self.span, top)):
            spent = starts[: top - count] @ self.times[count]
            spent[-1] = starts[top - count - 1] @ beyond[count]
            totals = spent.sum(axis=1)
            added = scales[: top - count] + log_of(totals)
            both = np.maximum(np.logaddexp(logs[count:], added), -1e300)
            shares[count:] *= np.exp(logs[count:] - both)[:, None]
            shares[count:] += (np.exp(added - both) / np.maximum(totals, 1e-300))[:, None] * spent
            logs[count:] = both
        return logs - np.logaddexp(log_sum(logs), log_idle), shares


def _stationary(moves: Array) -> Array:
    """Of a chain in which some phases may never be entered."""
    order = np.argsort(-moves.sum(axis=0), kind="stable")
    law = np.zeros(len(moves))
    law[order] = stationary_law(moves[np.ix_(order, order)])
    return law


def _evaluate(queues: Queues, queue: Queue, level: int, top: int, control: Control) -> Bounds:
    silent, arriving, rates = _merged(queues, queue)
    asked = math.fsum(stream.rate for stream in queues.asked(queue))
    expected = _USUAL
    while True:
        model = silent, arriving, queue.service(), max(expected + _MARGIN, _LEAST)
        key = pickle.dumps(model)
        chain = _kept.pop(key, None) or _Chain(*model, control)
        logs, shares = chain.law(top, control)
        while queue.places == math.inf and (more := _more_lengths(logs, level)):
            top += more
            logs, shares = chain.law(top, control)
        _kept.clear()
        if chain.entries <= _KEPT_ENTRIES:
            _kept[key] = chain
        if queues.question.kind == "tail":
            log = log_sum(logs[level - 1 :])
        else:
            log = float(logs[-1] + log_of(shares[-1] @ rates / asked)) + queues.log_loss_factor(
                queue
            )
        if log >= expected or expected + _MARGIN <= _LEAST:
            break
        expected = log - 5
    is_proved = queue.places != math.inf and log + _MARGIN >= _LEAST
    terms = queues.rounding(queue, top * (chain.span + chain.size + abs(log)))
    return Bounds.rounded(log, terms, is_proved)


def _more_lengths(logs: Array, level: int) -> int:
    """How far a limit that stands in for none must be raised; 0 if it is never felt."""
    top = len(logs)
    if (excess := logs[-1] + math.log(top / _UNREACHED) - log_sum(logs[level - 1 :])) <= 0:
        return 0
    middle = (level + top) // 2
    fall = (logs[level] - logs[middle]) / (middle - level)
    return math.ceil(min(1.1 * excess / fall + 8, 8 * top) if fall > 0 else top)
