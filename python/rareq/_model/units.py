"""Times, rates, sizes and bandwidths: bare numbers, or text with a unit.

Text is read into seconds and bytes. A units library takes longer to load than a small job
takes to run, and would accept spellings that are refused here because they are ambiguous.
"""

import re
from decimal import Decimal
from enum import Enum
from typing import Annotated, Any, Self

from pydantic import GetCoreSchemaHandler, GetJsonSchemaHandler
from pydantic_core import core_schema

from rareq._model import limits
from rareq._model.base import refuse, show


class Dimension(Enum):
    """What a quantity is, with an example of it."""

    TIME = "a time", "2 ms"
    RATE = "a rate", "200/s"
    SIZE = "a size", "1500 B"
    BANDWIDTH = "a bandwidth", "100 Gb/s"

    def __str__(self) -> str:
        return f'{self.value[0]}, such as "{self.value[1]}"'


_Table = dict[str, Decimal]


def _table(*rows: tuple[str, int | str]) -> _Table:
    return {name: Decimal(factor) for names, factor in rows for name in names.split(",")}


def _prefixed(prefixes: _Table, units: _Table) -> _Table:
    return {p + unit: prefixes[p] * units[unit] for p in prefixes for unit in units}


_DECIMAL = _table(("", 1), ("k", 10**3), ("M", 10**6), ("G", 10**9), ("T", 10**12))
_BINARY = _table(("Ki", 2**10), ("Mi", 2**20), ("Gi", 2**30), ("Ti", 2**40))
# K is 1,000 in Kb/s and Kpps; in KB it may as well be 1,024.
_LOOSE = _DECIMAL | _table(("K", 10**3))
_BITS, _BYTES = _table(("b,bit,bits", "0.125")), _table(("B,byte,bytes", 1))
_TIMES = _table(
    ("ps", "1e-12"),
    ("ns", "1e-9"),
    ("us,µs,μs,usec", "1e-6"),
    ("ms,msec", "1e-3"),
    ("s,sec,second,seconds", 1),
    ("min,minute,minutes", 60),
    ("h,hour,hours", 3_600),
    ("d,day,days", 86_400),
    ("year,years", 31_557_600),
)
_SIZES = _prefixed(_DECIMAL | _BINARY, _BITS | _BYTES) | _prefixed(_LOOSE, _BITS)
_COUNTS = _LOOSE | _table(("packets,jobs,calls,requests", 1))
_PER_SECOND = _prefixed(_LOOSE, _table(("pps,Hz", 1)))
_TEXT = re.compile(r"([-+−]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?)\s*(\S.*)")
_LONGEST_TEXT = 100
BASE_UNITS = dict(zip(Dimension, ("s", "/s", "B", "B/s"), strict=True))
# The context of a dump that writes every quantity as a bare number, in those units.
BARE = object()


def _unit(name: str) -> tuple[Dimension, Decimal, Decimal] | None:
    """The dimension, and the unit as a fraction of seconds and bytes."""
    one = Decimal(1)
    if name in _TIMES:
        return Dimension.TIME, _TIMES[name], one
    if name in _SIZES:
        return Dimension.SIZE, _SIZES[name], one
    if name in _PER_SECOND:
        return Dimension.RATE, _PER_SECOND[name], one
    if name.endswith("ps") and name[:-2] in _SIZES:
        return Dimension.BANDWIDTH, _SIZES[name[:-2]], one
    above, _, below = (part.strip() for part in name.partition("/"))
    if below in _TIMES and above in _SIZES:
        return Dimension.BANDWIDTH, _SIZES[above], _TIMES[below]
    if below in _TIMES and above in _COUNTS:
        return Dimension.RATE, _COUNTS[above], _TIMES[below]
    return None


class Amount(float):
    """A quantity in seconds and bytes with the `text` that gave it, or a bare number."""

    __slots__ = ("dimension", "text")
    dimension: Dimension | None
    text: str | None

    def __new__(
        cls, value: float, text: str | None = None, dimension: Dimension | None = None
    ) -> Self:
        amount = super().__new__(cls, value)
        amount.text, amount.dimension = text, dimension
        return amount


def read_amount(text: str, *accepted: Dimension) -> Amount:
    """The quantity that `text` names. A `ValueError` says why it is none of these."""
    wanted = " or ".join(map(str, accepted))
    match = _TEXT.fullmatch(text.strip()) if len(text) <= _LONGEST_TEXT else None
    if match is None or not any(letter.isalpha() for letter in re.sub(r"^[eE]\S*\d", "", match[2])):
        raise ValueError(f"must be a number, or {wanted}; got {show(text)}")
    unit = _unit(match[2])
    if unit is None:
        raise ValueError(f"{show(text)} {_why_unknown(match[2])}; give {wanted}")
    dimension, above, below = unit
    if dimension not in accepted:
        raise ValueError(f"{show(text)} is {dimension.value[0]}, but this must be {wanted}")
    # Decimal arithmetic makes "1.5 us" the same double as 1.5e-6.
    return Amount(float(Decimal(match[1].replace("−", "-")) * above / below), text, dimension)


def _why_unknown(unit: str) -> str:
    if unit.startswith("KB"):
        return "is ambiguous: write kB for 1,000 bytes, or KiB for 1,024"
    if re.match(r"[,.' ]?[0-9]", unit):
        return "is not read: write the number with a decimal point and no separators"
    if re.match(r"[kmgt]i?b", unit, re.IGNORECASE):
        return "has no known unit: b is a bit and B a byte, and the prefixes are k, M, G and T"
    return "has no known unit"


def spell(value: float, dimension: Dimension) -> str:
    """Text that `read_amount` reads back as exactly `value`."""
    return f"{float(value)!r} {BASE_UNITS[dimension]}"


def _dump(amount: float, info: core_schema.SerializationInfo) -> float | str:
    return (info.context is not BARE and getattr(amount, "text", None)) or float(amount)


class _Measured:
    """Makes a float field take text of these dimensions too, and give it back when dumped."""

    def __init__(self, *dimensions: Dimension, **bounds: float) -> None:
        self._dimensions, self._bounds = dimensions, bounds

    def _read(self, given: Any, as_number: core_schema.ValidatorFunctionWrapHandler) -> Amount:
        if isinstance(given, str):
            try:
                given = read_amount(given, *self._dimensions)
            except ValueError as error:
                refuse((), "invalid_type", str(error))
        value = as_number(given)
        if value and not limits.SMALLEST_RATE <= abs(value) <= limits.LARGEST_RATE:
            self._check_extreme(value)
        return given if isinstance(given, Amount) else Amount(value)

    def _check_extreme(self, value: float) -> None:
        if "le" not in self._bounds:
            what = self._dimensions[0].name.lower()
            span = f"{limits.SMALLEST_RATE:g} and {limits.LARGEST_RATE:g}"
            detail = f"a positive {what} must lie between {span}; got {show(value)}"
            refuse((), "out_of_range", detail)

    def __get_pydantic_core_schema__(
        self, source: Any, handler: GetCoreSchemaHandler
    ) -> core_schema.CoreSchema:
        bounds: dict[str, Any] = self._bounds
        return core_schema.no_info_wrap_validator_function(
            self._read,
            core_schema.float_schema(strict=True, allow_inf_nan=False, **bounds),
            serialization=core_schema.plain_serializer_function_ser_schema(_dump, info_arg=True),
        )

    def __get_pydantic_json_schema__(
        self, schema: core_schema.CoreSchema, handler: GetJsonSchemaHandler
    ) -> dict[str, Any]:
        examples = [dimension.value[1] for dimension in self._dimensions]
        text = {"type": "string", "pattern": r"^\s*[-+−]?[0-9.]", "examples": examples}
        return {"anyOf": [handler(schema), text]}


Rate = Annotated[float, _Measured(Dimension.RATE, ge=0)]
PositiveRate = Annotated[float, _Measured(Dimension.RATE, gt=0)]
SignedRate = Annotated[float, _Measured(Dimension.RATE)]
Time = Annotated[float, _Measured(Dimension.TIME, ge=0)]
PositiveTime = Annotated[float, _Measured(Dimension.TIME, gt=0)]
Horizon = Annotated[float, _Measured(Dimension.TIME, gt=0, le=1e100)]
Size = Annotated[float, _Measured(Dimension.SIZE, ge=0)]
PositiveSize = Annotated[float, _Measured(Dimension.SIZE, gt=0)]
Bandwidth = Annotated[float, _Measured(Dimension.BANDWIDTH, gt=0)]
DataRate = Annotated[float, _Measured(Dimension.BANDWIDTH, ge=0)]
# In size per time for packets that have a size, else in jobs per time.
Peak = Annotated[float, _Measured(Dimension.BANDWIDTH, Dimension.RATE, gt=0)]
# An end of a search, which may also be a count or a factor.
LowerEnd = Annotated[float, _Measured(Dimension.SIZE, Dimension.TIME, ge=0, le=1e30)]
UpperEnd = Annotated[float, _Measured(Dimension.SIZE, Dimension.TIME, gt=0, le=1e30)]
