"""What a method hands to the engine: a finished `Solution`, or a `Plan` to sample."""

import base64
from dataclasses import dataclass, field
from typing import Any, Protocol, Self

import numpy as np

from rareq._arrays import Array
from rareq._core import Control
from rareq._estimation.quantity import Quantity, interval
from rareq._model.result import Interval, Notice, PathPiece, TypicalPath

# The runs that count use the streams (seed, 0), (seed, 1), … Pilots and learning use
# indices from here on, so that the two never meet.
PILOT_STREAMS = 2**62


class Sampler(Protocol):
    """Makes independent runs. Several threads call it at once."""

    def chunk(self, seed: int, index: int, runs: int, control: Control) -> dict[str, Any]:
        """The kernel's `Tally` of exactly `runs` runs, as a pure function of the arguments.

        Raises `Interrupted` when `control` says so.
        """


@dataclass(kw_only=True)
class Account:
    """What a result says about how it came about. Every field is plain JSON data."""

    method: str
    # Resolved, so that submitting them again repeats the method.
    parameters: dict[str, Any] = field(default_factory=dict)
    reason: str = "asked for by name"
    # Failed validity checks; any of them makes the result unreliable.
    doubts: list[Notice] = field(default_factory=list)
    # Warnings that leave the result reliable.
    notes: list[Notice] = field(default_factory=list)
    decay_rate: float | None = None
    measure: dict[str, Any] | None = None
    details: dict[str, Any] | None = None
    path: list[PathPiece] | None = None
    typical_path: TypicalPath | None = None


@dataclass(kw_only=True)
class Solution(Account):
    """An answer that needs no chunks."""

    outcome: str = "value"
    value: Quantity
    interval: Interval | None = None
    relative_error: float | None = None
    runs: int = 0
    transitions: int = 0

    @classmethod
    def of(cls, value: float, low: float, high: float, **account: Any) -> Self:
        """A value between bounds. Zero and infinity count as proved."""
        return cls._bounded(Quantity.of(value), Quantity.of(low), Quantity.of(high), account)

    @classmethod
    def of_log(cls, value: float, low: float, high: float, **account: Any) -> Self:
        """As `of`, from natural logarithms."""
        return cls._bounded(Quantity.exp(value), Quantity.exp(low), Quantity.exp(high), account)

    @classmethod
    def _bounded(
        cls, value: Quantity, low: Quantity, high: Quantity, account: dict[str, Any]
    ) -> Self:
        if value.log10 is None and value.plain is None:
            return cls(outcome="infinite", value=value, **account)
        outcome = "zero" if value.plain == 0 else "value"
        return cls(outcome=outcome, value=value, interval=interval(low, high), **account)


@dataclass(frozen=True)
class Reference:
    """An independent estimate of the answer, which the runs must bear out."""

    log_value: float
    # Its own standard error, relative.
    error: float
    # The sign of ln(answer / this) that is suspect; 0 for both.
    side: int
    # Where the runs may not have gone, as a phrase.
    suspect: str


@dataclass(kw_only=True)
class Plan(Account):
    """A frozen estimator. The answer is exp(log_factor) · E[Y], or exp(log_factor) · E[Y] / E[D]
    for a `ratio`, and the reciprocal of that where `inverse` is set."""

    # All that the method's `sampler` needs besides the problem; see `pack` for arrays.
    data: dict[str, Any] = field(default_factory=dict)
    log_factor: float = 0.0
    ratio: bool = False
    inverse: bool = False
    # That value is the mean of a Poisson count, and the answer its chance to be positive.
    poisson: bool = False
    # Y is 0 or 1, so binomial intervals apply, and a bound when nothing is hit.
    binary: bool = False
    # Runs in each of the first chunks, which should take a millisecond or two. Left at 0,
    # a pilot finds the count that makes `chunk_transitions` transitions.
    chunk_runs: int = 0
    chunk_transitions: int = 200_000
    # Fewer runs than this never make a reliable result. Lower it only where one run is
    # itself an average, and so close to normal.
    min_runs: int = 1_000
    # The error is reckoned from no smaller a relative variance: runs that are nearly alike
    # say little about a rare way that the sampler neglects.
    least_variance: float = 0.0
    # Where a few runs rule the variance, or the `reference` is missed, the error may be widened
    # up to this instead of being doubted. Only for a sampler whose weights are kept bounded.
    spare_error: float = 0.0
    # An allowance for a bias, which no count of runs lowers.
    least_error: float = 0.0
    # A run is a whole simulation of its own, so a handful of them make a sample.
    replicas: bool = False
    reference: Reference | None = None
    exact_relative_variance: float | None = None
    variance_finite: bool | None = None
    # The mean transitions of a plain run, for the gain; measured by the engine for a given start.
    plain_transitions: float | None = None
    # What has been learned that would shorten the planning of the same question at another size.
    precedents: list[dict[str, Any]] = field(default_factory=list)
    # The module of the catalogue that made this plan, and rebuilds its sampler.
    variant: str = ""
    # Names this plan of this job in caches; set by the engine.
    identity: str = ""


def pack(array: Array) -> str:
    """An array of doubles as text, bit for bit; the shape is not kept."""
    return base64.b64encode(np.ascontiguousarray(array, dtype="<f8").tobytes()).decode()


def unpack(text: str) -> Array:
    return np.frombuffer(base64.b64decode(text), dtype="<f8").astype(np.float64)
