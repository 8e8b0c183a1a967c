"""Readings at other levels than the one that a part was asked, from its `distribution`."""

import math
from collections.abc import Iterator
from statistics import NormalDist

from rareq._estimation.quantity import Quantity, interval
from rareq._model.result import Diagnostics, DistributionPoint, Effort, Result
from rareq._studies.search.probing import Reading
from rareq._studies.search.scale import Scale

# A part's checks vouch for the levels in this range of its own; its runs pass the lower ones on
# their way. Further off, they may lack a way to the event, so a point there can fail the target
# but cannot meet it.
_VOUCHED = 0.85, 1.05
# A point counts as closely read if its error is within this factor of its part's.
_AS_CLOSE = 1.2
# Points with a larger error are passed over.
_USABLE_ERROR = 0.3
# One point this far above the target, in logarithms, gives the search the slope of the tail.
_SLOPE_RISE = 2.0


def readings_beside(at: float, reading: Reading, scale: Scale) -> dict[float, Reading]:
    """The points of a part's distribution on either side of the target."""
    part = reading.result
    if not (part and part.reliable and part.distribution and scale.has_distribution):
        return {}
    points = list(_points(at, reading, part, scale))
    target, asked = scale.log_target, scale.value(at)
    failing = [point for point in points if point[1].low > target]
    meeting = [
        (position, each)
        for position, each in points
        if each.high <= target
        and _VOUCHED[0] * asked <= scale.value(position) <= _VOUCHED[1] * asked
    ]
    last = failing[-1][1].centre if failing else math.inf
    above = [point for point in failing if point[1].centre > last + _SLOPE_RISE]
    return dict(above[-1:] + failing[-1:] + meeting[:1])


def _points(
    at: float, reading: Reading, part: Result, scale: Scale
) -> Iterator[tuple[float, Reading]]:
    confidence = part.interval.confidence if part.interval else None
    if not (confidence and part.relative_error):
        return
    quantile = -NormalDist().inv_cdf((1 - confidence) / 2)
    for point in sorted(part.distribution or (), key=lambda point: point.value):
        position = scale.position(point.value)
        # No backlog lies between two whole positions.
        position = math.ceil(position) if scale.whole else position
        if position == at or not scale.least <= position <= scale.most or point.low <= 0:
            continue
        error = math.log(point.high / point.low) / quantile / 2
        if error <= _USABLE_ERROR:
            is_close = error <= _AS_CLOSE * max(reading.error, part.relative_error)
            result = _result_at(point, error, confidence, part)
            yield (
                position,
                Reading.of(result, max(reading.error, error), reading.final and is_close),
            )


def _result_at(point: DistributionPoint, error: float, confidence: float, part: Result) -> Result:
    """The effort and the diagnostics stay with the part."""
    update = {
        "estimate": point.estimate,
        "log10_estimate": math.log10(point.estimate),
        "interval": interval(Quantity.of(point.low), Quantity.of(point.high), confidence),
        "relative_error": error,
        "effort": Effort(),
        "diagnostics": Diagnostics(),
    }
    return part.model_copy(update=update)
