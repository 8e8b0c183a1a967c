"""The laws of service times, with what the formulas need of each.

`residual(s)` is (1 − E exp(−sS)) / s, the Laplace transform of the tail; it is finite where the
real part of s is above −`abscissa`. `counts` is the law of the Poisson arrivals in one service.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from rareq._arrays import Array
from rareq._core import TooLarge
from rareq._model import laws
from rareq._theory.formulas.logs import Bounds, log_of, log_products, log_sum
from rareq._theory.worst_case import TIE

# NumPy's annotations do not follow real numbers into the complex plane.
Complex = NDArray[Any]
# The most entries of a table with a row for each atom, in memory at once and in all.
_BLOCK, _MOST_ENTRIES = 1_000_000, 30_000_000


class Counts(NamedTuple):
    """ln P(N = k) for k below some n; ln P(N ≥ n); and ln E max(N − n, 0)."""

    law: Array
    beyond: float
    excess: float


class Time(Protocol):
    mean: float
    # The variance over the squared mean.
    scv: float
    # 0 where the transform has no formula.
    abscissa: float
    # Of the transform at one point, in complex exponentials.
    cost: int

    def log_tail(self, time: float) -> Bounds: ...

    def counts(self, rate: float, size: int) -> Counts: ...

    def residual(self, s: Complex) -> Complex: ...


def time_of(shape: laws.Shape, mean: float) -> Time:
    if isinstance(shape, laws.Deterministic):
        return Atoms(np.array([mean]), np.ones(1))
    if isinstance(shape, laws.Empirical):
        law = shape.law()
        return Atoms(np.array(law.values) * (mean / law.mean), np.array(law.probabilities))
    if isinstance(shape, laws.Lognormal):
        return Lognormal(mean, shape.scv)
    if isinstance(shape, laws.Weibull):
        return Weibull(mean, shape.scv)
    if isinstance(shape, laws.Gamma):
        return Gamma(mean, shape.scv)
    initial, generator = shape.phases()
    if isinstance(shape, laws.Erlang) or len(initial) == 1:
        return Gamma(mean, 1 / len(initial))
    return Phases(initial, generator / mean)


class Atoms:
    """A few values, in rising order, with their probabilities."""

    abscissa = math.inf

    def __init__(self, values: Array, weights: Array) -> None:
        self.values, self.weights, self.cost = values, weights, len(values)
        self.mean = float(values @ weights)
        self.scv = float((values / self.mean - 1) ** 2 @ weights) if self.mean else 0.0

    @classmethod
    def mixed(cls, parts: Iterable[tuple[float, "Atoms"]]) -> "Atoms":
        """Each part in proportion to its rate."""
        values, weights = zip(*((a.values, rate * a.weights) for rate, a in parts), strict=True)
        distinct, places = np.unique(np.concatenate(values), return_inverse=True)
        merged = np.bincount(places, np.concatenate(weights))
        return cls(distinct, merged / merged.sum())

    def log_tail(self, time: float) -> Bounds:
        above = self.weights[self.values > time * (1 + TIE)].sum()
        return Bounds.rounded(float(log_of(above)), len(self.values))

    def counts(self, rate: float, size: int) -> Counts:
        return _poisson_mixture(rate * self.values, np.log(self.weights), size)

    def residual(self, s: Complex) -> Complex:
        rows = max(_BLOCK // len(s), 1)
        total = np.zeros(len(s), dtype=np.complex128)
        for first in range(0, len(self.values), rows):
            block = slice(first, first + rows)
            total -= self.weights[block] @ np.expm1(-np.outer(self.values[block], s))
        return total / s


class Gamma:
    def __init__(self, mean: float, scv: float) -> None:
        self.mean, self.scv = mean, scv
        self.abscissa, self.cost = 1 / (mean * scv), 2

    def log_tail(self, time: float) -> Bounds:
        if self.scv == 1:
            return Bounds.rounded(-time / self.mean, 1)
        return _from_scipy(_special().gammaincc(1 / self.scv, time * self.abscissa), 1 / self.scv)

    def counts(self, rate: float, size: int) -> Counts:
        """A negative binomial law."""
        shape, chance = 1 / self.scv, rate / (rate + self.abscissa)
        before = np.arange(size - 1.0)
        law = log_products(np.log(chance * (shape + before) / (before + 1)))
        at_least = _special().betainc
        excess = rate * self.mean * at_least(size, shape + 1, chance)
        excess -= size * at_least(size + 1, shape, chance)
        law -= shape * math.log1p(rate / self.abscissa)
        return Counts(law, *log_of(np.maximum([at_least(size, shape, chance), excess], 0)))

    def residual(self, s: Complex) -> Complex:
        # NumPy's complex log1p loses the digits of a small argument.
        logs = _special().log1p(s / self.abscissa)
        transform: Complex = -np.expm1(-logs / self.scv) / s
        return transform


class Phases:
    """The time until a Markov chain leaves its phases. `initial` may add up to less than 1."""

    def __init__(self, initial: Array, generator: Array) -> None:
        self.initial, self.generator = initial, generator
        self.cost = 10 + len(initial) ** 2
        self._left = np.linalg.solve(-generator, np.ones(len(initial)))
        self.mean = float(initial @ self._left)
        self.scv = 2 * float(initial @ np.linalg.solve(-generator, self._left)) / self.mean**2 - 1
        self.abscissa = -float(np.linalg.eigvals(generator).real.max())

    def log_tail(self, time: float) -> Bounds:
        """By squaring the exponential of a short time. With the diagonal shifted to be
        positive, nothing is subtracted, so that every entry keeps its relative accuracy."""
        size, fastest = len(self.initial), -float(self.generator.diagonal().min())
        squarings = max(math.ceil(math.log2(fastest * time)), 0) if time > 0 else 0
        step = max(time, 0) / 2**squarings
        moves = step * (self.generator + fastest * np.eye(size))
        power = term = np.eye(size)
        for order in range(1, size + 20):
            term = term @ moves / order
            power = power + term
        log = -fastest * step
        for _ in range(squarings):
            power = power @ power
            log, power = 2 * log + math.log(power.max()), power / power.max()
        if (left := float(self.initial @ power.sum(axis=1))) < 1e-280:
            raise TooLarge("the phases of this time differ by more than a double can hold")
        return Bounds.rounded(log + math.log(left), size * 2.0**squarings)

    def counts(self, rate: float, size: int) -> Counts:
        staying = np.abs(np.linalg.inv(rate * np.eye(len(self.initial)) - self.generator))
        ending = staying @ laws.exit_rates(self.generator)
        phases, scale, law = self.initial, 0.0, np.zeros(size)
        for count in range(size):
            law[count] = scale + log_of(phases @ ending)
            phases = rate * phases @ staying
            scale, phases = scale + math.log(phases.sum()), phases / phases.sum()
        return Counts(law, scale, scale + math.log(rate * phases @ self._left))

    def residual(self, s: Complex) -> Complex:
        size = len(self.initial)
        blocks = np.array_split(s, len(s) * size**2 // _BLOCK + 1)
        shifted = (block[:, None, None] * np.eye(size) - self.generator for block in blocks)
        ones = np.ones((1, size, 1))
        return np.concatenate([np.linalg.solve(m, ones)[..., 0] @ self.initial for m in shifted])


class Smooth:
    """A law without a formula for its transform. Its counts come from the trapezoid rule in
    the logarithm of the time, at steps of half the integrand's width: an error near e^−79."""

    mean: float
    scv: float
    abscissa, cost = 0.0, 0

    def log_tails(self, times: Array) -> Array:
        raise NotImplementedError

    def log_residual_tails(self, times: Array) -> Array:
        """ln E max(S − time, 0) / E S: the tail of what is left of a service under way."""
        raise NotImplementedError

    def _nodes(self, rate: float, size: int) -> tuple[Array, Array]:
        """Times, and the logarithms of their weights."""
        raise NotImplementedError

    def log_tail(self, time: float) -> Bounds:
        log = float(self.log_tails(np.array([time]))[0])
        return Bounds.rounded(log, 1e3 * (1 + abs(log)) / min(self.scv, 1) ** 0.5)

    def counts(self, rate: float, size: int) -> Counts:
        times, weights = self._nodes(rate, size)
        return _poisson_mixture(rate * times, weights - log_sum(weights), size)

    def residual(self, s: Complex) -> Complex:
        return np.full(len(s), np.nan, dtype=np.complex128)


class Lognormal(Smooth):
    def __init__(self, mean: float, scv: float) -> None:
        self.mean, self.scv, self._spread = mean, scv, math.sqrt(math.log1p(scv))

    def _score(self, times: Array | float) -> Array:
        return log_of(times / self.mean) / self._spread + self._spread / 2

    def log_tails(self, times: Array) -> Array:
        tails: Array = _special().log_ndtr(-self._score(times))
        return tails

    def log_residual_tails(self, times: Array) -> Array:
        whole = _special().log_ndtr(self._spread - self._score(times))
        elapsed = log_of(times / self.mean) + self.log_tails(times)
        tails: Array = whole + log_of(np.maximum(-np.expm1(elapsed - whole), 0))
        return tails

    def _nodes(self, rate: float, size: int) -> tuple[Array, Array]:
        spread = self._spread
        # A count of k pulls the score up by at most k · spread, and a count of 0 pulls it down.
        highest = max(min(float(self._score(size / rate)), size * spread), spread) + 10
        lowest = max(min(float(self._score(1 / rate)), 0), -rate * self.mean * spread) - 10
        scores = np.arange(lowest, highest, 0.5 / math.hypot(1, spread * math.sqrt(size + 16)))
        return self.mean * np.exp(spread * (scores - spread / 2)), -(scores**2) / 2


class Weibull(Smooth):
    """scale · E^power, for an exponential E."""

    def __init__(self, mean: float, scv: float) -> None:
        self.mean, self.scv = mean, scv
        low, high = 1e-4, 20.0
        for _ in range(64):
            power = math.sqrt(low * high)
            is_low = math.lgamma(1 + 2 * power) - 2 * math.lgamma(1 + power) < math.log1p(scv)
            low, high = (power, high) if is_low else (low, power)
        self._power, self._scale = power, mean / math.gamma(1 + power)

    def log_tails(self, times: Array) -> Array:
        tails: Array = -np.exp(np.minimum(log_of(times / self._scale) / self._power, 700))
        return tails

    def log_residual_tails(self, times: Array) -> Array:
        return log_of(_special().gammaincc(self._power, -self.log_tails(times)))

    def _nodes(self, rate: float, size: int) -> tuple[Array, Array]:
        power = self._power
        step = 0.5 / math.sqrt(16 + (size + 16) * power * (1 + power))
        lowest = -40 - math.log1p(rate * self._scale) / max(power, 1)
        logs = np.arange(lowest, math.log(100 + 2 * (size + 1) * power), step)
        return self._scale * np.exp(power * logs), logs - np.exp(logs)


def _poisson_mixture(means: Array, log_weights: Array, size: int) -> Counts:
    if len(means) * size > _MOST_ENTRIES:
        raise TooLarge("the service time has too many values for so long a queue")
    special, counts = _special(), np.arange(size)
    law, rows = np.full(size, -np.inf), max(_BLOCK // size, 1)
    for first in range(0, len(means), rows):
        block = means[first : first + rows, None]
        terms = special.xlogy(counts, block) - block + log_weights[first : first + rows, None]
        top = np.maximum(terms.max(axis=0), -1e300)
        law = np.logaddexp(law, top + log_of(np.exp(terms - top).sum(axis=0)))
    beyond = special.gammainc(size, means)
    excess = np.maximum(means * beyond - size * special.gammainc(size + 1, means), 0)
    sums = (log_sum(log_weights + log_of(part)) for part in (beyond, excess))
    return Counts(law - special.gammaln(counts + 1), *sums)


def _from_scipy(value: float, terms: float) -> Bounds:
    if value < 1e-300:
        raise TooLarge("the tail of the service time is below what a double can hold")
    return Bounds.rounded(math.log(value), 1e3 + terms)


def _special() -> Any:
    """SciPy takes longer to import than most formulas take to evaluate."""
    from scipy import special

    return special
