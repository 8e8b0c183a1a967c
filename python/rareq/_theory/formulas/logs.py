"""Positive numbers as logarithms, and their bounds."""

import math
import sys
from collections.abc import Callable, Iterable
from typing import NamedTuple, Self

import numpy as np

from rareq._arrays import Array
from rareq._core import Control

EPSILON = sys.float_info.epsilon
# Multiples of this add up without rounding, as far as 2^33.
_COARSE = 2.0**-20


class Bounds(NamedTuple):
    """The logarithms of a value and of its bounds."""

    value: float
    low: float
    high: float
    # False where the bounds come from comparing two accuracies.
    proved: bool = True

    @classmethod
    def rounded(cls, value: float, terms: float, proved: bool = True) -> Self:
        """A value whose only error is the rounding of about this many operations."""
        error = 0.0 if math.isinf(value) else 1e-12 + 32 * EPSILON * (abs(value) + terms)
        return cls(value, value - error, value + error, proved)

    @classmethod
    def sum(cls, parts: Iterable[tuple[float, "Bounds"]]) -> Self:
        """Of values with positive weights."""
        weights, bounds = zip(*parts, strict=True)
        logs = np.array([each[:3] for each in bounds]).T + np.log(weights)
        value, low, high = map(log_sum, logs)
        slack = 8 * EPSILON * (abs(value) + len(weights)) if math.isfinite(value) else 0.0
        return cls(value, low - slack, high + slack, all(each.proved for each in bounds))


class Formula(NamedTuple):
    name: str
    # May raise `TooLarge`.
    evaluate: Callable[[Control], Bounds]
    # In the multiply-adds of a solve, where that is more than a moment.
    work: float = 0.0
    # What the formula leaves out of the model, as a sentence.
    approximation: str | None = None


def log_of(values: Array | float) -> Array:
    """With −∞ for 0, and no warning."""
    with np.errstate(divide="ignore"):
        logs: Array = np.log(values)
    return logs


def log_sum(logs: Array) -> float:
    top = float(logs.max(initial=-np.inf))
    return top + math.log(np.exp(logs - top).sum()) if math.isfinite(top) else top


def log_tails(logs: Array) -> Array:
    """For each entry, the sum of it and all that follow."""
    sums: Array = np.logaddexp.accumulate(logs[::-1])[::-1]
    return sums


def log_products(steps: Array, *, from_peak: bool = False) -> Array:
    """0, and the running sums of `steps`; less the greatest of them if `from_peak`.

    A plain running sum would round each step to the size of the sum. Here each is split into
    a coarse part, which adds up exactly, and a rest that is too small to matter.
    """
    coarse = np.round(steps / _COARSE) * _COARSE
    fine = np.subtract(steps, coarse, out=np.zeros(len(steps)), where=np.isfinite(steps))
    coarse, fine = (np.concatenate([[0.0], np.cumsum(part)]) for part in (coarse, fine))
    peak = int(coarse.argmax()) if from_peak else 0
    sums: Array = (coarse - coarse[peak]) + (fine - fine[peak])
    return sums


def log_poisson(mean: float, count: int) -> Array:
    """ln P(N = k) for k below `count`."""
    return log_products(log_of(mean / np.arange(1.0, count))) - mean
