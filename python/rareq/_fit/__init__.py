"""From a packet trace to arrivals and sizes that queue as it does, with the evidence."""

from os import PathLike, fspath
from typing import IO, Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from rareq._arrays import Array
from rareq._fit import writing
from rareq._fit.check import check
from rareq._fit.files import read_file
from rareq._fit.recording import Holds, Options, Recording, refuse
from rareq._fit.scales import profile
from rareq._fit.search import search
from rareq._model.base import show


def fit_trace(
    source: "str | PathLike[str] | IO[bytes] | ArrayLike",
    *,
    sizes: ArrayLike | None = None,
    holds: Holds | None = None,
    column: str | int | None = None,
    size_column: str | int | None = None,
    time_unit: str | None = None,
    size_unit: str | None = None,
    sort: bool = False,
) -> dict[str, Any]:
    """`{"arrivals", "size", "check"}`: two fields for a flow, and their loss beside a replay's.

    `source` is a path or a binary file that holds text, CSV, pcap or pcapng, perhaps
    compressed. Or it is the times or gaps themselves, with any `sizes` beside them.

    `holds` is "times" or "gaps". A column is a name, or a number from 1. The units are such as
    "ms" and "B". Each is needed only where the file does not tell. `sort` puts the packets in
    order of time. Raises `InvalidJob` for a trace that cannot be read, naming the place.
    """
    if holds not in (None, *get_args(Holds)):
        refuse(f'holds must be "times" or "gaps"; got {show(holds)}', "unknown_name")
    options = Options(holds, column, size_column, time_unit, size_unit, sort)
    trace, has_units, notes = _read(source, sizes, options).trace(options)
    traffic, units = search(profile(trace), trace.size_law), writing.Units(has_units)
    return {
        "arrivals": writing.arrivals(traffic, trace, units),
        "size": writing.size(trace, units),
        "check": check(trace, traffic, units, notes),
    }


def _read(source: Any, sizes: ArrayLike | None, options: Options) -> Recording:
    is_path = isinstance(source, str | PathLike)
    if not is_path and not hasattr(source, "read"):
        values, beside = _numbers(source), None if sizes is None else _numbers(sizes)
        if beside is not None and len(beside) != len(values):
            refuse(f"{len(values)} packets need as many sizes; got {len(beside)}", "wrong_shape")
        return Recording(values, beside, lambda at: f"index {at}")
    if sizes is not None:
        refuse("a file holds its own sizes; size_column chooses among its columns", "conflict")
    if not is_path:
        return read_file(source, options)
    try:
        with open(source, "rb") as file:
            return read_file(file, options)
    except OSError as error:
        refuse(f"cannot read {fspath(source)}: {error.strerror}", "unreadable")


def _numbers(given: ArrayLike) -> Array:
    try:
        numbers = np.ascontiguousarray(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        refuse(f"give a file, or a list of numbers: {error}", "invalid_type")
    if numbers.ndim != 1:
        refuse(f"give one list of numbers; got the shape {numbers.shape}", "wrong_shape")
    return numbers
