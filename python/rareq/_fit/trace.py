"""Recorded arrivals, and the table of their sizes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rareq._arrays import Array
from rareq._model.laws import Discrete

# Sizes within 9% of each other share a row of the table, which hides under 0.1% of a size's
# mean square.
_ROWS_PER_DOUBLING = 8


@dataclass(frozen=True)
class Trace:
    """`times` rise from 0, when the recording began."""

    times: Array
    sizes: Array | None

    @property
    def mean_gap(self) -> float:
        return float(self.times[-1]) / len(self.times)

    @cached_property
    def mean_size(self) -> float:
        return 1.0 if self.sizes is None else float(self.sizes.mean())

    @cached_property
    def size_law(self) -> Discrete:
        """Each row is the mean of its sizes, and a whole number if they all are."""
        if self.sizes is None:
            return Discrete((1.0,), (1.0,))
        rows = np.floor(_ROWS_PER_DOUBLING * np.log2(self.sizes)).astype(np.int32)
        rows -= rows.min()
        counts, totals = np.bincount(rows), np.bincount(rows, self.sizes)
        values = totals[counts > 0] / counts[counts > 0]
        if (self.sizes == self.sizes.round()).all():
            values = values.round()
        shares = counts[counts > 0] / len(rows)
        return Discrete(tuple(values.tolist()), tuple(shares.tolist()))
