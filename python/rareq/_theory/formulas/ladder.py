"""The M/G/1 delay for a law without a transform, such as the lognormal, between true bounds.

By Pollaczek and Khinchine's formula, a wait is a geometric sum of residual service times.
Rounded down to a grid, and up, they give two renewal equations, whose solutions bound the tail.
"""

import math

import numpy as np

from rareq._arrays import Array
from rareq._core import Control, TooLarge
from rareq._theory.formulas import renewal
from rareq._theory.formulas.logs import Bounds, log_of, log_sum
from rareq._theory.formulas.times import Smooth

# The bounds close in as 1 / steps, and the work grows as its square: the last takes half a second.
_FIRST_STEPS, _MOST_STEPS = 2**11, 2**15
_WIDTH = 2e-3


def log_late(
    service: Smooth, load: float, own_load: float, time: float, wait_only: bool, control: Control
) -> Bounds:
    """For the highest priority, which brings `own_load` of the node's `load`."""
    if time <= 0:
        return Bounds.rounded(math.log(load) if wait_only else 0.0, 8)
    steps = _FIRST_STEPS
    while True:
        grid = np.linspace(0, time, steps + 1)
        # Both bound P(wait > x) on the grid.
        low, high = (math.log(load) + z for z in _sums(service, own_load, grid, control))
        if wait_only:
            least, most = float(low[-1]), float(high[-1])
        else:
            tails = service.log_tails(grid)
            cells = _cells(tails)
            least = log_sum(np.append(cells + low[:0:-1], tails[-1]))
            most = log_sum(np.append(cells + high[-2::-1], tails[-1]))
        if not least > -650:
            raise TooLarge("the tail is below what a double can hold")
        if most - least <= _WIDTH or steps == _MOST_STEPS:
            slack = 1e-9 * (1 + abs(least))
            return Bounds((least + most) / 2, least - slack, most + slack)
        steps = min(math.ceil(1.1 * steps * (most - least) / _WIDTH), _MOST_STEPS)


def _cells(tails: Array) -> Array:
    """The chance of each step of the grid, from the tails at its points."""
    finite = np.maximum(tails, -1e300)
    return tails[:-1] + log_of(np.maximum(-np.expm1(np.diff(finite)), 0))


def _sums(service: Smooth, more: float, grid: Array, control: Control) -> tuple[Array, Array]:
    """Bounds on the tail of a sum of residual times; after each, another has the chance `more`."""
    tails = service.log_residual_tails(grid)
    cells = _cells(tails) + math.log(more)
    high = renewal.solve(tails, cells, len(grid), control)
    # Rounded down, the first cell adds nothing. A sum of at least n steps is truly above n.
    again = math.log1p(-math.exp(cells[0]))
    low = renewal.solve(tails[1:] - again, cells[1:] - again, len(grid) - 1, control)
    return np.append(0.0, low), high
