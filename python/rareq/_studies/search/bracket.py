"""What the readings of a search say about the lowest position that meets its target.

A reading meets the target if its upper bound does, fails if its lower bound does not, and is
open otherwise. The answer is the lowest position that meets, and the interval reaches from
there to the highest below it that fails. Each end is wrong only if a one-sided bound is, and
readings are aimed to either side of the crossing, so the interval holds at the job's confidence.
"""

import math

from rareq._studies.search.probing import Prober, Reading
from rareq._studies.search.scale import Scale

# An interval within this share of a size or a time is an answer, even if time ran out.
_NARROW = 0.05
# A curve is not called flat before this many times the size that one unit of decay should take.
_FLAT_FROM = 256


class Bracket:
    def __init__(self, prober: Prober, scale: Scale) -> None:
        self.scale, self.target = scale, scale.log_target
        self.readings = {key[1]: reading for key, reading in sorted(prober.readings.items())}
        met = (at for at, reading in self.readings.items() if reading.high <= self.target)
        # Infinite where there is none: the lowest position that meets the target, and the
        # highest below it that fails.
        self.top = min(met, default=math.inf)
        failed = (at for at, reading in self.readings.items() if reading.low > self.target)
        self.bottom = max((at for at in failed if at < self.top), default=-math.inf)

    def distance(self, reading: Reading) -> float:
        return abs(reading.centre - self.target)

    @property
    def is_enclosed(self) -> bool:
        """Whether the interval is narrow or has been read size by size, if not yet as closely
        as asked."""
        scale, top = self.scale, self.top
        bottom = max(self.bottom, scale.least - scale.whole)
        if not scale.rising or top == math.inf:
            return False
        inside = sum(bottom < at < top for at in self.readings)
        is_narrow = scale.value(top) <= (1 + _NARROW) * scale.value(bottom)
        return is_narrow or (scale.whole and inside == top - bottom - 1)

    @property
    def is_starved(self) -> bool:
        """A part has had no hit, and its bound, if any, is too weak to decide."""
        return any(
            reading.centre == -math.inf and reading.high > self.target
            for reading in self.readings.values()
        )

    @property
    def is_flat(self) -> bool:
        """With no end given: even the steepest reading of the last stretch misses the target
        within the largest size there is."""
        readings, scale = self.readings, self.scale
        last = max(readings)
        earlier = [at for at in readings if at <= last / 2]
        is_far = last >= _FLAT_FROM * max(scale.least, 1) or last * scale.slope >= _FLAT_FROM
        if scale.most_is_given or self.top < math.inf or not is_far or not earlier:
            return False
        if not readings[last].result:
            return True
        slope = (readings[earlier[-1]].high - readings[last].low) / (last - earlier[-1])
        return readings[last].low - slope * (scale.most - last) > self.target

    def line(self) -> tuple[float, float, float] | None:
        """A position, its reading and the downward slope, from the readings nearest the target."""
        finite = [each for each in self.readings.items() if math.isfinite(each[1].centre)]
        if not finite:
            return None
        (at, first), *others = sorted(finite, key=lambda each: self.distance(each[1]))
        for other, second in others:
            slope = (first.centre - second.centre) / (other - at)
            blur = (first.high - first.low) + (second.high - second.low)
            if slope > 0 and abs(first.centre - second.centre) > blur:
                return at, first.centre, slope
        is_one_place = all(abs(other - at) * self.scale.slope < 0.5 for other, _ in others)
        return (at, first.centre, self.scale.slope) if is_one_place else None
