"""Rare events in queueing networks: overflow, loss and buffer sizes.

The names in `__all__` are the public interface; everything else may change.
"""

from rareq._core import __version__
from rareq._engine.local import run
from rareq._errors import InvalidJob, JobFailed
from rareq._model.job import Job
from rareq._model.result import Result

__all__ = [
    "InvalidJob",
    "Job",
    "JobFailed",
    "Result",
    "__version__",
    "run",
]
