"""A job made of other jobs: a sweep, a search, a report or a sensitivity.

Its logic is a `Procedure`, a generator that yields rounds of job documents and is sent their
answers. Only the answers are stored; replaying them rebuilds the generator in any process.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from rareq._engine.clock import Clock
from rareq._engine.estimation import Estimation
from rareq._engine.tasks import Outcome, Task, refusal
from rareq._errors import InvalidJob
from rareq._model.faults import parse
from rareq._model.job import Job
from rareq._model.result import Effort, Failure, Progress, Result
from rareq._studies.catalogue import is_study, procedure
from rareq._studies.procedure import Abandon, Answer, Reply, Round

# A search closes in on its answer, so its latest parts are the nearest.
_PRECEDENTS_KEPT = 3


def begin(job: Job) -> "Estimation | Study":
    """May raise `InvalidJob`, where a study cannot start."""
    if not is_study(job):
        return Estimation(job)
    study = Study(job, replies=[])
    study.first_round()
    return study


class _Replay:
    """A procedure that has been sent some replies, and the round that it now waits for."""

    def __init__(self, job: Job, replies: list[Reply]) -> None:
        self.procedure = procedure(job)
        self.round = next(self.procedure)
        for reply in replies:
            self.round = self.procedure.send(reply)


@dataclass
class Study:
    job: Job
    replies: list[Reply]
    # Parts are numbered through all rounds; this many have been begun.
    begun: int = 0
    parts: "dict[int, Estimation | Study]" = field(default_factory=dict)
    answers: dict[int, Answer] = field(default_factory=dict)
    # By the number of the part. Only those of earlier rounds are used, so timing changes no digit.
    precedents: dict[int, list[dict[str, Any]]] = field(default_factory=dict)
    clock: Clock = field(default_factory=Clock)
    result: Result | None = None
    failure: Failure | None = None

    @property
    def done(self) -> bool:
        return self.result is not None or self.failure is not None

    def first_round(self) -> Round:
        return self._replay.round

    def issue(self, seconds: float) -> str | None:
        """Earlier parts come first, and another is begun only when they want no more. A part
        that has had its share of the time waits for the rest, so that it cannot starve them."""
        if not (self.done or self._replay.round.count):
            self._reply(None)
        if self.done:
            return None
        share = self._budget / self._replay.round.count
        spent = {number: part.clock.seconds for number, part in self.parts.items()}
        slow = sorted((number for number in spent if spent[number] > share), key=spent.__getitem__)
        quick = [number for number in spent if spent[number] <= share]
        return (
            self._continue(quick, seconds) or self._begin(seconds) or self._continue(slow, seconds)
        )

    def _continue(self, numbers: list[int], seconds: float) -> str | None:
        for number in numbers:
            if number in self.parts:
                if key := self.parts[number].issue(seconds):
                    return f"{number}/{key}"
                self._collect(number)
        return None

    def _begin(self, seconds: float) -> str | None:
        while not self.done and self.begun < self._round_end:
            number = self.begun
            self.begun += 1
            try:
                document = self._replay.round.document(number - self._round_start)
                part = begin(parse(Job, document))
            except InvalidJob as error:
                self._record(number, refusal(error))
                continue
            self.parts[number] = part
            if key := self._continue([number], seconds):
                return key
        return None

    def pending(self) -> list[str]:
        return [f"{number}/{key}" for number, part in self.parts.items() for key in part.pending()]

    def task(self, key: str, full_key: str) -> Task | None:
        number, _, rest = key.partition("/")
        part = self.parts.get(int(number))
        task = part.task(rest, full_key) if part else None
        if task and task.plan is None and self.precedents:
            earlier = sorted(at for at in self.precedents if at < self._round_start)
            task = replace(task, precedents=[it for at in earlier for it in self.precedents[at]])
        if task is None or self._seconds_left == math.inf:
            return task
        return replace(task, seconds=min(self._seconds_left, task.seconds or math.inf))

    def absorb(self, key: str, outcome: Outcome) -> bool:
        number, _, rest = key.partition("/")
        part = self.parts.get(int(number))
        if part is None or not part.absorb(rest, outcome):
            return False
        self.clock.cover(outcome.started, outcome.ended)
        self._collect(int(number))
        if self._seconds_left <= 0:
            self.halt("max_seconds")
        return True

    def halt(self, reason: str) -> None:
        if self.done:
            return
        for number, part in self.parts.items():
            part.halt(reason)
            self.answers[number] = _answer(part)
        self.parts.clear()
        skipped = Failure(code=reason, detail=f"not begun before the job was stopped by {reason}")
        for number in range(self.begun, self._round_end):
            self.answers[number] = skipped
        self.begun = self._round_end
        self._reply(reason)

    def progress(self) -> Progress:
        finished = self._efforts()
        running = [part.progress() for part in self.parts.values()]
        now, start = self._replay.round, self._round_start
        total = None if now.stage == "searching" else self._round_end
        points = start + len(self.answers)
        answers = {number - start: answer for number, answer in self.answers.items()}
        return Progress(
            **(now.preview(answers) if now.preview else {}),
            stage=now.stage,
            fraction=points / total if total else None,
            runs=sum(each.runs for each in finished) + sum(each.runs for each in running),
            transitions=sum(each.transitions for each in finished)
            + sum(each.transitions for each in running),
            seconds=self.clock.seconds,
            points_done=points,
            points_total=total,
        )

    @cached_property
    def _replay(self) -> _Replay:
        return _Replay(self.job, self.replies)

    @property
    def _budget(self) -> float:
        """A sweep's `stop` holds for each point; any other study has one budget for all parts."""
        return (None if self.job.sweep else self.job.stop.max_seconds) or math.inf

    @property
    def _seconds_left(self) -> float:
        return self._budget - self.clock.seconds

    @property
    def _round_start(self) -> int:
        return sum(len(reply.answers) for reply in self.replies)

    @property
    def _round_end(self) -> int:
        return self._round_start + self._replay.round.count

    def _efforts(self) -> list[Effort]:
        answers = [answer for reply in self.replies for answer in reply.answers]
        answers += self.answers.values()
        return [answer.effort for answer in answers if isinstance(answer, Result)]

    def _collect(self, number: int) -> None:
        if (part := self.parts[number]).done:
            is_sound = part.result and part.result.reliable and self._replay.round.hands_on
            if is_sound and isinstance(part, Estimation) and part.precedents:
                self.precedents[number] = part.precedents
            self._record(number, _answer(self.parts.pop(number)))

    def _record(self, number: int, answer: Answer) -> None:
        self.answers[number] = answer
        if len(self.answers) == self._replay.round.count:
            self._reply(None)

    def _reply(self, halted: str | None) -> None:
        replay = self._replay
        answers = [self.answers.pop(number) for number in sorted(self.answers)]
        self.replies.append(Reply(answers, self.clock.seconds, halted))
        try:
            replay.round = replay.procedure.send(self.replies[-1])
        except StopIteration as end:
            efforts = self._efforts()
            effort = Effort(
                runs=sum(each.runs for each in efforts),
                transitions=sum(each.transitions for each in efforts),
                seconds=self.clock.seconds,
                sampling_seconds=min(
                    sum(each.sampling_seconds for each in efforts), self.clock.seconds
                ),
            )
            self.result = end.value.model_copy(update={"effort": effort})
        except Abandon as end:
            self.failure = end.failure
        if self.done:
            self.replies.clear()
        kept = [] if self.done else sorted(self.precedents)[-_PRECEDENTS_KEPT:]
        self.precedents = {number: self.precedents[number] for number in kept}


def _answer(part: Estimation | Study) -> Answer:
    answer = part.result or part.failure
    assert answer is not None, "the part is done"
    return answer
