"""The numbers that each kind of plot needs, from whatever it was given."""

from contextlib import suppress
from typing import Any, Literal, NoReturn

from rareq._compiled.network import Network as ResolvedNetwork
from rareq._engine.execution import Execution, admit
from rareq._engine.local import conclude, drive, run, thread_count
from rareq._errors import InvalidJob
from rareq._model.job import Job
from rareq._model.network import Network
from rareq._model.question import Decay, Delay, Overflow, Report, Tail
from rareq._model.result import DistributionPoint, Progress, Result
from rareq._model.units import Dimension, read_amount, spell
from rareq._plots.layout import is_topology
from rareq._studies.catalogue import is_study

Kind = Literal[
    "network", "curve", "distribution", "report", "map", "sensitivities", "path", "convergence"
]
Subject = Network | Job | Result
_POINTS = 10
_LOAD_PATH = ["network", "load_factor"]
_GLANCE_SECONDS = 0.002


def _refuse(detail: str) -> NoReturn:
    raise InvalidJob.at((), "nothing_to_plot", detail)


def natural_kind(subject: Subject) -> Kind:
    if isinstance(subject, Network):
        return "network"
    if isinstance(subject, Result):
        held: dict[Kind, object] = {
            "report": subject.nodes,
            "sensitivities": subject.sensitivities,
            "path": subject.path or subject.typical_path,
            "curve": subject.points or subject.curve,
            "distribution": subject.distribution,
        }
        return next((kind for kind in held if held[kind]), "curve")
    question = subject.question
    if isinstance(question, Report) and not subject.sweep:
        return "map" if is_topology(subject.network) else "report"
    if subject.sensitivity and not subject.sweep:
        return "sensitivities"
    if is_study(subject):
        return "curve"
    if isinstance(question, Delay) or getattr(question, "backlog", None):
        return "distribution"
    return "path" if subject.explain or question.kind == "decay" else "network"


def network(subject: Subject) -> tuple[ResolvedNetwork, list[str]]:
    """The network, and the nodes that the question is about."""
    if isinstance(subject, Result):
        _refuse("a result does not hold its network; plot the job")
    if isinstance(subject, Network):
        return ResolvedNetwork(subject), []
    return ResolvedNetwork(subject.network), getattr(subject.question, "nodes", None) or []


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
    """Up to the job's own level, backlog or time, or else its own load."""
    shares = [step / _POINTS for step in range(1, _POINTS + 1)]
    if level := getattr(job.question, "level", None):
        levels = sorted({max(round(share * level), 1) for share in shares})
        return {"path": ["question", "level"], "values": levels}
    for field in ("backlog", "exceeds"):
        if top := getattr(job.question, field, None):
            values = [float(f"{share * top:.12g}") for share in shares]
            written = [spell(value, top.dimension) for value in values] if top.text else values
            return {"path": ["question", field], "values": written}
    loads = [float(f"{(1 + share) / 2 * job.network.load_factor:.12g}") for share in shares]
    return {"path": _LOAD_PATH, "values": loads}


def distribution(subject: Subject, threads: int | None) -> tuple[Result, str, str | None]:
    """The result, what runs along its distribution, and the unit of that."""
    if isinstance(subject, Result):
        result = subject
        # Only its question would tell a backlog from a count of jobs.
        along, unit = ("delay", "s") if result.kind == "delay" else ("backlog or length", None)
    else:
        job = _job(subject, "distribution")
        if job.sweep or not isinstance(job.question, Delay | Tail):
            _refuse("a distribution belongs to one delay or tail question")
        result = run(job.to_dict() | {"sensitivity": False}, threads)
        if isinstance(job.question, Delay):
            along, unit = "wait" if job.question.part == "wait" else "delay", "s"
        else:
            along, unit = ("backlog", "B") if job.question.backlog else ("jobs", None)
        if not result.distribution:
            result = result.model_copy(update={"distribution": _swept(job, threads)})
    if not any(point.estimate for point in result.distribution or []):
        _refuse("this result has no distribution; plot its job, or allow it more time")
    return result, along, unit if result.units else None


def _swept(job: Job, threads: int | None) -> list[DistributionPoint]:
    """A formula, a solve or a guided walk answers at one level, so it is asked at several."""
    swept = run(job.to_dict() | {"sensitivity": False, "sweep": [_axis(job)]}, threads)
    points = []
    for point in (swept.axes != [_LOAD_PATH] and swept.points) or []:
        (value,), result = point.values, point.result
        if result and result.reliable and result.estimate and result.interval:
            value = read_amount(value, *Dimension) if isinstance(value, str) else value
            low, high = result.interval.low or 0.0, result.interval.high or result.estimate
            points.append(
                DistributionPoint(value=value, estimate=result.estimate, low=low, high=high)
            )
    return points


def report(subject: Subject, threads: int | None) -> Result:
    if isinstance(subject, Job) and isinstance(subject.question, Report) and not subject.sweep:
        subject = run(subject, threads)
    if not (isinstance(subject, Result) and subject.nodes):
        _refuse('this plot needs a job that asks "report", or its result')
    return subject


def topology(subject: Subject) -> ResolvedNetwork:
    resolved, _ = network(subject)
    if not is_topology(resolved.document):
        _refuse('a map needs "ends" on every link, as in an imported topology; plot the "report"')
    return resolved


def sensitivities(subject: Subject, threads: int | None) -> Result:
    if not isinstance(subject, Result):
        subject = run(_job(subject, "sensitivities").to_dict() | {"sensitivity": True}, threads)
    if not subject.sensitivities:
        _refuse('this result has no sensitivities; run one job with "sensitivity": true')
    return subject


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
    execution = Execution.admit(job)
    glances: dict[int, Progress] = {}

    def glance(progress: Progress) -> None:
        if progress.runs and progress.log10_estimate is not None:
            glances[progress.runs] = progress

    drive(execution, thread_count(threads), glance, _GLANCE_SECONDS)
    result = conclude(execution)
    if result.stopped_by == "solved":
        _refuse(f"the method {result.method.name} solved this job, so nothing converges")
    return result, list(glances.values())
