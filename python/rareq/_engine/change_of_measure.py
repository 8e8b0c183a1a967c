"""`rareq.change_of_measure`."""

from collections.abc import Mapping
from typing import Any

from rareq._engine.execution import admit
from rareq._engine.local import run
from rareq._errors import InvalidJob
from rareq._model.job import Job, Stop


def change_of_measure(job: Job | Mapping[str, Any]) -> dict[str, Any]:
    """The tilted rates and routing that the job's method samples from: its result's `measure`,
    without the wait for the runs.

    Raises `InvalidJob` for a sweep, a search, or a method that has no such measure.
    """
    job = admit(job)
    if job.sweep or hasattr(job.question, "search"):
        detail = "a sweep or a search has one measure per point; give the job of a single point"
        raise InvalidJob.at(("sweep" if job.sweep else "question",), "conflict", detail)
    result = run(job.model_copy(update={"stop": Stop(runs=1)}))
    if result.measure is None:
        detail = (
            f"{result.method.name} answers this job with no change of measure; name a method "
            "whose name ends in _is, such as simplified_is or jackson_is"
        )
        raise InvalidJob.at(("method",), "method_not_applicable", detail)
    return result.measure
