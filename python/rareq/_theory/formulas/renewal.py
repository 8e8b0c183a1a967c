"""The renewal equation u[n] = g[n] + Σ k[j] · u[n − j] over j ≥ 1, with positive terms."""

import math

import numpy as np

from rareq._arrays import Array
from rareq._core import Control, TooLarge
from rareq._theory.formulas.logs import log_of, log_sum

# Tilted terms below this logarithm change no digit.
_NEGLIGIBLE = -60
_SETTLED = 1e-13
# Multiply-adds, with what a step costs besides: a few seconds.
_MOST_WORK, _STEP_WORK = 1e10, 4_000


def decay(kernel: Array) -> float:
    """The θ with Σ k[j] · exp(θj) = 1; u falls by exp(−θ) a step in the end. `kernel` has the
    logarithms of k[1], k[2], …, of which at least one is finite."""
    steps = np.arange(1.0, len(kernel) + 1)
    # Newton's steps on a convex function, from a point where one term alone is 1.
    tilt = float((-kernel / steps).min())
    for _ in range(200):
        total = log_sum(kernel + tilt * steps)
        step = total / float(np.exp(kernel + tilt * steps - total) @ steps)
        tilt -= step
        if step <= 1e-15 * abs(tilt):
            break
    return tilt


def solve(forcing: Array, kernel: Array, size: int, control: Control) -> Array:
    """The logarithms of u[0 … `size`), from those of g and k; both are 0 past their ends.

    Tilted by the decay, each u is an average of earlier ones. So none leaves the range of a
    double, and once as many agree as the kernel is long, all that follow agree too.
    """
    forcing, kernel = forcing[:size], kernel[: size - 1]
    if not np.isfinite(kernel).any():
        return np.concatenate([forcing, np.full(size - len(forcing), -np.inf)])
    tilt = decay(kernel)
    kernel = kernel + tilt * np.arange(1, len(kernel) + 1)
    weights = np.exp(kernel[np.flatnonzero(kernel > _NEGLIGIBLE)[-1] :: -1])
    forcing = forcing + tilt * np.arange(len(forcing))
    scale, span = float(forcing.max()), len(weights)
    tilted = np.zeros(size)
    tilted[: len(forcing)] = np.exp(forcing - scale)
    for n in range(1, size):
        tilted[n] += weights[-n:] @ tilted[max(n - span, 0) : n]
        if n % 256 == 0:
            control.check()
            if n * (min(n, span) + _STEP_WORK) > _MOST_WORK:
                raise TooLarge("the recursion is too long")
            window = tilted[max(n - span, 0) : n + 1]
            if n > max(span, len(forcing)) and np.ptp(window) <= _SETTLED * tilted[n]:
                tilted[n:] = tilted[n]
                break
    assert math.isfinite(tilted[-1]), "averages stay finite"
    return log_of(tilted) + (scale - tilt * np.arange(size))
