"""A slot's process, which performs its tasks."""

import json
from collections.abc import Callable

from rareq._facade import Outcome, decode, encode
from rareq.worker import child
from rareq.worker.process import Process
from rareq.worker.scheduler import Claim

_POLL_SECONDS = 0.05
# A cancelled task that takes longer than this to return is killed.
_GRACE_SECONDS = 1.0


class Crashed(Exception):
    """The child died; the message says how."""


class OutOfMemory(Exception):
    pass


class _Process(Process):
    def __init__(self) -> None:
        super().__init__(child.__name__)
        self.jobs_served = 0
        self.job_id: str | None = None
        self.plan: str | None = None

    def send(self, claim: Claim) -> None:
        task = claim.task
        plan = task.plan.identity if task.plan else None
        if plan and plan == self.plan:
            news = {name: getattr(task, name) for name in ("key", "first", "runs", "seconds")}
            kind, body = child.SAME_PLAN, json.dumps(news).encode()
        else:
            kind, body = child.WHOLE_TASK, encode(task)
        self.jobs_served += claim.job_id != self.job_id
        self.job_id, self.plan = claim.job_id, plan
        self.pipe.send_bytes(b"%s%s %s" % (kind, claim.job_id.encode(), body))


class Sandbox:
    """For one thread at a time. A child that has died is replaced when next needed."""

    def __init__(self) -> None:
        self._process: _Process | None = None

    def start(self) -> _Process:
        if self._process and not self._process.alive:
            self.close()
        self._process = self._process or _Process()
        return self._process

    def close(self) -> None:
        if self._process:
            self._process.end()
            self._process = None

    def perform(self, claim: Claim, wanted: Callable[[], bool]) -> Outcome | None:
        """The task's outcome; None once `wanted`, which is asked many times a second, says no."""
        process = self.start()
        try:
            return self._exchange(process, claim, wanted)
        except (EOFError, OSError):
            raise Crashed(f"its process {process.end()}") from None
        except OutOfMemory:
            process.end()
            # What earlier jobs left behind must not count against this one.
            if process.jobs_served > 1:
                return self.perform(claim, wanted)
            raise

    def _exchange(
        self, process: _Process, claim: Claim, wanted: Callable[[], bool]
    ) -> Outcome | None:
        pipe = process.pipe
        while not process.gets_ready(_POLL_SECONDS):
            if not wanted():
                return None
        process.send(claim)
        while not pipe.poll(_POLL_SECONDS):
            if process.megabytes() > claim.memory_mb:
                raise OutOfMemory
            if not wanted():
                pipe.send_bytes(child.CANCEL)
                if pipe.poll(_GRACE_SECONDS):
                    pipe.recv_bytes()
                else:
                    self.close()
                return None
        return decode(Outcome, pipe.recv_bytes())
