"""The result of a search for a target, from its bracket."""

import math
from typing import Any

from rareq._estimation.quantity import UNBOUNDED, Quantity, interval
from rareq._model.result import CurvePoint, Failure, Notice, Result
from rareq._studies.procedure import Abandon
from rareq._studies.search.bracket import Bracket
from rareq._studies.search.probing import Prober


def result_of_search(prober: Prober, bracket: Bracket, finished: bool) -> Result:
    readings, scale, top, bottom = bracket.readings, bracket.scale, bracket.top, bracket.bottom
    measured = {at: _brief(each.result) for at, each in readings.items() if each.result}
    edge = readings.get(bottom)
    if edge and isinstance(edge.answer, Failure):
        unfit = any(fault.code == "method_not_applicable" for fault in edge.answer.errors)
        if unfit or not measured:
            raise Abandon(edge.answer)
    curve = [CurvePoint(value=scale.value(at), result=each) for at, each in measured.items()]
    curve.sort(key=lambda point: point.value)
    deciding = [readings[at] for at in (top, bottom) if at in readings]
    is_solved = all(each.is_solved for each in deciding)
    confidence = None if is_solved else scale.job.confidence
    fields: dict[str, Any] = {"curve": curve, "outcome": "unfinished"}
    if top < math.inf:
        part = readings[top].result
        assert part, "a refusal meets no target"
        fields |= _answer(bracket, confidence) | {"achieved": measured[top]}
        fields |= {"distribution": part.distribution, "explanation": part.explanation}
        return prober.conclude(deciding, finished, _remarks(bracket) + _notes(part), **fields)
    notes = []
    if measured:
        best = min(measured, key=lambda at: (readings[at].high, at))
        fields |= {"achieved": measured[best], "details": {"best": scale.value(best)}}
        deciding.append(readings[best])
        finished = finished and not bracket.is_starved
        if finished:
            fields["outcome"], notes = "infeasible", [_infeasible(bracket, best)]
        elif bracket.is_starved and not prober.halted:
            fields["outcome"] = "no_hits"
    if not finished and edge and edge.result and edge.is_reliable:
        ends = Quantity.of(scale.value(bottom + scale.whole)), UNBOUNDED
        fields["interval"] = interval(*(ends if scale.rising else ends[::-1]), confidence)
    return prober.conclude(deciding, finished and bool(measured), notes, **fields)


def _brief(part: Result) -> Result:
    """The search's own result has the distribution, once."""
    return part.model_copy(update={"distribution": None}) if part.distribution else part


def _notes(part: Result) -> list[Notice]:
    """What is noted of the measure, such as an approximation, holds for the answer too."""
    return part.warnings if part.reliable else []


def _answer(bracket: Bracket, confidence: float | None) -> dict[str, Any]:
    scale, top, bottom = bracket.scale, bracket.top, bracket.bottom
    is_open_ended = not scale.rising and scale.range.max is None
    # The measure is proved zero at a load far past any that the nodes can serve.
    if is_open_ended and top == scale.least and bracket.readings[top].high == -math.inf:
        return {"outcome": "infinite"}
    value = Quantity.of(scale.value(top))
    far = Quantity.of(scale.value(max(bottom + scale.whole, scale.least)))
    if is_open_ended and bottom == -math.inf:
        far = UNBOUNDED
    ends = (far, value) if scale.rising else (value, far)
    return {
        "outcome": "value",
        "estimate": value.plain,
        "log10_estimate": value.log10,
        "interval": interval(*ends, confidence),
    }


def _remarks(bracket: Bracket) -> list[Notice]:
    scale, top, notes = bracket.scale, bracket.top, []
    beyond = [at for at, each in bracket.readings.items() if at > top and each.low > bracket.target]
    # A tail cannot rise with its level; two close readings that say so differ by chance.
    if beyond and not scale.has_distribution:
        message = (
            f"the {scale.measure} is not monotone: the {scale.noun} "
            f"{scale.value(beyond[0]):g} misses the target; see the curve"
        )
        notes.append(Notice(code="not_monotone", message=message))
    if top == scale.least and (scale.range.min or not scale.rising):
        message = f"the target is still met at the end of the range, {scale.value(top):g}"
        notes.append(Notice(code="end_of_range", message=message))
    edge = bracket.readings.get(bracket.bottom)
    if edge and isinstance(edge.answer, Failure):
        message = f"the next {scale.noun} is refused, which sets the answer: {edge.answer.detail}"
        notes.append(Notice(code="limited_by_refusal", message=message))
    return notes


def _infeasible(bracket: Bracket, best: float) -> Notice:
    scale, readings = bracket.scale, bracket.readings
    first, last = sorted(scale.value(at) for at in (min(readings), max(readings)))
    flat = ", and the curve has flattened" if bracket.is_flat else ""
    message = (
        f"no {scale.noun} from {first:g} to {last:g} is shown to keep the "
        f"{scale.measure} at or below {scale.question.at_most:g}{flat}; the best is "
        f"{math.exp(readings[best].centre):.4g}, at {scale.value(best):g}"
    )
    return Notice(code="infeasible", message=message)
