"""A sweep: the job at every combination of some values."""

import copy
import itertools
import math
from collections.abc import Sequence
from typing import Any

from rareq._errors import InvalidJob
from rareq._estimation.quantity import LN10, Quantity
from rareq._estimation.results import result_of
from rareq._model.base import show, suggest
from rareq._model.flow import Flow
from rareq._model.job import Job, Stop
from rareq._model.network import Network, Pool
from rareq._model.node import Node, Pause, Slowdown
from rareq._model.result import Failure, Notice, Ratio, Result, SweepPoint
from rareq._studies.parts import account_of, part_of, stopped_by
from rareq._studies.procedure import Answer, Document, Procedure, Round


def sweep(job: Job) -> Procedure:
    assert job.sweep
    paths = [axis.path for axis in job.sweep]
    combinations = list(itertools.product(*(axis.values for axis in job.sweep)))
    _check_paths(job, paths, combinations[0])
    reply = yield Round(
        len(combinations), lambda index: _point(job, paths, combinations[index], index), "sweeping"
    )

    names: list[Sequence[str | None]] = [
        axis.labels or (None,) * len(axis.values) for axis in job.sweep
    ]
    labels = itertools.product(*names)
    points = [
        SweepPoint(
            values=list(values),
            result=answer if isinstance(answer, Result) else None,
            error=answer if isinstance(answer, Failure) else None,
            labels=list(named) if any(named) else None,
            ratio=_ratio(answer, reply.answers[0]),
        )
        for values, named, answer in zip(combinations, labels, reply.answers, strict=True)
    ]
    results = [answer for answer in reply.answers if isinstance(answer, Result)]
    counts = {
        "failed": len(points) - len(results),
        "unreliable": sum(not result.reliable for result in results),
    }
    doubts = [
        Notice(code=f"points_{state}", message=f"{state} points: {count} of {len(points)}")
        for state, count in counts.items()
        if count
    ]
    return result_of(
        job,
        account_of(job, "point"),
        doubts,
        kind="sweep",
        stopped_by=stopped_by(results, reply.halted),
        target_met=not counts["failed"] and all(result.target_met for result in results),
        axes=paths,
        points=points,
    )


def _ratio(answer: Answer, first: Answer) -> Ratio | None:
    """The points are independent, so the arms of their intervals add in squares; bounds add."""
    if isinstance(answer, Failure) or isinstance(first, Failure) or first.log10_estimate is None:
        return None
    if answer is first:
        return Ratio(estimate=1, low=1, high=1, log10_estimate=0)
    if answer.log10_estimate is None:
        return Ratio(estimate=0, low=0, high=0) if answer.outcome == "zero" else None
    centre = answer.log10_estimate - first.log10_estimate
    (down, up), (first_down, first_up) = _arms(answer), _arms(first)
    # A search's estimate is one end of its interval.
    are_sampled = all(each.interval and each.interval.confidence for each in (answer, first))
    add = math.hypot if are_sampled and answer.curve is None else lambda a, b: a + b
    low, high = centre - add(down, first_up), centre + add(up, first_down)
    estimate, least, most = (Quantity.exp(each * LN10).plain for each in (centre, low, high))
    return Ratio(estimate=estimate, low=least, high=most, log10_estimate=centre)


def _arms(result: Result) -> tuple[float, float]:
    """How far the interval reaches below and above the estimate, in decades."""
    ends, centre = result.interval, result.log10_estimate or 0.0
    if ends is None:
        return 0.0, 0.0
    low, high = ends.log10_low, ends.log10_high
    return math.inf if low is None else centre - low, math.inf if high is None else high - centre


def _point(job: Job, paths: list[list[Any]], values: tuple[Any, ...], index: int) -> Document:
    document = part_of(job, index)
    for axis, (path, value) in enumerate(zip(paths, values, strict=True)):
        _assign(document, path, copy.deepcopy(value), axis)
    return document


def _check_paths(job: Job, paths: list[list[Any]], values: tuple[Any, ...]) -> None:
    """Refuse a path that no point could follow, such as one with a misspelt field."""
    _point(job, paths, values, 0)
    question_varies = any(path in (["question"], ["question", "kind"]) for path in paths)
    for axis, path in enumerate(paths):
        for depth, step in enumerate(path):
            known = _fields_after(path[:depth], None if question_varies else job)
            if known is not None and step not in known:
                detail = f"unknown field {show(step)}; {suggest(step, known)}"
                raise InvalidJob.at(("sweep", axis, "path", depth), "unknown_field", detail)


def _fields_after(prefix: list[Any], job: Job | None) -> list[str] | None:
    match prefix:
        case []:
            return [name for name in Job.model_fields if name != "sweep"]
        case ["question"] if job:
            return list(type(job.question).model_fields)
        case ["stop"]:
            return list(Stop.model_fields)
        case ["network"]:
            return list(Network.model_fields)
        case ["network", "nodes", _]:
            return list(Node.model_fields)
        case ["network", "nodes", _, "slowdown", int()]:
            return list(Slowdown.model_fields)
        case ["network", "nodes", _, "pause", int()]:
            return list(Pause.model_fields)
        case ["network", "flows", _]:
            return list(Flow.model_fields)
        case ["network", "pools", _]:
            return list(Pool.model_fields)
    return None


def _assign(document: dict[str, Any], path: list[Any], value: Any, axis: int) -> None:
    """Set the field at `path`, making the objects on the way that the job left out."""
    if path[0] == "method" and len(path) > 1 and not isinstance(document.get("method"), dict):
        document["method"] = {"name": document.get("method", "auto")}
    container: Any = document
    for depth, step in enumerate(path):
        key = _key(container, step, ("sweep", axis, "path", depth))
        if depth == len(path) - 1:
            container[key] = value
        elif isinstance(container, dict) and container.get(key) is None:
            container[key] = {}
        container = container[key]


def _key(container: object, step: object, location: tuple[str | int, ...]) -> Any:
    if isinstance(container, dict) and isinstance(step, str):
        return step
    if not isinstance(container, list):
        detail = f"{show(step)} is not a field of {show(container)}"
    elif type(step) is int and 0 <= step < len(container):
        return step
    else:
        names = [item.get("name") if isinstance(item, dict) else None for item in container]
        if isinstance(step, str) and step in names:
            return names.index(step)
        named = [name for name in names if isinstance(name, str)]
        hint = suggest(step, named) if named else f"give an index below {len(container)}"
        detail = f"the list has no item {show(step)}; {hint}"
    raise InvalidJob.at(location, "invalid_path", detail)
