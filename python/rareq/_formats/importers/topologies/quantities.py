"""Bandwidths, delays and sizes as designers write them: with a unit in the value, in the
heading above it, or nowhere."""

import math
import numbers
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple
from unicodedata import normalize

from rareq._formats.importers.draft import key_of, reject
from rareq._formats.importers.numerals import read_number, split_unit
from rareq._model.base import show
from rareq._model.units import Dimension, read_amount

# Headings lose their letter case, so gbps is taken for bits. A capital B is never taken for one.
_BITS_PER_SECOND = re.compile(r"(?i:([kmgt]?))(?:b|(?i:bits?))(?i:ps|/s|/sec|_s)")
# 10G and 100GbE, as ports are called.
_PORT_SPEED = re.compile(r"([kKMGT])(?:b?E)?")
_LAST_WORD = re.compile(r"(.*?\S)(?:\s*[(\[]\s*(.*?)\s*[)\]]|(?:[\s_,]+in)?[\s_,]+(\S+))")
_LONGEST = 100


class Quantity(NamedTuple):
    number: float
    # Empty for a bare number.
    unit: str = ""

    def written(self, factor: float = 1.0) -> float | str:
        """As a job has it."""
        number = self.number * factor
        return f"{number:.15g} {self.unit}" if self.unit else number


@lru_cache(maxsize=64)
def unit_of(text: str, dimension: Dimension) -> str:
    """The unit as a job spells it."""
    unit = text.strip()
    if dimension is Dimension.BANDWIDTH and (
        short := _BITS_PER_SECOND.fullmatch(unit) or _PORT_SPEED.fullmatch(unit)
    ):
        return short[1].upper().replace("K", "k") + "b/s"
    try:
        read_amount(f"1 {unit}", dimension)
    except ValueError as error:
        reject(str(error).replace(show(f"1 {unit}"), show(unit)), "invalid_type")
    return unit


def as_number(value: object, mark: str | None = ".") -> float:
    """A finite number that is not negative, from text or from any kind of number."""
    number = math.nan
    if isinstance(value, str):
        number = read_number(value, mark)
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        with suppress(OverflowError):
            number = float(value)
    if not 0 <= number < math.inf:
        reject(f"it must be a finite number, 0 or more; got {show(value)}", "out_of_range")
    return number


def as_quantity(
    value: object, dimension: Dimension, unit: str = "", mark: str | None = "."
) -> Quantity:
    """`unit` is for a value that names none."""
    if isinstance(value, str):
        if "%" in value:
            reject(f"{show(value)} is a share; give {dimension}", "invalid_type")
        value, own = split_unit(value)
        unit = unit_of(own, dimension) if own else unit
    return Quantity(as_number(value, mark), unit)


def field_and_unit(heading: str, fields: Mapping[str, str]) -> tuple[str | None, str]:
    """The field that a heading such as "Delay (ms)" or "capacity_gbps" names, and what follows."""
    if field := fields.get(key_of(heading)):
        return field, ""
    parts = (
        _LAST_WORD.fullmatch(normalize("NFKC", heading).strip())
        if len(heading) < _LONGEST
        else None
    )
    if parts and (field := fields.get(key_of(parts[1]))):
        if parts[2] is not None:
            return field, parts[2]
        # Outside brackets, the last word may as well make it another thing: "capacity type".
        if re.fullmatch(
            r"(?i)[kmgt]?i?(b|bits?|bytes?)(ps|/s|/sec)?|[mnuµμ]?s(ec)?|[MG]", parts[3]
        ):
            return field, parts[3]
    return None, ""
