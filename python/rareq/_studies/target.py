"""`size_buffer` and `max_load`: the lowest position whose measure meets a target.

A reading meets the target if its upper bound does, fails if its lower bound does not, and is
open otherwise. The answer is the lowest position that meets, and the interval reaches from
there to the highest below it that fails. Each end is wrong only if a one-sided bound is, and
readings are aimed to either side of the crossing, so the interval holds at the job's confidence.
"""

import math
from statistics import NormalDist
from typing import Any

from rareq._estimation.quantity import UNBOUNDED, Quantity, interval
from rareq._model.job import Job
from rareq._model.result import CurvePoint, Failure, Notice, Result
from rareq._studies.probing import Prober, Reading
from rareq._studies.procedure import Abandon, Procedure
from rareq._studies.scales import Scale

_LOOSE_ERROR = 0.1
_MOST_ROUNDS = 100
# Within this distance of the target, in logarithms, the next readings may be the last.
_NEAR = 2.0
# A part of fewer transitions than this costs little more than its planning.
_CHEAP = 1e8
# Positions this close count as one: solved loads, and loads beside one that was refused.
_RESOLUTION = 1e-7
_RESOLUTION_AT_REFUSAL = 1e-3
# An interval within this share of a size is an answer, even if time ran out.
_NARROW = 0.05
# The loads, as shares of the answer, that give a curve its shape where a guess was right.
_FLANK = (0.9, 0.8, 0.7)
# Positions tried across the whole range before a target is called infeasible.
_SCAN = 8
# A curve is not called flat before this size.
_FLAT_FROM = 256


class TargetSearch:
    def __init__(self, job: Job, scale: Scale) -> None:
        self._scale, self._prober, self._target = scale, Prober(job), scale.log_target
        self._confidence = job.confidence
        self._quantile = -NormalDist().inv_cdf((1 - job.confidence) / 2)
        self._widths: list[float] = []

    def procedure(self) -> Procedure:
        wanted = dict.fromkeys(self._scale.first_positions(), _LOOSE_ERROR)
        for _ in range(_MOST_ROUNDS):
            yield from self._prober.ask([self._scale.probe(*each) for each in wanted.items()])
            self._widths.append(self._meeting() - self._failing())
            open_ends = self._closing_in()
            wanted = open_ends or self._closer_looks() or self._scan() or self._flank()
            if self._prober.halted or not wanted:
                break
        return self._result(finished=self._is_enclosed() or not (open_ends or self._scan()))

    @property
    def _readings(self) -> dict[float, Reading]:
        return {key[1]: reading for key, reading in sorted(self._prober.readings.items())}

    def _meeting(self) -> float:
        """The lowest position that meets the target; infinity if there is none."""
        met = (at for at, reading in self._readings.items() if reading.high <= self._target)
        return min(met, default=math.inf)

    def _failing(self) -> float:
        """The highest position below that one which fails."""
        top = self._meeting()
        failed = (at for at, reading in self._readings.items() if reading.low > self._target)
        return max((at for at in failed if at < top), default=-math.inf)

    def _closing_in(self) -> dict[float, float]:
        """The positions, with their errors, that would tighten the interval's ends."""
        readings, top, bottom = self._readings, self._meeting(), self._failing()
        if not readings:
            return {self._scale.first_positions()[0]: _LOOSE_ERROR}
        undecided = [at for at, each in readings.items() if bottom < at < top and each.final]
        if any(readings[at].centre == -math.inf for at in undecided) or self._is_flat():
            return {}
        nearest = min(readings.values(), key=self._distance)
        noise = self._noise(nearest)
        aim, slack = (self._quantile + 1) * noise, (self._quantile + 3) * noise
        ends = []
        below_top = max([bottom, *undecided])
        if self._has_room(below_top, top) and (self._scale.whole or not self._is_at(top, slack)):
            ends.append((below_top, top, -aim))
        above_bottom = min([top, *undecided])
        if self._has_room(bottom, above_bottom) and not self._is_at(bottom, slack):
            ends.append((bottom, above_bottom, aim))
        is_near = self._distance(nearest) < _NEAR * (1 if self._scale.whole else 0.1)
        wanted: dict[float, float] = {}
        for low, high, offset in ends if is_near else ends[:1]:
            position, distance = self._aim(low, high, offset)
            error = self._error_near(nearest, distance, offset) if is_near else _LOOSE_ERROR
            if self._scale.whole and position not in readings and self._is_costly(nearest, error):
                # Enclose the answer first; a close look may take all the time that is left.
                error = _LOOSE_ERROR
            wanted[position] = min(self._error(position, error), wanted.get(position, math.inf))
        return self._fences(wanted) | wanted

    def _error_near(self, nearest: Reading, distance: float, offset: float) -> float:
        """An error that should decide a reading forecast at `distance` from the target.

        The likely answer gets the job's own error at once where that is cheap, to save a part.
        """
        known = (nearest.result.relative_error if nearest.result else None) or 0.0
        if offset < 0 and not self._is_costly(nearest, self._prober.finest):
            return 0.0
        return math.hypot(distance, known) / 5

    def _is_costly(self, like: Reading, error: float) -> bool:
        result = like.result
        if not (result and result.relative_error):
            return False
        error = max(error, self._prober.finest)
        return result.effort.transitions * (result.relative_error / error) ** 2 > _CHEAP

    def _fences(self, wanted: dict[float, float]) -> dict[float, float]:
        """Before a costly second look at a size, its neighbours: should time run out, they
        still enclose the answer."""
        readings, top, bottom = self._readings, self._meeting(), self._failing()
        return {
            beside: self._error(beside, _LOOSE_ERROR / 2)
            for at, error in wanted.items()
            if self._scale.whole and at in readings and self._is_costly(readings[at], error)
            for beside in (self._scale.clamp(at - 1), self._scale.clamp(at + 1))
            if bottom < beside < top and not (beside in readings and readings[beside].final)
        }

    def _is_enclosed(self) -> bool:
        """Whether the interval is narrow or has been read size by size, if not yet as closely
        as asked."""
        top, bottom = self._meeting(), max(self._failing(), self._scale.least - 1)
        inside = sum(bottom < at < top for at in self._readings)
        is_narrow = top - bottom <= _NARROW * bottom
        return self._scale.whole and (is_narrow or inside == top - bottom - 1)

    def _closer_looks(self) -> dict[float, float]:
        """The answer at the job's own error, and a doubtful lower end at a smaller one."""
        readings, top, bottom = self._readings, self._meeting(), self._failing()
        wanted = {}
        if top in readings and not readings[top].final:
            wanted[top] = self._prober.finest
        if bottom in readings and not (readings[bottom].is_reliable or readings[bottom].final):
            wanted[bottom] = self._error(bottom, _LOOSE_ERROR)
        return wanted

    def _scan(self) -> dict[float, float]:
        """Where nothing meets the target, a look across the range: the curve may dip."""
        readings, scale = self._readings, self._scale
        if self._meeting() < math.inf or not readings or self._is_starved():
            return {}
        low, high = scale.least if scale.whole else min(readings), max(readings)
        shares = (step / _SCAN for step in range(_SCAN + 1))
        if scale.whole:
            grid = [(low + 1) * ((high + 1) / (low + 1)) ** share - 1 for share in shares]
        else:
            grid = [low + (high - low) * share for share in shares][1:-1]
        return {at: _LOOSE_ERROR for at in map(scale.clamp, grid) if at not in readings}

    def _flank(self) -> dict[float, float]:
        """Lighter loads, if all that were read lie at the answer."""
        readings, top = self._readings, self._meeting()
        if self._scale.whole or top == math.inf or max(readings) - min(readings) > 1 - _FLANK[0]:
            return {}
        lighter = (self._scale.clamp(top - math.log(share)) for share in _FLANK)
        return {at: _LOOSE_ERROR for at in lighter if at not in readings}

    def _distance(self, reading: Reading) -> float:
        return abs(reading.centre - self._target)

    def _noise(self, reading: Reading) -> float:
        """The standard error of a final reading near this one, or the width of a solve."""
        if reading.is_solved:
            width = reading.high - reading.low if math.isfinite(reading.centre) else 0.0
            return max(min(width, 1.0), 1e-9)
        achieved = reading.result.relative_error if reading.result and reading.final else None
        return achieved or self._prober.finest

    def _is_at(self, position: float, slack: float) -> bool:
        reading = self._readings.get(position)
        return reading is not None and self._distance(reading) <= slack

    def _has_room(self, low: float, high: float) -> bool:
        """Whether a position of the range lies strictly between these."""
        scale, reading = self._scale, self._readings.get(low)
        step = _RESOLUTION_AT_REFUSAL if reading and not reading.result else _RESOLUTION
        return high > scale.least and low < scale.most and high - low > (scale.whole or step)

    def _is_starved(self) -> bool:
        """A part has had no hit, and its bound, if any, is too weak to decide."""
        return any(
            reading.centre == -math.inf and reading.high > self._target
            for reading in self._readings.values()
        )

    def _is_flat(self) -> bool:
        """With no end given: even the steepest reading of the last stretch misses the target
        within the largest size there is."""
        readings, scale = self._readings, self._scale
        last = max(readings)
        earlier = [at for at in readings if at <= last / 2]
        if scale.most_is_given or self._meeting() < math.inf or last < _FLAT_FROM or not earlier:
            return False
        if not readings[last].result:
            return True
        slope = (readings[earlier[-1]].high - readings[last].low) / (last - earlier[-1])
        return readings[last].low - slope * (scale.most - last) > self._target

    def _line(self) -> tuple[float, float, float] | None:
        """A position, its reading and the downward slope, from the readings nearest the target."""
        finite = [each for each in self._readings.items() if math.isfinite(each[1].centre)]
        if not finite:
            return None
        (at, first), *others = sorted(finite, key=lambda each: self._distance(each[1]))
        for other, second in others:
            slope = (first.centre - second.centre) / (other - at)
            blur = (first.high - first.low) + (second.high - second.low)
            if slope > 0 and abs(first.centre - second.centre) > blur:
                return at, first.centre, slope
        return None if others else (at, first.centre, self._scale.slope)

    def _aim(self, low: float, high: float, offset: float) -> tuple[float, float]:
        """A position between `low` and `high` whose reading should be `offset` from the target,
        and the distance that it is forecast to have."""
        scale, line = self._scale, self._line()
        position = math.nan
        if line:
            position = line[0] + (line[1] - self._target - offset) / line[2]
            if scale.whole:
                position = math.ceil(position) if offset < 0 else math.floor(position)
                position = min(max(position, low + 1), high - 1)
        stalled = len(self._widths) > 3 and self._widths[-1] > self._widths[-4] / 2
        if not low < position < high or (stalled and self._widths[-1] < math.inf):
            position = (low + high) / 2
            self._widths.clear()
        if high == math.inf:
            position = min(position, scale.reach(low)[1])
        elif low == -math.inf:
            position = max(position, scale.reach(high)[0])
        position = scale.clamp(position)
        forecast = line[1] - line[2] * (position - line[0]) if line else math.inf
        return position, abs(forecast - self._target)

    def _error(self, position: float, wanted: float) -> float:
        """A second look is much closer than the first, and a nearly final one is final."""
        earlier = self._readings.get(position)
        error = min(wanted, earlier.error / 3 if earlier else _LOOSE_ERROR)
        return error if error > 1.5 * self._prober.finest else self._prober.finest

    def _result(self, finished: bool) -> Result:
        readings, scale, top, bottom = self._readings, self._scale, self._meeting(), self._failing()
        measured = {at: each.result for at, each in readings.items() if each.result}
        edge = readings.get(bottom)
        if edge and isinstance(edge.answer, Failure):
            unfit = any(fault.code == "method_not_applicable" for fault in edge.answer.errors)
            if unfit or not measured:
                raise Abandon(edge.answer)
        curve = [CurvePoint(value=scale.value(at), result=each) for at, each in measured.items()]
        curve.sort(key=lambda point: point.value)
        deciding = [readings[at] for at in (top, bottom) if at in readings]
        finished = finished and not (self._is_starved() and top == math.inf)
        fields: dict[str, Any] = {"curve": curve, "outcome": "no_hits"}
        notes = []
        if top < math.inf:
            fields |= self._answer(top, bottom, all(each.is_solved for each in deciding))
            fields["achieved"] = measured[top]
            notes = self._remarks(top, edge)
        elif measured:
            best = min(measured, key=lambda at: (readings[at].high, at))
            fields |= {"achieved": measured[best], "details": {"best": scale.value(best)}}
            deciding.append(readings[best])
            if finished:
                fields["outcome"] = "infeasible"
                notes = [self._infeasible(best)]
        return self._prober.conclude(deciding, finished, notes, **fields)

    def _answer(self, top: float, bottom: float, solved: bool) -> dict[str, Any]:
        scale = self._scale
        value = Quantity.of(scale.value(top))
        if self._is_endless(top):
            return {"outcome": "infinite"}
        far = Quantity.of(scale.value(max(bottom + scale.whole, scale.least)))
        if not scale.whole and bottom == -math.inf and scale.range.max is None:
            far = UNBOUNDED
        ends = (far, value) if scale.whole else (value, far)
        return {
            "outcome": "value",
            "estimate": value.plain,
            "log10_estimate": value.log10,
            "interval": interval(*ends, None if solved else self._confidence),
        }

    def _is_endless(self, top: float) -> bool:
        """Whether the measure is proved zero at a load far past any that the nodes can serve."""
        at_end = not self._scale.whole and top == self._scale.least
        return at_end and not self._scale.range.max and self._readings[top].high == -math.inf

    def _remarks(self, top: float, edge: Reading | None) -> list[Notice]:
        scale, notes = self._scale, []
        beyond = [at for at, each in self._readings.items() if at > top and each.low > self._target]
        if beyond:
            message = (
                f"the {scale.question.measure} is not monotone: the {scale.noun} "
                f"{scale.value(beyond[0]):g} misses the target; see the curve"
            )
            notes.append(Notice(code="not_monotone", message=message))
        if top == scale.least and (scale.range.min or not scale.whole):
            message = f"the target is still met at the end of the range, {scale.value(top):g}"
            notes.append(Notice(code="end_of_range", message=message))
        if edge and isinstance(edge.answer, Failure):
            message = (
                f"the next {scale.noun} is refused, which sets the answer: {edge.answer.detail}"
            )
            notes.append(Notice(code="limited_by_refusal", message=message))
        return notes

    def _infeasible(self, best: float) -> Notice:
        scale, reading = self._scale, self._readings[best]
        first, last = sorted(scale.value(at) for at in (min(self._readings), max(self._readings)))
        flat = ", and the curve has flattened" if self._is_flat() else ""
        message = (
            f"no {scale.noun} from {first:g} to {last:g} is shown to keep the "
            f"{scale.question.measure} at or below {scale.question.at_most:g}{flat}; the best is "
            f"{math.exp(reading.centre):.4g}, at {scale.value(best):g}"
        )
        return Notice(code="infeasible", message=message)
