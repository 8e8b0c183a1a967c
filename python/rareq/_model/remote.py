"""What a server says about its jobs."""

from datetime import datetime
from typing import Any

from pydantic import Field

from rareq._model.result import Failure, Progress, Result, _Report


class JobDocument(_Report):
    """A job on a server."""

    id: str
    status: str = Field(description="queued, running, succeeded, failed or cancelled.")
    created_at: datetime
    started_at: datetime | None = None
    finished_at: datetime | None = None
    job: dict[str, Any] = Field(description="As submitted, with the seed that was drawn for it.")
    progress: Progress | None = Field(None, description="While it runs.")
    result: Result | None = Field(None, description="Partial if it was cancelled.")
    error: Failure | None = Field(None, description="Why it failed.")


class JobPage(_Report):
    """Some jobs, newest first."""

    jobs: list[JobDocument]
    next: str | None = Field(description="The cursor of the next page; null on the last.")
