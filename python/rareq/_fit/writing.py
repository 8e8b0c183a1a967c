"""A fitted model as the fields of a job, in the trace's own units."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rareq._arrays import Array
from rareq._fit.sources import Traffic
from rareq._fit.trace import Trace
from rareq._model.units import Dimension, spell

Quantity = int | float | str


def rounded(value: float, digits: int = 6) -> float:
    return float(f"{value:.{digits}g}")


@dataclass(frozen=True)
class Units:
    """With `are_known`, times are in seconds and sizes in bytes."""

    are_known: bool

    def time(self, value: float) -> Quantity:
        return self._write(value, Dimension.TIME)

    def rate(self, value: float) -> Quantity:
        return self._write(value, Dimension.RATE)

    def size(self, value: float) -> Quantity:
        return self._write(value, Dimension.SIZE)

    def rates(self, matrix: Array) -> list[list[Quantity]]:
        return [list(map(self.rate, row)) for row in matrix.tolist()]

    def _write(self, value: float, dimension: Dimension) -> Quantity:
        value = rounded(value, 12)
        if self.are_known and value:
            return spell(value, dimension).replace(".0 ", " ")
        return int(value) if value.is_integer() and abs(value) < 1e15 else value


def arrivals(traffic: Traffic, trace: Trace, units: Units) -> dict[str, Any]:
    """The plainest kind of arrivals that can say it."""
    stages, tidy = traffic.stages, np.vectorize(rounded)
    rates, switches = (tidy(part / trace.mean_gap) for part in traffic.modulation())
    if stages == 1:
        (row,) = units.rates(rates[None])
        return {"kind": "mmpp", "rates": row, "switch_rates": units.rates(switches)}
    if not traffic.groups:
        gaps = {"kind": "erlang", "stages": stages}
        return {"kind": "renewal", "rate": units.rate(rates[0]), "gaps": gaps}
    # A phase is a state of the sources and a stage. The step out of the last stage is an arrival.
    steps = np.diag(stages * rates)
    d1 = np.kron(steps, np.eye(stages, k=1 - stages))
    d0 = np.kron(steps, np.eye(stages, k=1)) + np.kron(switches, np.eye(stages))
    d0 -= np.diag((d0 + d1).sum(axis=1))
    return {"kind": "map", "d0": units.rates(d0), "d1": units.rates(d1)}


def size(trace: Trace, units: Units) -> Quantity | dict[str, Any] | None:
    if trace.sizes is None:
        return None
    values = [units.size(rounded(value, 9)) for value in trace.size_law.values]
    weights = list(map(rounded, trace.size_law.probabilities))
    return values[0] if len(values) == 1 else {"values": values, "weights": weights}
