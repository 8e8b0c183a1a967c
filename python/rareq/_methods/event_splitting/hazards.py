"""The cumulative hazard of a service law, from which a copy draws the rest of a service."""

import math

import numpy as np
from numpy.typing import NDArray

from rareq._arrays import Array
from rareq._compiled.events.laws import Spec, law_spec
from rareq._model import laws

# The kernel draws straight lines between knots. Where those are 3% apart in the hazard, the
# law's mean is off by under 1e-4. Past the last, at a probability of 1e-65, the last line goes on.
_HAZARDS = np.concatenate([np.geomspace(1e-9, 1, 700, endpoint=False), np.arange(1, 150, 0.03)])
_KNOTS_PER_OCTAVE = 64


def has_hazard(shape: laws.Shape) -> bool:
    """An exponential law needs none, and one of finitely many values has none."""
    return law_spec(shape)["kind"] not in ("exponential", "deterministic", "empirical")


def longest_rest(shape: laws.Shape) -> float:
    """The most that can be expected to be left of a service, in mean services."""
    if isinstance(shape, laws.Phased):
        generator = shape.phases()[1]
        return float(np.linalg.solve(-generator, np.ones(len(generator))).max())
    is_spread = getattr(shape, "scv", 0) > 1
    if isinstance(shape, laws.Lognormal) or (isinstance(shape, laws.Weibull) and is_spread):
        return math.inf
    return max(getattr(shape, "scv", 0), 1.0)


def hazard_spec(shape: laws.Shape) -> Spec | None:
    if not has_hazard(shape):
        return None
    from scipy import special

    spec, hazards = law_spec(shape), _HAZARDS
    match spec["kind"]:
        case "lognormal":
            sigma = spec["sigma"]
            ages = np.exp(-sigma * (special.ndtri_exp(-hazards) + sigma / 2))
        case "weibull":
            ages = spec["scale"] * hazards ** (1 / spec["shape"])
        case "gamma":
            ages = special.gammainccinv(spec["shape"], np.exp(-hazards)) / spec["shape"]
        case _:
            assert isinstance(shape, laws.Phased)
            ages, hazards = _of_phases(*shape.phases())
    # Rounding can make neighbours equal where the law has next to no mass.
    is_kept = _rises(ages) & _rises(hazards)
    return {"ages": [0.0, *ages[is_kept].tolist()], "hazards": [0.0, *hazards[is_kept].tolist()]}


def _rises(values: Array) -> NDArray[np.bool_]:
    return np.greater(values, np.maximum.accumulate(np.append(1e-300, values[:-1])))


def _of_phases(law: Array, generator: Array) -> tuple[Array, Array]:
    """Carries the law of the phase, given that the service still lasts, over ever longer steps."""
    from scipy import linalg

    step, age, hazard = 1e-3 / np.abs(generator).max(), 0.0, 0.0
    knots = []
    while hazard < _HAZARDS[-1]:
        moves = linalg.expm(generator * step).clip(0)
        for _ in range(_KNOTS_PER_OCTAVE):
            law = law @ moves
            age, hazard, law = age + step, hazard - math.log(law.sum()), law / law.sum()
            knots.append((age, hazard))
        step *= 2
    ages, hazards = np.array(knots).T
    return ages, hazards
