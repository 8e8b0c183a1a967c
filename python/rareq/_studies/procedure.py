"""The logic of a study: a generator that yields rounds of jobs and is sent their answers."""

from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass
from typing import Any, Self

from rareq._model.result import Failure, Result

Answer = Result | Failure
Document = dict[str, Any]


@dataclass(frozen=True)
class Round:
    """Jobs that do not depend on each other. Each document is made when its turn comes."""

    count: int
    document: Callable[[int], Document]
    stage: str = "searching"
    # The further fields of a `Progress`, from the answers so far by their place in the round.
    preview: Callable[[Mapping[int, Answer]], dict[str, Any]] | None = None
    # Later rounds differ only in a size, so their plans may begin from what these have learned.
    hands_on: bool = False

    @classmethod
    def of(cls, documents: list[Document], hands_on: bool = False) -> Self:
        return cls(len(documents), documents.__getitem__, hands_on=hands_on)


@dataclass(frozen=True)
class Reply:
    """The answers to one round, in its order."""

    answers: list[Answer]
    # The study's time so far.
    seconds: float
    # Why the study must end now, if it must; the procedure then returns what it has.
    halted: str | None = None


Procedure = Generator[Round, Reply, Result]


class Abandon(Exception):
    """Raised by a procedure that cannot go on without a part that has failed."""

    def __init__(self, failure: Failure) -> None:
        self.failure = failure
