"""The shapes of service times and of gaps between arrivals. Each has a mean of 1."""

import math
import operator
from collections.abc import Sequence
from itertools import repeat
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from rareq._arrays import Array
from rareq._graphs import reachable
from rareq._model import limits
from rareq._model.base import Model, Number, Probability, Whole, refuse
from rareq._model.unions import ByKind

PHASES = Field(min_length=1, max_length=limits.PHASES)
VALUES = Field(min_length=1, max_length=limits.VALUES)


def positive_entries(matrix: Array) -> list[list[int]]:
    return [np.flatnonzero(row > 0).tolist() for row in matrix]


def square(rows: list[list[float]], size: int, field: str) -> Array:
    if len(rows) != size or any(len(row) != size for row in rows):
        refuse((field,), "wrong_shape", f"{field} must have {size} rows of {size}, one per phase")
    return np.array(rows, dtype=np.float64)


def stationary_law(switch_rates: Array) -> Array:
    """The long-run law of a Markov chain of phases, by elimination without subtraction (GTH)."""
    rates = np.array(switch_rates, dtype=np.float64)
    for last in range(len(rates) - 1, 0, -1):
        rates[:last, last] /= rates[last, :last].sum()
        rates[:last, :last] += np.outer(rates[:last, last], rates[last, :last])
    law = np.ones(len(rates))
    for phase in range(1, len(rates)):
        law[phase] = law[:phase] @ rates[:phase, phase]
    return law / float(law.sum())


class Weighted(Model):
    """Values that are drawn in proportion to their weights."""

    values: Sequence[float]
    weights: list[Annotated[Number, Field(ge=0, le=1e30)]] | None = Field(
        None, description="One for each value; equal if left out."
    )

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        if self.weights is not None and len(self.weights) != len(self.values):
            detail = f"{len(self.values)} values need as many weights; got {len(self.weights)}"
            refuse(("weights",), "wrong_shape", detail)
        if self.weights is not None and not any(self.weights):
            refuse(("weights",), "wrong_sum", "at least one weight must be positive")
        return self

    def law(self) -> "Discrete":
        merged: dict[float, float] = {}
        for value, weight in zip(self.values, self.weights or repeat(1.0), strict=False):
            if weight:
                merged[float(value)] = merged.get(value, 0.0) + weight
        values, total = sorted(merged), math.fsum(merged.values())
        return Discrete(tuple(values), tuple(merged[value] / total for value in values))


class Discrete(NamedTuple):
    """Distinct values in rising order, each with its positive probability."""

    values: tuple[float, ...]
    probabilities: tuple[float, ...]

    @property
    def mean(self) -> float:
        return math.fsum(map(operator.mul, self.values, self.probabilities))


class Exponential(Model):
    """Exponential times."""

    kind: Literal["exponential"]

    def phases(self) -> tuple[Array, Array]:
        """The initial law and the generator, scaled to a mean of 1."""
        return np.ones(1), -np.ones((1, 1))


class Erlang(Model):
    """A time of equal exponential stages in a row."""

    kind: Literal["erlang"]
    stages: Annotated[int, Field(strict=True, ge=1, le=limits.PHASES), Whole]

    def phases(self) -> tuple[Array, Array]:
        count = self.stages
        return np.eye(count)[0], count * (np.eye(count, k=1) - np.eye(count))


class Hyperexponential(Model):
    """Two exponential branches that contribute equally to the mean."""

    kind: Literal["hyperexponential"]
    scv: Number = Field(ge=1, le=1e6, description="Variance over squared mean.")

    def phases(self) -> tuple[Array, Array]:
        skew = math.sqrt((self.scv - 1) / (self.scv + 1))
        initial = np.array([1 + skew, 1 - skew]) / 2
        return initial, np.diag(-2 * initial)


class PhaseType(Model):
    """The time until a Markov chain leaves its phases; only the shape counts."""

    kind: Literal["phase_type"]
    initial: Annotated[list[Probability], PHASES]
    generator: list[list[Annotated[Number, Field(ge=-limits.LARGEST_RATE, le=limits.LARGEST_RATE)]]]

    @model_validator(mode="after")
    def _check(self) -> Self:
        total = math.fsum(self.initial)
        if abs(total - 1) > limits.ROUNDING:
            refuse(("initial",), "wrong_sum", f"initial must add up to 1; got {total:.12g}")
        generator = square(self.generator, len(self.initial), "generator")
        for phase, row in enumerate(generator):
            leaves = -row[phase] >= limits.SMALLEST_RATE
            if not leaves or (row < 0).sum() > 1 or row.sum() > -limits.ROUNDING * row[phase]:
                detail = (
                    "a row needs a negative diagonal, no other negative entry, and a sum of at "
                    f"most 0; got the diagonal {row[phase]:g} and the sum {row.sum():g}"
                )
                refuse(("generator", phase), "out_of_range", detail)
        ending = reachable(
            positive_entries(generator.T), np.flatnonzero(exit_rates(generator)).tolist()
        )
        for phase in set(range(len(generator))) - ending:
            refuse(("generator", phase), "endless", f"a service in phase {phase} can never end")
        return self

    def phases(self) -> tuple[Array, Array]:
        initial = np.array(self.initial) / math.fsum(self.initial)
        generator = np.array(self.generator, dtype=np.float64)
        mean = float(initial @ np.linalg.solve(-generator, np.ones(len(initial))))
        return initial, generator * mean


def exit_rates(generator: Array) -> Array:
    """The rate at which service ends from each phase; rounding residue counts as none."""
    rates = -generator.sum(axis=1)
    return np.where(rates > -limits.ROUNDING * np.diag(generator), rates, 0.0)


class Deterministic(Model):
    """The same time, every time."""

    kind: Literal["deterministic"]


class _Spread(Model):
    scv: Number = Field(ge=1e-6, le=1e6, description="Variance over squared mean.")


class Gamma(_Spread):
    """The gamma law of shape 1 / scv."""

    kind: Literal["gamma"]


class Lognormal(_Spread):
    """A time whose logarithm is normal; its tail is heavier than any exponential."""

    kind: Literal["lognormal"]


class Weibull(_Spread):
    """The Weibull law; with an scv above 1, its tail is heavier than any exponential."""

    kind: Literal["weibull"]


class Empirical(Weighted):
    """Measured times, in any one unit; only their ratios count."""

    kind: Literal["empirical"]
    values: Annotated[list[Annotated[Number, Field(ge=0, le=1e30)]], VALUES]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.law().mean < limits.SMALLEST_RATE:
            refuse(("values",), "out_of_range", "the mean of the values must be positive")
        return self


Phased = Exponential | Erlang | Hyperexponential | PhaseType
Shape = Phased | Deterministic | Gamma | Lognormal | Weibull | Empirical
Law = Annotated[Shape, ByKind()]
EXPONENTIAL = Exponential.model_construct(kind="exponential")
