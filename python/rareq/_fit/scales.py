"""What a trace sends over each time scale, as a queue feels it.

With A(t) the work that arrives in a window of length t, a buffer b on a link of speed c
overflows with a probability near exp(−min over t, max over θ of θ(b + ct) − ln E exp(θ A(t))).
So a model that matches ln E exp(θ A(t)), the effective bandwidth of Kelly (1996), for all θ and
t matches the queue at every load and buffer. A few moments of the gaps do not.

Time is counted in mean gaps here, and work in mean sizes.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rareq._arrays import Array
from rareq._fit.trace import Trace

# Stretches of the trace, which the jackknife leaves out in turn.
_STRETCHES = 12
_BINS = 1024
# At the first, ten packets of buffer already take a factor of e^10 off the loss.
_TILTS = 2.0 ** -np.arange(0, 40, 0.5)
_TILTS_PER_SCALE = 7
# A tilt moves the work to high values. If the trace reaches their _REACH quantile in only n
# separate surges, it lacks the higher ones, and its spread is too low by up to _UNSEEN / n. The
# jackknife cannot see that.
_REACH, _FEWEST_SURGES, _UNSEEN = 0.85, 3, 2.0
# A variance of this many packets squared is too small to matter to a buffer.
_SLIGHT_VARIANCE = 2.0
# A variance that is 3% off moves a buffer by 3%, so no point counts as more exact than that.
_TOLERANCE = 0.03


@dataclass(frozen=True)
class Profile:
    """The spread of the work, at each window length and in rising order of tilt.

    The first of the `steps` at a length is its spread, which is close to ln of the variance.
    The others are the changes from tilt to tilt: they hold the shape of the tail, and are far
    less noisy than the spreads themselves.
    """

    lengths: Array
    tilts: Array
    steps: Array
    errors: Array
    # Of the whole trace.
    duration: float

    def residuals(self, log_mgf: Array) -> Array:
        """In standard errors, for a model with this ln E exp(θ A(t)) at each point."""
        spreads = _spread(log_mgf - self.tilts * self.lengths, self.tilts)
        follows = self.lengths[1:] == self.lengths[:-1]
        spreads[1:] -= follows * spreads[:-1]
        return (spreads - self.steps) / self.errors


def _spread(excess: Array, tilts: Array) -> Array:
    """ln of the variance of a normal A(t) whose ln E exp(θ(A − E A)) is `excess`."""
    return np.log(np.maximum(2 * excess / tilts**2, 0) + _SLIGHT_VARIANCE)


def profile(trace: Trace) -> Profile:
    points = [point for scale in _windows(trace) for point in _points(*scale)]
    lengths, tilts, steps, errors = np.array(points).reshape(-1, 4).T
    return Profile(lengths, tilts, steps, errors, len(trace.times))


def _windows(trace: Trace) -> Iterator[tuple[float, Array]]:
    """Each length from 4 on, doubling, with the work in windows that overlap by half."""
    count = len(trace.times) // 2
    slots = (trace.times / (2 * trace.mean_gap)).astype(np.int64)
    halves = np.bincount(slots, trace.sizes, count)[:count] / trace.mean_size
    del slots
    length = 4.0
    while len(halves) > 2 * _STRETCHES:
        work = halves[:-1] + halves[1:]
        yield length, work
        halves, length = work[::2], 2 * length


def _points(length: float, work: Array) -> Iterator[tuple[float, float, float, float]]:
    """The steepest tilts that the trace bears out."""
    top = work.max()
    bins = (work * ((_BINS - 1) / (top or 1))).astype(np.int32)
    counts = np.array([np.bincount(part, None, _BINS) for part in np.array_split(bins, _STRETCHES)])
    total = counts.sum(axis=0)
    values = np.bincount(bins, work, _BINS) / np.maximum(total, 1)
    # The first row is the whole trace; each of the others lacks one stretch.
    samples = np.vstack([total, total - counts])
    shares = samples / samples.sum(axis=1, keepdims=True)
    weights = np.exp(np.outer(values - top, _TILTS).clip(-600))
    tilted = total[:, None] * weights
    reach = (tilted.cumsum(axis=0) < _REACH * tilted.sum(axis=0)).sum(axis=0)
    surges = _surges(bins)[reach - 1]
    # Traffic as even as a clock has no surges, and needs none to be known.
    surges = np.where(_TILTS * (top - work.mean()) < 1, np.maximum(surges, len(work)), surges)
    before = np.zeros(len(samples))
    for at in np.flatnonzero(surges >= _FEWEST_SURGES)[:_TILTS_PER_SCALE][::-1]:
        excess = np.log(shares @ weights[:, at]) + _TILTS[at] * (top - shares @ values)
        spreads = _spread(excess, _TILTS[at])
        step, *partial = spreads - before
        noise = np.std(partial) * math.sqrt(_STRETCHES - 1)
        slack = (_TOLERANCE + _SLIGHT_VARIANCE * math.exp(-spreads[0])) * (
            2 * abs(step) + _TOLERANCE if before.any() else 1
        )
        yield length, _TILTS[at], step, math.hypot(noise, _UNSEEN / surges[at], slack)
        before = spreads


def _surges(bins: NDArray[np.int32]) -> NDArray[np.int64]:
    """For each bin, how often the series rises past it."""
    before, after = bins[:-1], np.maximum(bins[:-1], bins[1:])
    return (np.bincount(before, None, _BINS) - np.bincount(after, None, _BINS)).cumsum()
