"""A sweep: the job at every combination of some values."""

import copy
import itertools
from collections.abc import Sequence
from typing import Any, overload

from rareq._errors import InvalidJob
from rareq._estimation.results import result_of
from rareq._model.base import show, suggest
from rareq._model.job import Job, Stop
from rareq._model.network import Network
from rareq._model.node import Node, Slowdown
from rareq._model.result import Failure, Notice, Result, SweepPoint
from rareq._studies.parts import account_of, part_of
from rareq._studies.procedure import Procedure

# The order in which reasons to stop speak for the whole sweep.
_STOPS = ("server_limit", "cancelled", "max_seconds", "no_progress", "runs", "relative_error")


def sweep(job: Job) -> Procedure:
    assert job.sweep
    paths = [axis.path for axis in job.sweep]
    combinations = list(itertools.product(*(axis.values for axis in job.sweep)))
    _check_paths(job, paths, combinations[0])
    reply = yield _Points(job, paths, combinations)

    points = [
        SweepPoint(values=list(values), error=answer)
        if isinstance(answer, Failure)
        else SweepPoint(values=list(values), result=answer)
        for values, answer in zip(combinations, reply.answers, strict=True)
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
    stops = {result.stopped_by for result in results}
    return result_of(
        job,
        account_of(job, "each point's result names its own"),
        doubts,
        kind="sweep",
        stopped_by=reply.halted or next((stop for stop in _STOPS if stop in stops), "solved"),
        target_met=not counts["failed"] and all(result.target_met for result in results),
        axes=paths,
        points=points,
    )


class _Points(Sequence[dict[str, Any]]):
    """The points' documents, each made when it is asked for."""

    def __init__(self, job: Job, paths: list[list[Any]], values: list[tuple[Any, ...]]) -> None:
        self._job, self._paths, self._values = job, paths, values

    def __len__(self) -> int:
        return len(self._values)

    @overload
    def __getitem__(self, index: int) -> dict[str, Any]: ...
    @overload
    def __getitem__(self, index: slice) -> list[dict[str, Any]]: ...
    def __getitem__(self, index: int | slice) -> dict[str, Any] | list[dict[str, Any]]:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        document = part_of(self._job, index)
        for axis, (path, value) in enumerate(zip(self._paths, self._values[index], strict=True)):
            _assign(document, path, copy.deepcopy(value), axis)
        return document


def _check_paths(job: Job, paths: list[list[Any]], values: tuple[Any, ...]) -> None:
    """Refuse a path that no point could follow, such as one with a misspelt field."""
    _Points(job, paths, [values])[0]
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
