"""How a study derives the jobs that it is made of, and speaks for them."""

import hashlib
from collections.abc import Iterable
from typing import Any

from rareq._estimation.plan import Account
from rareq._model import limits
from rareq._model.job import Job, Stop
from rareq._model.result import Result
from rareq._studies.procedure import Document

# The order in which the parts' reasons to stop speak for the whole.
_STOPS = ("server_limit", "cancelled", "max_seconds", "no_progress", "runs", "relative_error")


def part_of(job: Job, label: object, **fields: Any) -> Document:
    """A fresh copy of the job's document with these `fields`, and a seed that `label` determines.

    A field may be a part of a job that is already checked, which spares reading it again.
    """
    left_out = {"sweep", "metadata", *fields}
    document = job.model_dump(mode="json", exclude_unset=True, exclude=left_out)
    digest = hashlib.blake2b(f"{job.seed}:{label}".encode(), digest_size=8).digest()
    return document | {"seed": int.from_bytes(digest) & limits.SEED} | fields


def stop_at(stop: Stop, relative_error: float) -> dict[str, float]:
    """The study's limits, for a part that needs this error."""
    part: dict[str, float] = {"runs": stop.runs} if stop.runs else {}
    if stop.relative_error or not stop.runs:
        part["relative_error"] = relative_error
    if stop.max_seconds:
        # Not the time that is left, which would let the clock shape a plan.
        part["max_seconds"] = stop.max_seconds
    return part


def stopped_by(parts: Iterable[Result], halted: str | None) -> str:
    stops = {part.stopped_by for part in parts}
    return halted or next((stop for stop in _STOPS if stop in stops), "solved")


def account_of(job: Job, what: str) -> Account:
    """The method as the job asked for it. `what` are the parts, as the result shows them."""
    reason = f"the method of each {what} is given with it"
    return Account(method=job.method_name, parameters=job.method_parameters, reason=reason)
