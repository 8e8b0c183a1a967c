"""Elasticities: d ln estimate / d ln value, from the answers a step away from each rate."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from rareq._compiled.network import Network
from rareq._compiled.pruning import pruned
from rareq._errors import InvalidJob
from rareq._estimation.quantity import LN10
from rareq._model.arrivals import OnOff, Renewal
from rareq._model.base import Model, listing
from rareq._model.job import Job
from rareq._model.question import Report, Search, SizeBuffer, SizeServers, TuneThreshold
from rareq._model.result import Failure, Notice, Result, Sensitivity
from rareq._model.units import BARE
from rareq._studies.parts import part_of, stop_at
from rareq._studies.procedure import Abandon, Answer, Document, Procedure, Round

# The answer itself gets this share of `max_seconds`, and the steps together the rest.
_ANSWER_SHARE = 1 / 3
# Steps in the logarithm of a rate.
_LEAST_STEP, _LARGEST_STEP = 1e-9, 0.05
# A step goes at most this share of the way to instability.
_TOWARDS_INSTABILITY = 0.25
# A simulated step should change the answer by about this factor, in logarithms.
_CHANGE = 2.0
# The checks of a simulation cost as much at any looser error.
_LOOSEST_ERROR = 0.1


@dataclass(frozen=True)
class _Rate:
    """A rate of the network: `steps` lead to it from the network's document."""

    name: str
    steps: tuple[str | int, ...]
    value: float | Model

    @property
    def path(self) -> list[Any]:
        """As in a sweep."""
        is_renewal = isinstance(self.value, Renewal)
        return ["network", self.steps[0], self.name, *self.steps[2:], *["rate"] * is_renewal]


@dataclass(frozen=True)
class _Slope:
    value: float
    margin: float

    def fields(self) -> dict[str, float]:
        low, high = self.value - self.margin, self.value + self.margin
        return {"elasticity": self.value, "low": low, "high": high}


def sensitivity(job: Job) -> Procedure:
    if isinstance(job.question, SizeBuffer | SizeServers | TuneThreshold | Report):
        detail = (
            f"the answer to {job.question.kind} moves in whole steps, so it has no elasticity; "
            "ask for the sensitivity of its measure, at the size that you have in mind"
        )
        raise InvalidJob.at(("sensitivity",), "conflict", detail)
    stop = job.stop.model_dump(exclude_none=True)
    if job.stop.max_seconds:
        stop["max_seconds"] *= _ANSWER_SHARE
    alone = part_of(job, "", network=job.network, sensitivity=False, stop=stop, seed=job.seed)
    reply = yield Round(1, lambda _: alone, "sampling")
    base = reply.answers[0]
    if isinstance(base, Failure):
        raise Abandon(base)

    rates, part = list(_rates(job)), job if isinstance(job.question, Search) else pruned(job)
    kept = {(rate.steps[0], rate.name, *rate.steps[2:]) for rate in _rates(part)}
    active = [rate for rate in rates if (rate.steps[0], rate.name, *rate.steps[2:]) in kept]
    found: dict[object, _Slope | None] = {rate.steps: _Slope(0.0, 0.0) for rate in rates}
    slopes: list[_Slope | None] = [None] * len(active)
    if base.log10_estimate is not None and not reply.halted:
        stepper = _Stepper(job, part, base, active)
        reply = yield Round(stepper.sides * len(active), stepper.document, "differencing")
        slopes = stepper.slopes(reply.answers)
    found |= {rate.steps: slope for rate, slope in zip(active, slopes, strict=True)}
    missing = [rate for rate in active if not found[rate.steps]]
    rows = [
        Sensitivity(path=rate.path, **slope.fields())
        for rate in rates
        if (slope := found[rate.steps])
    ]
    notes = [_missing(missing, base)] if missing else []
    update = {"sensitivities": rows, "metadata": job.metadata, "warnings": base.warnings + notes}
    update |= {"target_met": base.target_met and not missing}
    return base.model_copy(update=update | {"stopped_by": reply.halted or base.stopped_by})


def _rates(job: Job) -> Iterator[_Rate]:
    for field in ("nodes", "flows"):
        for at, part in enumerate(getattr(job.network, field)):
            for name in ("arrival_rate", "rate", "arrivals", "service_rate", "bandwidth"):
                if value := getattr(part, name, None):
                    yield _Rate(part.name, (field, at, name), value)
            for place, rule in part.rules() if field == "nodes" else ():
                if rule.service_rate:
                    yield _Rate(part.name, (field, at, *place, "service_rate"), rule.service_rate)


class _Stepper:
    """The jobs a step away from each rate, and the slopes that their answers give.

    A solve is so precise that one tiny step up will do. A simulation needs large steps, and so
    takes one to either side.
    """

    def __init__(self, job: Job, part: Job, base: Result, rates: list[_Rate]) -> None:
        self._job, self._base, self._rates = job, base, rates
        loads = Network(part.network).loads
        self._room = 1 - loads[loads < 1].max(initial=0.0)
        for _, process in part.network.processes():
            if isinstance(process, OnOff):
                self._room = min(self._room, 1 - process.share_on * job.network.load_factor)
        self.sides = 1 if _is_solved(base) else 2
        rarity = max(abs(base.log10_estimate or 0) * LN10, 1)
        if _is_solved(base):
            # This balances the error from the bounds against that from the curvature.
            step = math.sqrt(_half_width(base) * self._room) / rarity
        else:
            step = _CHANGE / rarity
        largest = min(_LARGEST_STEP, _TOWARDS_INSTABILITY * self._room)
        self._step = float(min(max(step, _LEAST_STEP), largest))

    def document(self, index: int) -> Document:
        """Without units, which spares writing each changed rate as text."""
        job, rate = self._job, self._rates[index // self.sides]
        bare = job.model_dump(
            mode="json", exclude_unset=True, include={"network", "question"}, context=BARE
        )
        factor = math.exp(-self._step if index % self.sides else self._step)
        container = bare["network"]
        for step in rate.steps[:-1]:
            container = container[step]
        value: Any = rate.value
        container[rate.steps[-1]] = (
            value * factor
            if isinstance(value, float)
            else value.scaled(factor).model_dump(mode="json", exclude_unset=True, context=BARE)
        )
        # At this error, all the steps together take twice the runs of the answer.
        error = max(job.stop.relative_error or 0, self._base.relative_error or 0)
        error = min(error * math.sqrt(len(self._rates)), max(error, _LOOSEST_ERROR))
        is_search = isinstance(job.question, Search)
        stop = job.stop if is_search or not error else stop_at(job.stop, error)
        return part_of(job, index, **bare, sensitivity=False, explain=False, stop=stop)

    def slopes(self, answers: list[Answer]) -> list[_Slope | None]:
        """One for each rate; None unless its answers can be trusted."""
        pairs = [(answer, self._base) for answer in answers]
        chords = [
            self._chord(*pair)
            for pair in (
                pairs if self.sides == 1 else zip(answers[::2], answers[1::2], strict=True)
            )
        ]
        steepest = max((abs(chord.value) for chord in chords if chord), default=0.0)
        return [
            chord and _Slope(chord.value, chord.margin + self._bias(chord.value, steepest))
            for chord in chords
        ]

    def _chord(self, *ends: Answer) -> _Slope | None:
        known = [each for each in ends if isinstance(each, Result) and each.reliable]
        widths, run = [_half_width(each) for each in known], self.sides * self._step
        if len(known) < 2 or math.inf in widths:
            return None
        blur = sum(widths) if self.sides == 1 else math.hypot(*widths)
        return _Slope((_centre(known[0]) - _centre(known[1])) / run, blur / run)

    def _bias(self, slope: float, steepest: float) -> float:
        """An allowance for the difference between a chord and the tangent."""
        if self.sides == 1:
            # The curvature is about the steepest slope squared, at most: at a pole, and where
            # one way to the event takes over from another.
            return 2 * self._step * (steepest + 1) ** 2
        return float(abs(slope) * (self._step / self._room) ** 2 / 2)


def _is_solved(result: Result) -> bool:
    return result.stopped_by == "solved" and not (result.interval and result.interval.confidence)


def _ends(result: Result) -> tuple[float, float]:
    ends, value = result.interval, result.log10_estimate
    low, high = (ends.log10_low, ends.log10_high) if ends else (value, value)
    return (-math.inf, math.inf) if low is None or high is None else (low * LN10, high * LN10)


def _centre(result: Result) -> float:
    """A search gives the safe end of its interval as its estimate."""
    return sum(_ends(result)) / 2 if result.curve else (result.log10_estimate or 0) * LN10


def _half_width(result: Result) -> float:
    """In logarithms, and never less than rounding."""
    low, high = _ends(result)
    return max((high - low) / 2, 1e-13)


def _missing(rates: list[_Rate], base: Result) -> Notice:
    why = "a step from it has no reliable answer in the time allowed"
    if base.log10_estimate is None:
        why = "the answer itself has no logarithm"
    names = listing(f"{rate.name}.{rate.steps[-1]}" for rate in rates)
    return Notice(code="sensitivity_missing", message=f"no elasticity for {names}: {why}")
