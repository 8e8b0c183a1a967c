"""What the API runs in an executor: all that parses a job or a result, whatever that costs."""

import hashlib
import json
from collections.abc import Callable
from typing import Any, NamedTuple

from rareq._facade import (
    InvalidJob,
    Job,
    Notice,
    Result,
    admit,
    complete,
    parse,
    parse_json,
)
from rareq.worker.allowance import Allowance
from rareq.worker.documents import compact
from rareq.worker.replica import Extract, Replica

_RUNNING_ESTIMATE = ("estimate", "log10_estimate", "interval", "relative_error")


class Admitted(NamedTuple):
    """A valid job, as it is stored."""

    text: bytes
    # The same for the same request, however it was spelt and whatever seed was drawn.
    fingerprint: str


def digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:32]


def read(body: bytes, allowance: Allowance, most_nesting: int) -> Admitted:
    """The checks whose cost is in proportion to the size of the body."""
    document = parse_json(body)
    if (depth := _depth(document)) > most_nesting:
        detail = f"values are nested {depth} deep; this server accepts at most {most_nesting}"
        raise InvalidJob.at((), "too_deep", detail)
    job = parse(Job, document)
    allowance.check(job)
    fingerprint = digest(json.dumps(job.to_dict(), sort_keys=True))
    return Admitted(compact(complete(job).to_dict()), fingerprint)


def examine(admitted: Admitted) -> None:
    """The checks that may be costly, such as stability. A worker makes them in any case."""
    admit(json.loads(admitted.text))


def _depth(value: Any) -> int:
    if not isinstance(value, dict | list):
        return 0
    return 1 + max(map(_depth, value.values() if isinstance(value, dict) else value), default=0)


def partial_result(extract: Extract, version: str, replays: bool = True) -> bytes:
    """The result of a job that is cancelled now.

    Where its working state is not replayed or cannot be read, its last progress stands in.
    """
    record = extract.record
    replica = Replica(extract, record.id, version)
    is_whole = replays and replica.reach(record.position)
    replica.execution.halt("cancelled")
    result = replica.execution.result
    if result is None:
        assert replica.execution.failure, "a halted execution is done"
        raise InvalidJob.at((), "invalid_job", replica.execution.failure.detail)
    if record.progress and not is_whole:
        result = _from_progress(result, record.progress | json.loads(extract.blobs["rows"] or "{}"))
    return result.model_dump_json().encode()


def _from_progress(empty: Result, progress: dict[str, Any]) -> Result:
    message = "the job's working state could not be read; this is its last progress, unchecked"
    known = {
        name: progress[name]
        for name in (*_RUNNING_ESTIMATE, "nodes", "flows")
        if progress.get(name) is not None
    }
    return Result.model_validate(
        empty.model_dump()
        | known
        | ({"outcome": "value"} if "log10_estimate" in known else {})
        | {
            "effort": {name: progress[name] for name in ("runs", "transitions", "seconds")},
            "reliable": False,
            "warnings": [Notice(code="stopped_early", message=message)],
        }
    )


def table(result: bytes) -> str:
    return Result.model_validate_json(result).to_csv()


def as_json(function: Callable[..., object], *arguments: object) -> bytes:
    return compact(function(*arguments))
