"""The tail of a time from its Laplace transform, with relative accuracy.

The tail is tilted by exp(θt), with θ a little below that of Chernoff's best bound, so that it is
not small at the time that is asked. It is then summed as a Fourier series (Abate and Whitt, 1992)
with a smooth cut-off. Chernoff's bound limits what folds back from later periods; the error of
the cut-off is judged by doubling the terms.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rareq._core import Control, TooLarge
from rareq._theory.formulas.logs import EPSILON, Bounds
from rareq._theory.formulas.times import Complex

# In units of the time: the period, and how far θ is below Chernoff's. Rounding grows by e^6, and
# what folds back falls by e^−36.
_PERIOD, _BELOW = 6, 6.0
_LEAST_TERMS, _MOST_TERMS = 256, 2**19
# In complex exponentials: between two looks at the clock, and in all (a few seconds).
_BLOCK_COST, _MOST_COST = 2**20, 2**26
# A smooth tail soon reaches the first accuracy. At a kink the error falls only as 1 / terms, and
# past `_FEW_TERMS` the second is enough.
_FINE, _FEW_TERMS, _COARSE = 1e-9, 2**12, 1e-5


class Density(NamedTuple):
    """The part of a law that has a density."""

    mass: float
    # For points that are all real, or all have one real part; not finite where it diverges.
    transform: Callable[[Complex], Complex]
    # Of the transform at one point.
    cost: int
    # The shortest period at which the tail may ripple however far out; infinity for none.
    ripple: float = math.inf


def best_tilt(density: Density, time: float, control: Control) -> tuple[float, float]:
    """The θ ≥ 0 with the least E exp(θX) · exp(−θ · time), and that moment."""
    tilts = np.geomspace(1e-3, 1e9, 40) / time
    best = 0.0, density.mass
    with np.errstate(all="ignore"):
        for _ in range(12):
            control.check()
            moments = density.transform(-tilts + 0j).real
            logs = np.where(moments > 0, np.log(moments) - tilts * time, np.inf)
            at = int(np.nan_to_num(logs, nan=np.inf, posinf=np.inf).argmin())
            if not math.isfinite(logs[at]):
                break
            best = float(tilts[at]), float(moments[at])
            low, high = tilts[max(at - 1, 0)], tilts[min(at + 1, len(tilts) - 1)]
            if (high - low) * time < 0.5:
                break
            tilts = np.linspace(low, high, 33)
    return best


def log_tail(density: Density, time: float, control: Control) -> Bounds:
    if time <= 0:
        return Bounds.rounded(math.log(density.mass), 8)
    best, moment = best_tilt(density, time, control)
    # The transform of the tail is 0 / 0 at s = 0.
    tilt = best - _BELOW / time
    tilt = min(tilt, -1 / time) if tilt * time < 1 else tilt
    period = _PERIOD * time
    folded = 2 * moment * math.exp(-(best - tilt) * (time + period))
    size = max(_LEAST_TERMS, 4 * math.ceil(4 * period / density.ripple))
    terms = np.zeros(0, dtype=np.complex128)
    most, block = min(_MOST_TERMS, _MOST_COST // density.cost), _BLOCK_COST // (density.cost + 64)
    if size > most:
        raise TooLarge("the time is too many services long for its transform to be inverted")
    while True:
        while len(terms) < size:
            control.check()
            k = np.arange(len(terms), min(size, len(terms) + block))
            s = -tilt + 2j * math.pi * k / period
            with np.errstate(all="ignore"):
                tail = (density.mass - density.transform(s)) / s
                turned = tail * np.exp(2j * math.pi * (k % _PERIOD) / _PERIOD)
            terms = np.append(terms, np.where(k, 2, 1) * turned / period)
        if not np.isfinite(terms).all():
            raise TooLarge("the transform of this time is beyond what a double can hold")
        value, *rougher = (_smooth_sum(terms[: int(size * part)]) for part in (1, 0.7, 0.5))
        cut = 3 * max(abs(value - other) for other in rougher)
        # Near a pole, the transform magnifies rounding by about θ · time.
        rounding = 64 * EPSILON * (8 + best * time) * float(np.abs(terms).sum())
        wanted = _FINE if size < _FEW_TERMS else _COARSE
        if cut <= max(wanted * value, rounding) or 2 * size > most:
            break
        size *= 2
    if not (error := cut + rounding + folded) < value:
        raise TooLarge("the transform of this time cannot be inverted with enough digits")
    value, low, high = np.log([value, value - error, value + error]) - tilt * time
    return Bounds(value, low, high, proved=False)


def _smooth_sum(terms: Complex) -> float:
    """The weights fall from 1 to rounding, and are flat to the eighth order at the start."""
    return float(terms.real @ np.exp(-36 * (np.arange(len(terms)) / len(terms)) ** 8))
