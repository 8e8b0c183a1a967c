"""The backlog of a FIFO link with Poisson packets of several sizes, and no limit.

The backlog is the packet being sent, whole, and those that wait. Their sizes are independent of
their count, so with X(y) the generating function of a size and z = X(y), a busy link has
    E y^backlog = Q(z) · Σ p(s) · y^s · (1 − exp(−λ·t(s)·(1 − z))) / (1 − z),
where t(s) is the time to send s, and Q is the law of the line as a packet starts. Sizes are
multiples of one unit, so a discrete Fourier transform on a circle inverts this. On a circle near
the pole, the coefficients are all about as large, and the small ones keep their digits.
"""

import math
from fractions import Fraction
from functools import partial, reduce

import numpy as np

from rareq._arrays import Array
from rareq._compiled.features import F
from rareq._core import Control, TooLarge
from rareq._theory.formulas.logs import EPSILON, Bounds, Formula
from rareq._theory.formulas.queue import Queue, Queues
from rareq._theory.formulas.times import Atoms, Complex
from rareq._theory.worst_case import TIE

SERVES = frozenset({F.LINKS, F.DELAY, F.PRIORITY, F.BY_BACKLOG, F.ASKS_TAIL})
# The circle has this many points for each unit of the level. It lies so far inside the pole that
# the level's coefficient falls by e^−7, and those that fold onto it by e^−28 more.
_POINTS, _INSIDE = 4, 7.0
# Arrays of half as many complex numbers take 32 MB each.
_MOST_POINTS = 4_000_000
_MOST_WORK = 1e8
# A complex exponential costs about this many multiply-adds of a solve.
_TERM_WORK = 30


def find(queues: Queues) -> Formula | None:
    queue, backlog = queues.subject(SERVES), queues.question.backlog
    if not queue or not backlog or not queue.is_fifo or queue.has_returns:
        return None
    service = queue.service()
    assert isinstance(service, Atoms), "only a link has a backlog"
    sizes = service.values * (queue.node.bandwidth or 0)
    unit = float(reduce(_common_unit, (Fraction(f"{size:.13g}") for size in sizes)))
    level = math.ceil(backlog / unit * (1 - TIE))
    span = max(level, round(sizes[-1] / unit))
    work = _POINTS * span * (len(sizes) + 3)
    if _POINTS * span > _MOST_POINTS or work > _MOST_WORK:
        return None
    link = _Link(queue, service, np.round(sizes / unit))
    return Formula("m_g_1", partial(link.tail, queues, level, span), _TERM_WORK * work)


def _common_unit(a: Fraction, b: Fraction) -> Fraction:
    whole = math.gcd(a.numerator * b.denominator, b.numerator * a.denominator)
    return Fraction(whole, a.denominator * b.denominator)


class _Link:
    def __init__(self, queue: Queue, service: Atoms, units: Array) -> None:
        self.queue, self.units, self.weights = queue, units, service.weights
        # The mean arrivals while each size is sent.
        self.arrivals = queue.rate * service.values
        self.load = float(self.arrivals @ self.weights)

    def _busy(self, log_y: Complex, control: Control) -> tuple[Complex, Complex]:
        """E[y^backlog; busy], and its denominator, which is 0 at the pole."""
        powers = (np.expm1(units * log_y) for units in self.units)
        gap = sum(weight * power for weight, power in zip(self.weights, powers, strict=True))
        line, sending = np.zeros_like(log_y), np.zeros_like(log_y)
        for weight, units, arrivals in zip(self.weights, self.units, self.arrivals, strict=True):
            control.check()
            during = weight * np.expm1(arrivals * gap) / gap
            line += during
            sending += during * np.exp(units * log_y)
        return (1 - self.load) * sending / (1 - line), 1 - line

    def tail(self, queues: Queues, level: int, span: int, control: Control) -> Bounds:
        with np.errstate(all="ignore"):
            # Chernoff's bound P(backlog ≥ n) ≤ moment · exp(−tilt · n), from just inside the pole.
            low, high = 0.0, 700 / float(self.units[-1])
            for _ in range(12):
                tilts = np.linspace(low, high, 18)
                inside = self._busy(tilts[1:-1] + 0j, control)[1].real > 0
                low, high = tilts[inside.sum() :][:2].tolist()
            tilt = low - min(1 / span, low / 2)
            moment = float(self._busy(np.array([tilt + 0j]), control)[0][0].real)
            # The circle keeps away from y = 1, where the tail's transform is 0 / 0.
            radius = tilt - _INSIDE / span
            radius = min(radius, -0.5 / span) if radius < 0.5 / span else radius
            points = 2 * _POINTS * math.ceil(span / 2)
            turns = np.arange(points // 2 + 1)
            log_y = radius + 2j * math.pi * turns / points
            # The coefficient of y^(n − 1) is P(backlog ≥ n).
            terms = (self._busy(log_y, control)[0] - self.load) / np.expm1(log_y)
            terms[1:-1] *= 2
            phases = np.exp(-2j * math.pi * (turns * (level - 1) % points) / points)
            value = float((terms * phases).real.sum()) / points
            folded = moment * math.exp(-(tilt - radius) * (level + points) - radius)
            growth = queues.rounding(self.queue, self.units[-1] + span / (1 - self.load) ** 0.5)
            error = 2 * folded + 16 * EPSILON * growth * float(np.abs(terms).sum()) / points
        if not error < value < math.inf:
            raise TooLarge("the backlog's transform cannot be inverted with enough digits")
        value, low, high = np.log([value, value - error, value + error]) - radius * (level - 1)
        slack = Bounds.rounded(value, growth).high - value
        return Bounds(value, low - slack, high + slack, proved=False)
