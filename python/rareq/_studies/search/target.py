"""Where to look next for the lowest position whose measure meets a target."""

import math
from statistics import NormalDist

from rareq._model.coherence import sought_dimension
from rareq._model.job import Job
from rareq._model.question import DelayQuantile, MaxLoad, SizeBuffer, SizeServers
from rareq._model.result import Failure
from rareq._studies.procedure import Abandon, Procedure
from rareq._studies.search.answer import result_of_search
from rareq._studies.search.bracket import Bracket
from rareq._studies.search.levels import readings_beside
from rareq._studies.search.loads import Loads
from rareq._studies.search.probing import Prober, Reading
from rareq._studies.search.scale import Scale
from rareq._studies.search.sizes import Counts, Servers, Sizes
from rareq._studies.search.times import Times

_LOOSE_ERROR = 0.1
# The closest look for bytes, a time or a large count, whose own error is some twenty times less.
_FINE_ERROR = 0.03
# The widest interval that such a search settles for, as a share of its answer.
_WIDEST = 0.03
_MOST_ROUNDS = 100
# Within this distance of the target, in logarithms, the next readings may be the last.
_NEAR = 2.0
# A part of fewer transitions than this costs little more than its planning.
_CHEAP = 1e8
# Positions this close count as one: solved ones, and loads beside one that was refused.
_RESOLUTION = 1e-7
_RESOLUTION_AT_REFUSAL = 1e-3
# Up to this position, a simulated search reads the sizes near its answer one by one. Beyond,
# one place is under half a percent.
_ONE_BY_ONE = 200
# The loads, as shares of the answer, that give a curve its shape where a guess was right.
_FLANK = (0.9, 0.8, 0.7)
# Positions tried across the whole range before a target is called infeasible.
_SCAN = 8


def _scale_of(job: Job) -> Scale:
    match question := job.question:
        case SizeBuffer():
            return (Sizes if sought_dimension(job.network, question) else Counts)(job, question)
        case SizeServers():
            return Servers(job, question)
        case MaxLoad():
            return Loads(job, question)
    assert isinstance(question, DelayQuantile)
    return Times(job, question)


class TargetSearch:
    def __init__(self, job: Job) -> None:
        self._scale = _scale_of(job)
        self._prober = Prober(job)
        self._bracket = Bracket(self._prober, self._scale)
        self._quantile = -NormalDist().inv_cdf((1 - job.confidence) / 2)
        self._widths: list[float] = []

    @property
    def _is_fine(self) -> bool:
        """Whether the steps near the answer are too small to be read one by one."""
        return self._scale.is_fine or (self._scale.whole and self._bracket.bottom > _ONE_BY_ONE)

    @property
    def _smooth_width(self) -> float:
        """The interval's width as a share of the answer, were the tail exponential."""
        return 2 * (self._quantile + 1) * self._prober.finest / -self._scale.log_target

    def procedure(self) -> Procedure:
        wanted = dict.fromkeys(self._scale.first_positions(), _LOOSE_ERROR)
        for _ in range(_MOST_ROUNDS):
            if self._is_fine and not self._prober.job.stop.relative_error:
                self._prober.finest = _FINE_ERROR
            yield from self._prober.ask([self._scale.probe(*each) for each in wanted.items()])
            self._require_steady_state(next(iter(wanted)))
            for position in wanted:
                self._read_distribution(position)
            self._bracket = bracket = Bracket(self._prober, self._scale)
            self._widths.append(bracket.top - bracket.bottom)
            open_ends = self._closing_in()
            wanted = open_ends or self._closer_looks() or self._scan() or self._flank()
            if self._prober.halted or not wanted:
                break
        finished = bracket.is_enclosed or not (open_ends or self._scan())
        return result_of_search(self._prober, bracket, finished)

    def _require_steady_state(self, position: float) -> None:
        """Where only a level is sought, every part has the same network."""
        reading = self._prober.readings.get((self._scale.measure, position))
        if reading and isinstance(reading.answer, Failure) and self._scale.has_distribution:
            codes = {fault.code for fault in reading.answer.errors}
            if codes & {"unstable", "deadlock", "starved"}:
                raise Abandon(reading.answer)

    def _read_distribution(self, position: float) -> None:
        known, measure = self._prober.readings, self._scale.measure
        if part := known.get((measure, position)):
            for at, reading in readings_beside(position, part, self._scale).items():
                if (measure, at) not in known or reading.error < known[measure, at].error:
                    known[measure, at] = reading

    def _closing_in(self) -> dict[float, float]:
        """The positions, with their errors, that would tighten the interval's ends."""
        scale, bracket = self._scale, self._bracket
        readings, top, bottom = bracket.readings, bracket.top, bracket.bottom
        if not readings:
            return {scale.first_positions()[0]: _LOOSE_ERROR}
        undecided = [at for at, each in readings.items() if bottom < at < top and each.final]
        if any(readings[at].centre == -math.inf for at in undecided) or bracket.is_flat:
            return {}
        if self._is_resolved():
            return {}
        nearest = min(readings.values(), key=bracket.distance)
        noise = self._noise(nearest)
        aim, slack = (self._quantile + 1) * noise, (self._quantile + 3) * noise
        # One part with a distribution reads both ends, and more closely than two can be aimed.
        reads_both = scale.has_distribution and nearest.result and nearest.result.distribution
        if reads_both and scale.is_fine and self._smooth_width <= _WIDEST:
            slack = aim
        ends = []
        below_top = max([bottom, *undecided])
        is_coarse = scale.whole and top <= _ONE_BY_ONE
        if self._has_room(below_top, top) and (is_coarse or not self._is_at(top, slack)):
            ends.append((below_top, top, -aim))
        above_bottom = min([top, *undecided])
        if self._has_room(bottom, above_bottom) and not self._is_at(bottom, slack):
            ends.append((bottom, above_bottom, aim))
        is_near = bracket.distance(nearest) < _NEAR * (1 if scale.rising else 0.1)
        wanted: dict[float, float] = {}
        for low, high, offset in ends:
            position, distance = self._aim(low, high, offset)
            if self._repeats(position, top if offset < 0 else bottom, noise):
                continue
            error = self._error_near(nearest, distance, offset) if is_near else _LOOSE_ERROR
            if is_coarse and position not in readings and self._is_costly(nearest, error):
                # Enclose the answer first; a close look may take all the time that is left.
                error = _LOOSE_ERROR
            wanted[position] = min(self._error(position, error), wanted.get(position, math.inf))
            if reads_both or not is_near:
                break
        return self._fences(wanted) | wanted

    def _repeats(self, position: float, end: float, noise: float) -> bool:
        """Whether a simulation there would differ from that at an end by little but chance."""
        reading, line = self._bracket.readings.get(end), self._bracket.line()
        if not (self._is_fine and line and reading and reading.final) or reading.is_solved:
            return False
        is_close = abs(position - end) <= min(self._smooth_width, _WIDEST) / 4 * end
        return is_close and abs(position - end) * line[2] < noise

    def _is_resolved(self) -> bool:
        """Whether a simulated interval is as narrow as the job's error would make it on a
        smooth tail. A tail may fall in steps, which further readings could only bisect."""
        bracket, scale = self._bracket, self._scale
        ends = [bracket.readings.get(at) for at in (bracket.bottom, bracket.top)]
        if not (self._is_fine and all(ends)) or all(end and end.is_solved for end in ends):
            return False
        width = min(self._smooth_width, _WIDEST)
        is_tiny = scale.value(bracket.top) <= (1 + width / 10) * scale.value(bracket.bottom)
        return is_tiny or bracket.top - bracket.bottom <= width * bracket.top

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
        bracket, scale, readings = self._bracket, self._scale, self._bracket.readings
        return {
            beside: self._error(beside, _LOOSE_ERROR / 2)
            for at, error in wanted.items()
            if scale.whole and at <= _ONE_BY_ONE
            if at in readings and self._is_costly(readings[at], error)
            for beside in (scale.clamp(at - 1), scale.clamp(at + 1))
            if bracket.bottom < beside < bracket.top
            if not (beside in readings and readings[beside].final)
        }

    def _closer_looks(self) -> dict[float, float]:
        """The answer at the job's own error, and a doubtful lower end at a smaller one."""
        readings, top, bottom = self._bracket.readings, self._bracket.top, self._bracket.bottom
        wanted = {}
        if top in readings and not readings[top].final:
            wanted[top] = self._prober.finest
        if bottom in readings and not (readings[bottom].is_reliable or readings[bottom].final):
            wanted[bottom] = self._error(bottom, _LOOSE_ERROR)
        return wanted

    def _scan(self) -> dict[float, float]:
        """Where nothing meets the target, a look across the range: the curve may dip."""
        bracket, scale, readings = self._bracket, self._scale, self._bracket.readings
        if bracket.top < math.inf or not readings or bracket.is_starved:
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
        readings, top = self._bracket.readings, self._bracket.top
        if self._scale.rising or top == math.inf or max(readings) - min(readings) > 1 - _FLANK[0]:
            return {}
        lighter = (self._scale.clamp(top - math.log(share)) for share in _FLANK)
        return {at: _LOOSE_ERROR for at in lighter if at not in readings}

    def _noise(self, reading: Reading) -> float:
        """The standard error of a final reading near this one, or the width of a solve."""
        if reading.is_solved:
            width = reading.high - reading.low if math.isfinite(reading.centre) else 0.0
            return max(min(width, 1.0), 1e-9)
        achieved = reading.result.relative_error if reading.result and reading.final else None
        return achieved or self._prober.finest

    def _is_at(self, position: float, slack: float) -> bool:
        reading = self._bracket.readings.get(position)
        return reading is not None and self._bracket.distance(reading) <= slack

    def _has_room(self, low: float, high: float) -> bool:
        """Whether a position of the range lies strictly between these."""
        scale, readings = self._scale, self._bracket.readings
        step = _RESOLUTION
        if low in readings and not readings[low].result:
            step = _RESOLUTION_AT_REFUSAL
        return high > scale.least and low < scale.most and high - low > max(scale.whole, step)

    def _aim(self, low: float, high: float, offset: float) -> tuple[float, float]:
        """A position between `low` and `high` whose reading should be `offset` from the target,
        and the distance that it is forecast to have."""
        scale, line, target = self._scale, self._bracket.line(), self._bracket.target
        position = math.nan
        if line:
            position = line[0] + (line[1] - target - offset) / line[2]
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
        return position, abs(forecast - target)

    def _error(self, position: float, wanted: float) -> float:
        """A second look is much closer than the first, and a nearly final one is final."""
        earlier = self._bracket.readings.get(position)
        error = min(wanted, earlier.error / 3 if earlier else _LOOSE_ERROR)
        return error if error > 1.5 * self._prober.finest else self._prober.finest
