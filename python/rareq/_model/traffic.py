"""Arrival processes and service-time shapes, each reduced to phases."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from rareq._arrays import Array
from rareq._graphs import reachable
from rareq._model import limits
from rareq._model.base import Model, Number, Probability, Rate, Whole, refuse

_PHASES = Field(min_length=1, max_length=limits.PHASES)


def _links(matrix: Array) -> list[list[int]]:
    return [np.flatnonzero(row > 0).tolist() for row in matrix]


def _square(rows: list[list[float]], size: int, field: str) -> Array:
    if len(rows) != size or any(len(row) != size for row in rows):
        refuse((field,), "wrong_shape", f"{field} must have {size} rows of {size}, one per phase")
    return np.array(rows, dtype=np.float64)


class Mmpp(Model):
    """Poisson arrivals whose rate follows a Markov chain of phases."""

    kind: Literal["mmpp"]
    rates: Annotated[list[Rate], _PHASES] = Field(description="The arrival rate in each phase.")
    switch_rates: list[list[Rate]] = Field(description="From row to column; zero on the diagonal.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        switches = _square(self.switch_rates, len(self.rates), "switch_rates")
        for phase in np.flatnonzero(np.diag(switches)).tolist():
            detail = f"the diagonal must be 0; got {switches[phase, phase]:g}"
            refuse(("switch_rates", phase, phase), "out_of_range", detail)
        if any(len(reachable(_links(way), [0])) < len(way) for way in (switches, switches.T)):
            refuse(("switch_rates",), "reducible", "every phase must be able to reach every other")
        return self

    def stationary(self) -> Array:
        """The long-run law of the phase, by elimination without subtraction (GTH)."""
        rates = np.array(self.switch_rates, dtype=np.float64)
        for last in range(len(rates) - 1, 0, -1):
            rates[:last, last] /= rates[last, :last].sum()
            rates[:last, :last] += np.outer(rates[:last, last], rates[last, :last])
        law = np.ones(len(rates))
        for phase in range(1, len(rates)):
            law[phase] = law[:phase] @ rates[:phase, phase]
        return law / float(law.sum())


class Exponential(Model):
    """Exponential service times."""

    kind: Literal["exponential"]

    def phases(self) -> tuple[Array, Array]:
        """The initial law and the generator, scaled to a mean of 1."""
        return np.ones(1), -np.ones((1, 1))


class Erlang(Model):
    """A service of equal exponential stages in a row."""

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
    initial: Annotated[list[Probability], _PHASES]
    generator: list[list[Annotated[Number, Field(ge=-limits.LARGEST_RATE, le=limits.LARGEST_RATE)]]]

    @model_validator(mode="after")
    def _check(self) -> Self:
        total = math.fsum(self.initial)
        if abs(total - 1) > limits.ROUNDING:
            refuse(("initial",), "wrong_sum", f"initial must add up to 1; got {total:.12g}")
        generator = _square(self.generator, len(self.initial), "generator")
        for phase, row in enumerate(generator):
            leaves = -row[phase] >= limits.SMALLEST_RATE
            if not leaves or (row < 0).sum() > 1 or row.sum() > -limits.ROUNDING * row[phase]:
                detail = (
                    "a row needs a negative diagonal, no other negative entry, and a sum of at "
                    f"most 0; got the diagonal {row[phase]:g} and the sum {row.sum():g}"
                )
                refuse(("generator", phase), "out_of_range", detail)
        ending = reachable(_links(generator.T), np.flatnonzero(exit_rates(generator)).tolist())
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


Service = Annotated[
    Exponential | Erlang | Hyperexponential | PhaseType, Field(discriminator="kind")
]
