"""`tune_threshold`: the slowdown threshold with the lowest −α / ln p + β · mean sojourn.

Neither term is monotone in the threshold (Miretskiy, §6.3), so the search lays a grid over the
whole range and halves the gaps around every local minimum. A threshold is a contender while
the lower bound of its cost is not above the lowest upper bound; the interval spans them all.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from rareq._errors import InvalidJob
from rareq._estimation.quantity import Quantity, interval
from rareq._model.job import Job
from rareq._model.question import Range, TuneThreshold
from rareq._model.result import CurvePoint, Failure, Notice, Result
from rareq._studies.procedure import Abandon, Procedure
from rareq._studies.search.probing import Probe, Prober, Reading

_GRID = 8
_LOOSE_ERROR = 0.03
# Where every part is solved, a range of up to this many thresholds is tried in full.
_MOST_IN_FULL = 128


@dataclass(frozen=True)
class _Point:
    """A threshold's cost, with its bounds."""

    readings: list[Reading]
    cost: float
    low: float
    high: float

    @property
    def is_final(self) -> bool:
        return all(reading.final for reading in self.readings)

    @property
    def is_solved(self) -> bool:
        return all(reading.is_solved for reading in self.readings)


class ThresholdSearch:
    def __init__(self, job: Job, question: TuneThreshold) -> None:
        self._job, self._question, self._prober = job, question, Prober(job)
        self._measures = ["overflow", "mean_sojourn"][: 2 if question.delay_cost else 1]
        self._range = self._thresholds()

    def _thresholds(self) -> range:
        """The range to search, without the thresholds that would make the rule invalid."""
        question, nodes = self._question, self._job.network.nodes
        ((_, rule),) = next(node for node in nodes if node.name == question.node).rules()
        least = 0 if rule.resume_threshold is None else rule.resume_threshold + 1
        if rule.service_rate == 0:
            least = max(least, 2 if rule.watch == question.node else 1)
        given = question.search or Range()
        if given.max is not None and given.max < least:
            detail = f"this rule needs a threshold of at least {least}; max is {given.max:g}"
            raise InvalidJob.at(("question", "search", "max"), "out_of_range", detail)
        least = max(least, int(given.min or 0))
        return range(least, int(given.max or max(question.level, least)) + 1)

    def procedure(self) -> Procedure:
        # The cost jumps between "always on" and the next threshold, so both are on the grid.
        steps = [round(step * (len(self._range) - 1) / _GRID) for step in range(_GRID + 1)]
        grid = {self._range[step] for step in steps} | set(self._range[:2])
        wanted = dict.fromkeys(sorted(grid, reverse=True), _LOOSE_ERROR)
        first_round = True
        while wanted and not self._prober.halted:
            yield from self._prober.ask(self._probes(wanted))
            points = self._points()
            finished = not (first_round and self._prober.halted) and not self._gaps(points)
            wanted = self._gaps(points) or self._closer_looks(points) or self._rest(points)
            first_round = False
        return self._result(self._points(), finished)

    def _probes(self, wanted: dict[int, float]) -> list[Probe]:
        overflow = self._question.model_dump(
            mode="json", exclude_none=True, include={"nodes", "level", "until", "start"}
        )
        probes = []
        for threshold, error in wanted.items():
            for kind in self._measures:
                earlier = self._prober.readings.get((kind, threshold))
                if not (earlier and earlier.final):
                    question = {"kind": kind} | (overflow if kind == "overflow" else {})
                    probes.append(
                        Probe((kind, threshold), self._network(threshold), question, error)
                    )
        return probes

    def _network(self, threshold: int) -> dict[str, Any]:
        """With every threshold in jobs, since the mean sojourn has no level."""
        network = self._job.network.model_dump(mode="json", exclude_unset=True)
        for node, document in zip(self._job.network.nodes, network["nodes"], strict=True):
            tuned = node.name == self._question.node
            if node.slowdown:
                document["slowdown"] = [
                    rule.model_dump(mode="json", exclude={"threshold_fraction"})
                    | {"threshold": threshold if tuned else rule.threshold_at(self._question.level)}
                    for _, rule in node.rules()
                ]
        return network

    def _points(self) -> dict[int, _Point]:
        known, points = self._prober.readings, {}
        for threshold in sorted({int(key[1]) for key in known}):
            if all((kind, threshold) in known for kind in self._measures):
                readings = [known[kind, threshold] for kind in self._measures]
                logs = zip(*((each.centre, each.low, each.high) for each in readings), strict=True)
                points[threshold] = _Point(readings, *(self._cost(*each) for each in logs))
        return points

    def _cost(self, log_overflow: float, log_sojourn: float = -math.inf) -> float:
        alpha, beta = self._question.overflow_cost, self._question.delay_cost
        risk = -alpha / log_overflow if log_overflow < 0 else math.inf
        return (risk if alpha else 0.0) + beta * math.exp(log_sojourn)

    @staticmethod
    def _contenders(points: dict[int, _Point]) -> list[int]:
        bar = min((point.high for point in points.values()), default=math.inf)
        return [at for at, point in points.items() if point.low <= bar and point.low < math.inf]

    def _gaps(self, points: dict[int, _Point]) -> dict[int, float]:
        """The middle of each gap beside a local minimum, or where the contenders end.
        Between two contenders a further simulation would tell nothing."""
        order, contenders = list(points), set(self._contenders(points))
        dips = {
            at
            for place, at in enumerate(order)
            if points[at].high < math.inf
            and all(
                points[at].high < points[other].low
                for other in order[max(place - 1, 0) : place + 2]
                if other != at
            )
        }
        return {
            (left + right) // 2: _LOOSE_ERROR
            for left, right in pairwise(order)
            if right - left > 1
            and (dips & {left, right} or (left in contenders) != (right in contenders))
        }

    def _closer_looks(self, points: dict[int, _Point]) -> dict[int, float]:
        unsure = [at for at in self._contenders(points) if not points[at].is_final]
        return dict.fromkeys(sorted(unsure, key=lambda at: points[at].cost), self._prober.finest)

    def _rest(self, points: dict[int, _Point]) -> dict[int, float]:
        """Solves are cheap and leave no doubt, so a short range gets its whole curve."""
        solved = all(point.is_solved for point in points.values())
        if not solved or len(self._range) > _MOST_IN_FULL or not self._contenders(points):
            return {}
        return {at: self._prober.finest for at in self._range if at not in points}

    def _result(self, points: dict[int, _Point], finished: bool) -> Result:
        refusals = {
            at: reading.answer
            for at, point in points.items()
            for reading in point.readings
            if isinstance(reading.answer, Failure)
        }
        for refusal in refusals.values():
            unfit = any(fault.code == "method_not_applicable" for fault in refusal.errors)
            if unfit or (finished and len(refusals) == len(points)):
                raise Abandon(refusal)
        notes = []
        if refusals:
            message = (
                f"{len(refusals)} of the thresholds tried have no cost, such as "
                f"{max(refusals)}: {refusals[max(refusals)].detail}"
            )
            notes.append(Notice(code="thresholds_refused", message=message))
        curve = [
            CurvePoint(
                value=at,
                result=overflow,
                cost=point.cost if math.isfinite(point.cost) else None,
                mean_sojourn=point.readings[1].result if self._question.delay_cost else None,
            )
            for at, point in points.items()
            if (overflow := point.readings[0].result)
        ]
        contenders = self._contenders(points)
        if not contenders:
            outcome = "infeasible" if finished else "unfinished"
            return self._prober.conclude([], finished, notes, outcome=outcome, curve=curve)
        # Ties go to the highest threshold, which slows the network least.
        best = min(contenders, key=lambda at: (points[at].cost, -at))
        low = max((at + 1 for at in points if at < contenders[0]), default=self._range[0])
        high = min((at - 1 for at in points if at > contenders[-1]), default=self._range[-1])
        if best == self._range[-1]:
            message = f"the cost is lowest at the end of the range, {best}; try a higher search.max"
            notes.append(Notice(code="end_of_range", message=message))
        solved = all(point.is_solved for point in points.values())
        beside = [at for at in points if low - 1 <= at <= high + 1]
        return self._prober.conclude(
            [reading for at in beside for reading in points[at].readings],
            finished,
            notes,
            outcome="value",
            estimate=best,
            log10_estimate=Quantity.of(best).log10,
            interval=interval(
                Quantity.of(low), Quantity.of(high), None if solved else self._job.confidence
            ),
            achieved=points[best].readings[0].result,
            curve=curve,
            details={"cost": points[best].cost if math.isfinite(points[best].cost) else None},
        )
