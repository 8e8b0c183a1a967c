"""Other tools' distributions as a job gives them: a rate, and a shape with a mean of 1."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from rareq._formats.importers.draft import reject
from rareq._model import limits
from rareq._model.base import show
from rareq._model.faults import parse
from rareq._model.laws import PhaseType

Fields = dict[str, Any]
# Beyond this, exp() leaves a double.
_LARGEST_EXPONENT = 700


class Times(NamedTuple):
    """Independent times with the mean 1 / `rate`. Without a shape they are exponential."""

    rate: float
    shape: Fields | None = None

    def as_service(self) -> Fields:
        return {"service_rate": self.rate} | ({"service": self.shape} if self.shape else {})

    def as_arrivals(self) -> Fields:
        if self.shape is None:
            return {"arrival_rate": self.rate}
        return {"arrivals": {"kind": "renewal", "rate": self.rate, "gaps": self.shape}}


def _of_mean(name: str, mean: float, shape: Fields | None) -> Times:
    if not 0 < mean < math.inf:
        reject(f"its {name} law has no positive, finite mean; got {mean:g}", "out_of_range")
    return Times(1 / mean, shape)


def _require_positive(name: str, **parameters: float) -> None:
    for parameter, value in parameters.items():
        if not 0 < value < math.inf:
            detail = f"its {name} law needs a positive {parameter} to have a mean; got {value:g}"
            reject(detail, "out_of_range")


def _exp(exponent: float) -> float:
    return math.exp(exponent) if exponent < _LARGEST_EXPONENT else math.inf


def deterministic(value: float) -> Times:
    return _of_mean("deterministic", value, {"kind": "deterministic"})


def erlang(stages: float, stage_rate: float) -> Times:
    if not float(stages).is_integer():
        reject(f"an Erlang law has a whole number of stages; got {show(stages)}", "invalid_type")
    _require_positive("Erlang", stages=stages, rate=stage_rate)
    return Times(stage_rate / stages, _gamma_shape(stages))


def gamma(shape: float, scale: float) -> Times:
    _require_positive("gamma", shape=shape, scale=scale)
    return _of_mean("gamma", shape * scale, _gamma_shape(shape))


def _gamma_shape(shape: float) -> Fields | None:
    """Stages where there can be, since the exact methods take those."""
    if float(shape).is_integer() and shape <= limits.PHASES:
        return {"kind": "erlang", "stages": int(shape)} if shape > 1 else None
    return {"kind": "gamma", "scv": 1 / shape}


def lognormal(mu: float, sigma: float) -> Times:
    """The parameters are the mean and the standard deviation of the time's logarithm."""
    variance = sigma * sigma
    shape = {"kind": "lognormal", "scv": math.expm1(min(variance, _LARGEST_EXPONENT))}
    return _of_mean(
        "lognormal", _exp(mu + variance / 2), shape if sigma else {"kind": "deterministic"}
    )


def weibull(scale: float, shape: float) -> Times:
    """The k-th moment is scale^k Γ(1 + k / shape)."""
    _require_positive("Weibull", scale=scale, shape=shape)
    first, second = (math.lgamma(1 + min(k / shape, 1e6)) for k in (1, 2))
    scv = math.expm1(min(second - 2 * first, _LARGEST_EXPONENT))
    return _of_mean(
        "Weibull", scale * _exp(first), {"kind": "weibull", "scv": scv} if shape != 1 else None
    )


def tally(values: Iterable[float], weights: Iterable[float] | None = None) -> dict[float, float]:
    """Each distinct value with its total weight."""
    if weights is None:
        return dict(sorted(Counter(values).items()))
    values, weights, totals = list(values), list(weights), dict[float, float]()
    if len(values) != len(weights):
        reject(
            f"{len(values)} values need as many probabilities; got {len(weights)}", "wrong_shape"
        )
    for value, weight in zip(values, weights, strict=True):
        totals[value] = totals.get(value, 0.0) + float(weight)
    return {value: totals[value] for value in sorted(totals) if totals[value]}


def empirical(weights: dict[float, float]) -> Times:
    if len(weights) == 1:
        return deterministic(float(next(iter(weights))))
    total = math.fsum(weights.values())
    mean = sum(float(value) * weight / total for value, weight in weights.items())
    shape = {
        "kind": "empirical",
        "values": list(map(float, weights)),
        "weights": [*weights.values()],
    }
    return _of_mean("empirical", mean, shape)


def phase_type(initial: Sequence[float], generator: Sequence[Sequence[float]]) -> Times:
    shape = {"kind": "phase_type", "initial": initial, "generator": generator}
    parse(PhaseType, shape)
    mean = np.dot(initial, np.linalg.solve(-np.array(generator), np.ones(len(initial))))
    return _of_mean("phase-type", float(mean), shape)


def modulated(rates: list[float], switches: list[list[float]]) -> Fields:
    """Arrivals with a rate in each phase, and the rates from phase to phase."""
    if len(rates) == 1:
        return {"arrival_rate": rates[0]}
    return {"arrivals": {"kind": "mmpp", "rates": rates, "switch_rates": switches}}


def interrupted_poisson(share: float, first: float, second: float) -> Fields:
    """The on-off source whose gaps have two exponential branches.

    Its transform has the same poles, the two rates, and the same density at 0.
    """
    if not (0 <= share <= 1 and first > 0 and second > 0):
        reject("its hyperexponential needs a probability and two positive rates", "out_of_range")
    peak = share * first + (1 - share) * second
    pause = share * (1 - share) * (first - second) * (first - second) / peak
    if not pause:
        return {"arrival_rate": peak}
    return modulated([peak, 0.0], [[0.0, pause], [first * second / peak, 0.0]])
