"""Numbers that a double may be unable to hold."""

import math
import sys
from typing import NamedTuple, Self

from rareq._model.result import Interval

LN10 = math.log(10)
_LOG_RANGE = math.log(sys.float_info.min), math.log(sys.float_info.max)


class Quantity(NamedTuple):
    """A non-negative number as a result reports it; both parts are None for infinity."""

    plain: int | float | None
    log10: float | None

    @classmethod
    def of(cls, value: float) -> Self:
        if value == math.inf:
            return cls(None, None)
        plain = value if isinstance(value, int) else float(value)
        return cls(plain, math.log10(value) if value else None)

    @classmethod
    def exp(cls, log_value: float) -> Self:
        """The number with this natural logarithm, which may be ±inf."""
        if math.isnan(log_value):
            raise ArithmeticError("a value is not a number")
        if math.isinf(log_value):
            return cls.of(math.exp(log_value))
        fits = _LOG_RANGE[0] < log_value < _LOG_RANGE[1]
        return cls(math.exp(log_value) if fits else None, float(log_value) / LN10)


UNBOUNDED = Quantity(None, None)


def interval(low: Quantity, high: Quantity, confidence: float | None = None) -> Interval:
    return Interval(
        low=low.plain,
        high=high.plain,
        log10_low=low.log10,
        log10_high=high.log10,
        confidence=confidence,
    )
