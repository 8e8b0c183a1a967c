"""Numbers as a file gives them, and the checks that make a trace of them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NoReturn

import numpy as np

from rareq._arrays import Array
from rareq._errors import InvalidJob
from rareq._fit.trace import Trace
from rareq._model import limits
from rareq._model.base import show
from rareq._model.units import Dimension, read_amount

Holds = Literal["times", "gaps"]
_FEWEST_PACKETS = 10


def refuse(detail: str, code: str = "invalid_trace") -> NoReturn:
    raise InvalidJob.at((), code, detail)


@dataclass(frozen=True)
class Options:
    """What the user says of a trace. It outranks what the file says."""

    holds: Holds | None = None
    column: str | int | None = None
    size_column: str | int | None = None
    time_unit: str | None = None
    size_unit: str | None = None
    sort: bool = False


@dataclass(frozen=True)
class Recording:
    """`values` are times or gaps, less `origin`. `place` names where one of them stands."""

    values: Array
    sizes: Array | None
    place: Callable[[int], str]
    origin: int = 0
    holds: Holds | None = None
    time_unit: str | None = None
    size_unit: str | None = None
    notes: list[str] = field(default_factory=list)

    def trace(self, options: Options) -> tuple[Trace, bool, list[str]]:
        """The trace; whether it is in seconds and bytes; and notes on how it was read."""
        notes, sizes = list(self.notes), self.sizes
        self._require(np.isfinite(self.values), self.values, "a time must be a finite number")
        if sizes is not None:
            is_valid = (sizes >= limits.SMALLEST_RATE) & (sizes <= limits.LARGEST_RATE)
            self._require(is_valid, sizes, "a size must be a positive number")
        holds = options.holds or self.holds
        if holds is None:
            holds = "gaps" if _look_like_gaps(self.values) and not options.sort else "times"
            notes.append(f"The numbers were read as {holds}; --times or --gaps would settle it.")
        times, sizes = self._from_gaps() if holds == "gaps" else self._from_times(options.sort)
        if len(times) < _FEWEST_PACKETS:
            refuse(f"a fit needs at least {_FEWEST_PACKETS} packets; this has {len(times)}")
        time_unit, size_unit = options.time_unit or self.time_unit, options.size_unit
        if size_unit and not time_unit:
            refuse("a job has units everywhere or nowhere, so give --time-unit too", "mixed_units")
        if time_unit:
            times *= _factor(time_unit, Dimension.TIME)
        if time_unit and sizes is not None:
            if not (size_unit := size_unit or self.size_unit):
                notes.append("The sizes were taken as bytes; --size-unit would settle it.")
            sizes = sizes * _factor(size_unit or "B", Dimension.SIZE)
        if not times[-1]:
            refuse("all packets come at the same instant, so the trace has no rate")
        if not 1e-20 < times[-1] / len(times) < 1e20:
            refuse(f"the mean gap must lie between 1e-20 and 1e20; got {times[-1] / len(times):g}")
        return Trace(times, sizes), bool(time_unit), notes

    def _from_gaps(self) -> tuple[Array, Array | None]:
        gaps = self.values + float(self.origin)
        self._require(gaps >= 0, gaps, "time goes backwards: a gap must not be negative")
        self._require(gaps <= limits.LARGEST_RATE, gaps, "this gap is too long")
        return gaps.cumsum(out=gaps), self.sizes

    def _from_times(self, sort: bool) -> tuple[Array, Array | None]:
        times, sizes = self.values, self.sizes
        self._require(abs(times) <= limits.LARGEST_RATE, times, "this time is too far from 0")
        if sort:
            order = times.argsort(kind="stable")
            times, sizes = times[order], None if sizes is None else sizes[order]
        for at in np.flatnonzero(times[1:] < times[:-1])[:1].tolist():
            step = f"{times[at] - times[at + 1]:.6g} {self.time_unit or ''}".strip()
            refuse(
                f"{self.place(at + 1)}: time goes backwards, by {step} from {self.place(at)}; "
                "give --sort if the packets are only out of order"
                + (", or --gaps if these are gaps" if self.holds is None else "")
            )
        if len(times) < 2:
            return times, sizes
        # The first packet comes after a mean gap, which keeps the rate unbiased.
        return times - times[0] + (times[-1] - times[0]) / (len(times) - 1), sizes

    def _require(self, is_valid: np.ndarray, values: Array, detail: str) -> None:
        if not is_valid.all():
            at = int(is_valid.argmin())
            refuse(f"{self.place(at)}: {detail}; got {values[at]:g}")


def _look_like_gaps(values: Array) -> bool:
    """Gaps go down about as often and as far as they go up; times in a slight disorder do not."""
    steps = np.diff(values.clip(-limits.LARGEST_RATE, limits.LARGEST_RATE))
    downs, ups = steps[steps < 0], steps[steps > 0]
    if not len(downs) or not len(ups):
        return len(downs) == len(ups)
    is_as_far = 0.5 < -downs.sum() / ups.sum() < 2
    return bool(is_as_far and min(len(downs), len(ups)) > max(1, max(len(downs), len(ups)) / 4))


def _factor(unit: str, dimension: Dimension) -> float:
    try:
        return float(read_amount(f"1 {unit}", dimension))
    except ValueError:
        examples = "s, ms, us or ns" if dimension is Dimension.TIME else "B, b or kB"
        refuse(f"{show(unit)} is no unit of {dimension.name.lower()}; give one such as {examples}")
