"""Arrival processes.

Each has `mean_rate(size)`, its arrivals per time when a packet's mean size is `size`, and
`scaled(factor)`, the same process with that rate multiplied.
"""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from rareq._arrays import Array
from rareq._graphs import reachable
from rareq._model import limits
from rareq._model.base import Model, Whole, refuse, show
from rareq._model.laws import (
    PHASES,
    VALUES,
    Law,
    Weighted,
    positive_entries,
    square,
    stationary_law,
)
from rareq._model.unions import ByKind
from rareq._model.units import (
    Dimension,
    Peak,
    PositiveRate,
    PositiveSize,
    PositiveTime,
    Rate,
    SignedRate,
    Time,
)

_TRACE = Field(min_length=1, max_length=limits.TRACE)


def _require_irreducible(switches: Array, field: str) -> None:
    if any(len(reachable(positive_entries(way), [0])) < len(way) for way in (switches, switches.T)):
        refuse((field,), "reducible", "every phase must be able to reach every other")


class Mmpp(Model):
    """Poisson arrivals whose rate follows a Markov chain of phases."""

    kind: Literal["mmpp"]
    rates: Annotated[list[Rate], PHASES] = Field(description="The arrival rate in each phase.")
    switch_rates: list[list[Rate]] = Field(description="From row to column; zero on the diagonal.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        switches = square(self.switch_rates, len(self.rates), "switch_rates")
        for phase in np.flatnonzero(np.diag(switches)).tolist():
            detail = f"the diagonal must be 0; got {switches[phase, phase]:g}"
            refuse(("switch_rates", phase, phase), "out_of_range", detail)
        _require_irreducible(switches, "switch_rates")
        return self

    @classmethod
    def poisson(cls, rate: float) -> "Mmpp":
        return cls.model_construct(kind="mmpp", rates=[float(rate)], switch_rates=[[0.0]])

    def stationary(self) -> Array:
        """The long-run law of the phase."""
        return stationary_law(np.array(self.switch_rates))

    def mean_rate(self, size: float | None) -> float:
        rates = self.rates
        return float(rates[0] if len(rates) == 1 else np.dot(rates, self.stationary()))

    def scaled(self, factor: float) -> Self:
        return self.model_copy(update={"rates": [factor * rate for rate in self.rates]})


class Map(Model):
    """A Markovian arrival process: phases change at the rates `d1` with an arrival, and at
    `d0` without one."""

    kind: Literal["map"]
    d0: Annotated[list[list[SignedRate]], PHASES]
    d1: list[list[Rate]]

    @model_validator(mode="after")
    def _check(self) -> Self:
        silent, arriving = (square(getattr(self, d), len(self.d0), d) for d in ("d0", "d1"))
        for phase, row in enumerate(silent):
            total = row.sum() + arriving[phase].sum()
            if row[phase] >= 0 or (row < 0).sum() > 1:
                detail = "a row of d0 needs a negative diagonal, and no other negative entry"
                refuse(("d0", phase), "out_of_range", detail)
            # Fitted matrices are often printed to six digits.
            if abs(total) > -1e-5 * row[phase]:
                detail = f"a row of d0 and the same row of d1 must add up to 0; got {total:g}"
                refuse(("d0", phase), "wrong_sum", detail)
        if not arriving.any():
            refuse(("d1",), "no_arrivals", "d1 has no positive entry, so nothing ever arrives")
        _require_irreducible(silent + arriving, "d0")
        return self

    def stationary(self) -> Array:
        """The long-run law of the phase. Like all that uses `d0`, it ignores the diagonal."""
        return stationary_law(np.add(self.d0, self.d1))

    def mean_rate(self, size: float | None) -> float:
        return float(self.stationary() @ np.sum(self.d1, axis=1))

    def scaled(self, factor: float) -> Self:
        faster = {d: (factor * np.array(getattr(self, d))).tolist() for d in ("d0", "d1")}
        return self.model_copy(update=faster)


class Renewal(Model):
    """Arrivals with independent gaps."""

    kind: Literal["renewal"]
    rate: PositiveRate
    gaps: Law = Field(description="The shape of a gap.")

    def mean_rate(self, size: float | None) -> float:
        return float(self.rate)

    def scaled(self, factor: float) -> Self:
        return self.model_copy(update={"rate": factor * self.rate})


class OnOff(Model):
    """Data builds up at `peak` during exponential on periods; a packet goes when it is whole."""

    kind: Literal["on_off"]
    peak: Peak = Field(description="In size per time; for a source without sizes, in jobs.")
    mean_on: PositiveTime
    mean_off: PositiveTime

    @property
    def share_on(self) -> float:
        return self.mean_on / (self.mean_on + self.mean_off)

    def mean_rate(self, size: float | None) -> float:
        return self.peak * self.share_on / (size or 1)

    def scaled(self, factor: float) -> Self:
        """`factor` must be below 1 / `share_on`."""
        mean_off = self.mean_off / factor + self.mean_on * (1 / factor - 1)
        return self.model_copy(update={"mean_off": mean_off})


class Periodic(Model):
    """One arrival in each period. Each copy's phase is uniform and independent."""

    kind: Literal["periodic"]
    period: PositiveTime

    def mean_rate(self, size: float | None) -> float:
        return 1 / self.period

    def scaled(self, factor: float) -> Self:
        return self.model_copy(update={"period": self.period / factor})


class Trace(Model):
    """Recorded arrivals, replayed once: one after each gap."""

    kind: Literal["trace"]
    gaps: Annotated[list[Time], _TRACE]
    sizes: Annotated[list[PositiveSize], _TRACE] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.sizes is not None and len(self.sizes) != len(self.gaps):
            detail = f"{len(self.gaps)} gaps need as many sizes; got {len(self.sizes)}"
            refuse(("sizes",), "wrong_shape", detail)
        if not any(self.gaps):
            refuse(("gaps",), "out_of_range", "at least one gap must be positive")
        return self

    def mean_rate(self, size: float | None) -> float:
        return len(self.gaps) / math.fsum(self.gaps)

    def scaled(self, factor: float) -> Self:
        return self.model_copy(update={"gaps": [gap / factor for gap in self.gaps]})


Process = Mmpp | Map | Renewal | OnOff | Periodic | Trace
Arrivals = Annotated[Process, ByKind()]


class Batch(Weighted):
    """How many jobs come at each arrival."""

    values: Annotated[
        list[Annotated[int, Field(strict=True, ge=1, le=limits.BATCH), Whole]], VALUES
    ]


def check_source(arrivals: Process | None, batch: Batch | None, *, is_sized: bool) -> None:
    """The checks that tie `arrivals` to the fields beside it, on a node or a flow."""
    if batch and isinstance(arrivals, OnOff | Trace):
        detail = f"{arrivals.kind} arrivals come one at a time; leave out batch"
        refuse(("batch",), "conflict", detail)
    if isinstance(arrivals, Trace) and arrivals.sizes and not is_sized:
        detail = "only the packets of a flow have sizes; move this trace to a flow"
        refuse(("arrivals", "sizes"), "conflict", detail)
    if isinstance(arrivals, OnOff):
        wanted = Dimension.BANDWIDTH if is_sized else Dimension.RATE
        if getattr(arrivals.peak, "dimension", None) not in (None, wanted):
            source = "packets with a size" if is_sized else "jobs without a size"
            detail = f"for {source}, peak must be {wanted}; got {show(arrivals.peak)}"
            refuse(("arrivals", "peak"), "invalid_type", detail)
