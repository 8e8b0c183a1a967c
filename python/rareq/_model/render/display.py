"""The words and figures in which people are told a result."""

from __future__ import annotations

import json
import math
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rareq._model.result import Result

QUANTITIES = {
    "overflow": "Overflow probability",
    "overflow_within": "Probability of overflow by the horizon",
    "tail": "Share of time at or above the level",
    "loss": "Loss probability",
    "time_between_overflows": "Mean time between overflows",
    "mean_sojourn": "Mean sojourn time",
    "stability": "Largest stable load factor",
    "decay": "Decay rate",
    "size_buffer": "Smallest buffer",
    "max_load": "Largest load factor",
    "tune_threshold": "Best threshold",
    "time_to_overflow": "Mean time to overflow",
    "delay": "Probability of a longer delay",
    "delay_quantile": "Delay quantile",
    "paused": "Share of time paused",
    "size_servers": "Fewest servers",
}
SEARCHED = {
    "size_buffer": "buffer size",
    "max_load": "load factor",
    "tune_threshold": "threshold",
    "size_servers": "servers",
    "delay_quantile": "time",
}
_OUTCOMES = {
    "zero": "0 (proved)",
    "no_hits": "unknown (no hits)",
    "unfinished": "unknown (stopped early)",
}
_SOLVED_DIGITS = 7
# The multiples of each unit of a result, largest first.
_MULTIPLES: dict[str, dict[str, float]] = {
    "B": {"TB": 1e12, "GB": 1e9, "MB": 1e6, "kB": 1e3, "B": 1},
    "s": {"years": 31_557_600, "days": 86_400, "h": 3_600, "s": 1, "ms": 1e-3, "us": 1e-6}
    | {"ns": 1e-9},
}


def number(plain: float | None, log10: float | None = None, digits: int = 4) -> str:
    """A figure, from its logarithm where a double cannot hold it."""
    if isinstance(plain, int):
        return str(plain)
    if plain is not None:
        return f"{plain:.{digits}g}"
    if log10 is None:
        return "?"
    exponent = math.floor(log10)
    mantissa, _, carry = f"{10 ** (log10 - exponent):.{digits - 1}e}".partition("e")
    return f"{mantissa}e{exponent + int(carry):+03d}"


def quantity(
    plain: float | None, unit: str | None, log10: float | None = None, digits: int = 4
) -> str:
    """A figure in the multiple of its unit that reads best."""
    if unit not in _MULTIPLES or not plain:
        figure = number(plain, log10, digits)
        return f"{figure} {unit}" if unit and figure != "?" else figure
    multiples = _MULTIPLES[unit]
    name = next((name for name, size in multiples.items() if plain >= size), list(multiples)[-1])
    return f"{number(plain / multiples[name], digits=digits)} {name}"


def label(value: Any) -> str:
    """A value of a sweep's axis."""
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 60 else text[:59] + "…"


def _digits(result: Result) -> int:
    """Two digits beyond those that the error leaves certain."""
    if result.outcome == "no_hits":
        return 3
    if not result.relative_error:
        is_simulated = result.interval and result.interval.confidence and result.unit == "s"
        return 4 if is_simulated else _SOLVED_DIGITS
    return min(max(2 - math.floor(math.log10(result.relative_error) + 0.5), 3), _SOLVED_DIGITS)


def answer(result: Result, most_digits: int = _SOLVED_DIGITS) -> str:
    if result.outcome != "value":
        return _OUTCOMES.get(result.outcome, result.outcome)
    digits = min(_digits(result), most_digits)
    return quantity(result.estimate, result.unit, result.log10_estimate, digits)


def span(result: Result) -> str:
    ends, digits = result.interval, _digits(result)
    if ends is None:
        return ""
    low = quantity(ends.low, result.unit, ends.log10_low, digits)
    high = quantity(ends.high, result.unit, ends.log10_high, digits)
    if high == "?":
        return "" if low == "?" else f"at least {low}"
    return f"at most {high}" if low == "?" else f"{low} to {high}"
