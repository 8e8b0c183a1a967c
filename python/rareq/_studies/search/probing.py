"""What every search does: ask parts at a chosen error, and read their answers."""

import math
from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

from rareq._estimation.quantity import LN10
from rareq._estimation.results import result_of, time_to_allow
from rareq._model import network as document
from rareq._model.job import Job
from rareq._model.question import SizeBuffer
from rareq._model.result import Failure, Notice, Result
from rareq._studies.parts import account_of, part_of, stop_at, stopped_by
from rareq._studies.procedure import Abandon, Answer, Document, Reply, Round

Rounds = Generator[Round, Reply, None]

_DEFAULT_ERROR = 0.01
# A first look may be followed by others, so it must be this many standard errors more certain.
_CAUTION = 1.5


@dataclass(frozen=True)
class Reading:
    """A part's answer in natural logarithms. A value that was refused reads as infinite."""

    answer: Answer
    centre: float
    low: float
    high: float
    # The relative error that was asked for.
    error: float
    # Whether no closer look is to be had.
    final: bool

    @classmethod
    def of(cls, answer: Answer, error: float, finest: bool) -> Self:
        if isinstance(answer, Failure) or answer.outcome in ("zero", "infinite"):
            zero = isinstance(answer, Result) and answer.outcome == "zero"
            value = -math.inf if zero else math.inf
            return cls(answer, value, value, value, error, final=True)

        def natural(log10: float | None, absent: float) -> float:
            return absent if log10 is None else log10 * LN10

        bounds = answer.interval
        low = natural(bounds.log10_low if bounds else None, -math.inf)
        high = natural(bounds.log10_high if bounds else None, math.inf)
        final = finest or answer.stopped_by != "relative_error"
        margin = 0.0 if final else _CAUTION * (answer.relative_error or 0.0)
        centre = natural(answer.log10_estimate, -math.inf)
        return cls(answer, centre, low - margin, high + margin, error, final)

    @property
    def result(self) -> Result | None:
        return self.answer if isinstance(self.answer, Result) else None

    @property
    def is_solved(self) -> bool:
        return self.result is None or self.result.stopped_by == "solved"

    @property
    def is_reliable(self) -> bool:
        return self.result is None or self.result.reliable


@dataclass(frozen=True)
class Probe:
    """A part: the job's document as a search has changed it, at a relative error."""

    key: tuple[str, float]
    network: document.Network | dict[str, Any]
    question: dict[str, Any]
    error: float


class Prober:
    """Keeps the latest reading of each measure at each value, within the job's time."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.readings: dict[tuple[str, float], Reading] = {}
        self.halted: str | None = None
        self.finest = job.stop.relative_error or _DEFAULT_ERROR
        self._rounds = 0
        self._seconds = 0.0

    def ask(self, probes: Sequence[Probe]) -> Rounds:
        self._rounds += 1
        documents = [self._document(probe) for probe in probes]
        reply = yield Round.of(documents, hands_on=isinstance(self.job.question, SizeBuffer))
        self.halted, self._seconds = reply.halted, reply.seconds
        for probe, answer in zip(probes, reply.answers, strict=True):
            if isinstance(answer, Result):
                self._keep(probe, answer)
            elif answer.errors:
                self.readings[probe.key] = Reading.of(answer, probe.error, finest=True)
            elif answer.code != reply.halted:
                raise Abandon(answer)
        if reply.seconds >= (self.job.stop.max_seconds or math.inf):
            self.halted = self.halted or "max_seconds"

    def _document(self, probe: Probe) -> Document:
        return part_of(
            self.job,
            (self._rounds, probe.key),
            network=probe.network,
            question=probe.question,
            stop=stop_at(self.job.stop, max(probe.error, self.finest)),
            explain=self.job.explain and probe.error <= self.finest,
        )

    def _keep(self, probe: Probe, result: Result) -> None:
        """A part that was cut short counts only if it improves on what was known."""
        if result.stopped_by in ("max_seconds", "cancelled", "server_limit"):
            self.halted = self.halted or result.stopped_by
            earlier = self.readings.get(probe.key)
            known = earlier.result.relative_error if earlier and earlier.result else None
            if not result.reliable or (result.relative_error or math.inf) >= (known or math.inf):
                return
        reached = result.reliable and (result.relative_error or math.inf) <= self.finest
        finest = probe.error <= self.finest or (reached and not self.job.explain)
        self.readings[probe.key] = Reading.of(result, probe.error, finest)

    def conclude(
        self,
        deciding: Iterable[Reading],
        finished: bool,
        notes: list[Notice],
        **fields: Any,
    ) -> Result:
        """The search's result, which is as reliable as the `deciding` readings."""
        parts = [reading.result for reading in deciding if reading.result]
        doubts = []
        if not finished:
            cause = f"stopped by {self.halted}" if self.halted else "stopped"
            more = f"a max_seconds of {time_to_allow(self._seconds)}"
            message = (
                f"the search was {cause} before it had closed in on the answer; try "
                f"{more if self.halted else 'ten times the runs'}, or narrow it with search.min "
                "and search.max"
            )
            doubts.append(Notice(code="search_unfinished", message=message))
        if failed := next((part for part in parts if not part.reliable), None):
            why = failed.warnings[0].message if failed.warnings else "no reason given"
            message = f"the answer rests on an unreliable estimate of {failed.kind}: {why}"
            doubts.append(Notice(code="unreliable_part", message=message))
        account = account_of(self.job, "point of the curve")
        account.notes, account.details = notes, fields.pop("details", None)
        if achieved := fields.get("achieved"):
            account.typical_path = achieved.typical_path
        return result_of(
            self.job,
            account,
            doubts,
            stopped_by=stopped_by(parts, self.halted),
            target_met=finished
            and not self.halted
            and achieved is not None
            and achieved.target_met
            and fields["outcome"] != "infeasible",
            **fields,
        )
