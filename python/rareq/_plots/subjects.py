"""The numbers that each kind of plot needs, from whatever it was given."""

from contextlib import suppress
from typing import Any, Literal, NoReturn

from rareq._compiled.network import Network as ResolvedNetwork
from rareq._engine.execution import Execution, admit
from rareq._engine.local import conclude, drive, run, thread_count
from rareq._errors import InvalidJob
from rareq._model.job import Job
from rareq._model.network import Network
from rareq._model.question import Decay, Overflow, Tail
from rareq._model.result import Progress, Result
from rareq._studies.catalogue import is_study

Subject = Network | Job | Result
_POINTS = 10
_GLANCE_SECONDS = 0.002


def _refuse(detail: str) -> NoReturn:
    raise InvalidJob.at((), "nothing_to_plot", detail)


def natural_kind(subject: Subject) -> Literal["network", "curve", "path"]:
    if isinstance(subject, Result):
        return "path" if subject.path or subject.typical_path else "curve"
    if isinstance(subject, Job) and is_study(subject):
        return "curve"
    if isinstance(subject, Job) and (subject.explain or subject.question.kind == "decay"):
        return "path"
    return "network"


def network(subject: Subject) -> tuple[ResolvedNetwork, list[str]]:
    """The network, and the nodes that the question is about."""
    if isinstance(subject, Result):
        _refuse("a result does not hold its network; plot the job")
    if isinstance(subject, Network):
        return ResolvedNetwork(subject), []
    return ResolvedNetwork(subject.network), getattr(subject.question, "nodes", [])


def _job(subject: Subject, kind: str) -> Job:
    if not isinstance(subject, Job):
        _refuse(f"a {kind} plot needs a whole job, with a network and a question")
    return subject


def target(subject: Subject) -> float | None:
    return getattr(subject.question, "at_most", None) if isinstance(subject, Job) else None


def curve(subject: Subject, threads: int | None) -> Result:
    if isinstance(subject, Result):
        result = subject
    else:
        job = _job(subject, "curve")
        result = run(job if is_study(job) else job.to_dict() | {"sweep": [_axis(job)]}, threads)
    if not (result.points or result.curve):
        _refuse("this result is one number, not a sweep or a search; plot its job")
    return result


def _axis(job: Job) -> dict[str, Any]:
    """Up to the job's own level, or else its own load."""
    shares = [step / _POINTS for step in range(1, _POINTS + 1)]
    if level := getattr(job.question, "level", None):
        levels = sorted({max(round(share * level), 1) for share in shares})
        return {"path": ["question", "level"], "values": levels}
    loads = [float(f"{(1 + share) / 2 * job.network.load_factor:.12g}") for share in shares]
    return {"path": ["network", "load_factor"], "values": loads}


def path(subject: Subject, threads: int | None) -> Result:
    if isinstance(subject, Result):
        result = subject
    else:
        job = _job(subject, "path")
        if is_study(job) or not isinstance(job.question, Overflow | Decay | Tail):
            _refuse("a path belongs to one overflow, tail or decay question")
        result = _with_path(job, threads)
    if not (result.path or result.typical_path):
        if result.kind == "decay":
            _refuse(f"there is no path to draw: {result.method.reason}")
        _refuse('this result has no path; ask decay, or run its job with "explain": true')
    return result


def _with_path(job: Job, threads: int | None) -> Result:
    """The most likely path where theory has one, and otherwise the typical one."""
    document = job.to_dict()
    if isinstance(job.question, Decay):
        return run(document, threads)
    if not job.explain:
        decay = {"question": document["question"] | {"kind": "decay"}, "method": "auto"}
        with suppress(InvalidJob):
            return run(document | decay, threads)
    return run(document | {"explain": True}, threads)


def history(subject: Subject, threads: int | None) -> tuple[Result, list[Progress]]:
    """The result of a simulation of the job, and its running estimates."""
    job = _job(subject, "convergence")
    if is_study(job):
        _refuse("convergence belongs to one estimate, not to a sweep or a search")
    if job.method == "auto":
        job = admit(job.to_dict() | {"method": {"name": "auto", "exact": False}})
    execution = Execution.begin(admit(job))
    glances: dict[int, Progress] = {}

    def glance(progress: Progress) -> None:
        if progress.runs and progress.log10_estimate is not None:
            glances[progress.runs] = progress

    drive(execution, thread_count(threads), glance, _GLANCE_SECONDS)
    result = conclude(execution)
    if result.stopped_by == "solved":
        _refuse(f"the method {result.method.name} solved this job, so nothing converges")
    return result, list(glances.values())
