"""The logic of a study: a generator that yields rounds of jobs and is sent their answers."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any

from rareq._model.result import Failure, Result

Answer = Result | Failure


@dataclass(frozen=True)
class Reply:
    """The answers to one round, in its order."""

    answers: list[Answer]
    # The study's time so far.
    seconds: float
    # Why the study must end now, if it must; the procedure then returns what it has.
    halted: str | None = None


Procedure = Generator[Sequence[dict[str, Any]], Reply, Result]


class Abandon(Exception):
    """Raised by a procedure that cannot go on without a part that has failed."""

    def __init__(self, failure: Failure) -> None:
        self.failure = failure
