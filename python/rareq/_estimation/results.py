"""Assembles the result document from a solution, or from a plan and its tally."""

from typing import Any

from rareq._compiled.question import TIME_KINDS
from rareq._core import __version__
from rareq._estimation import verdict
from rareq._estimation.plan import Account, Plan, Solution
from rareq._estimation.tally import Tally
from rareq._model.coherence import has_units, sought_dimension
from rareq._model.job import Job
from rareq._model.result import Effort, MethodReport, Notice, Result
from rareq._model.units import BASE_UNITS, Dimension

_PROBABILITIES = frozenset({"overflow", "overflow_within", "tail", "delay", "paused"})
_BY_THE_CLOCK = ("max_seconds", "cancelled", "server_limit")


def result_of(job: Job, account: Account, doubts: list[Notice], **fields: Any) -> Result:
    """A result with all that `job` and `account` determine; `fields` has the rest."""
    return Result(
        **{"kind": job.question.kind, **_units(job), **fields},
        reliable=not doubts,
        warnings=doubts + account.notes,
        method=MethodReport(
            name=account.method, reason=account.reason, parameters=account.parameters
        ),
        decay_rate=account.decay_rate,
        seed=job.seed or 0,
        version=__version__,
        metadata=job.metadata,
        measure=account.measure,
        details=account.details,
        path=account.path,
        typical_path=account.typical_path,
    )


def _units(job: Job) -> dict[str, Any]:
    if not has_units(job.network):
        return {}
    sought = sought_dimension(job.network, job.question)
    dimension = Dimension.TIME if job.question.kind in TIME_KINDS else sought
    unit = BASE_UNITS[dimension] if dimension and not job.sweep else None
    return {"unit": unit, "units": {"time": "s", "size": "B"}}


def solved(job: Job, solution: Solution, seconds: float) -> Result:
    return result_of(
        job,
        solution,
        solution.doubts,
        outcome=solution.outcome,
        estimate=solution.value.plain,
        log10_estimate=solution.value.log10,
        interval=solution.interval,
        relative_error=solution.relative_error,
        stopped_by="solved",
        target_met=not solution.doubts,
        effort=Effort(runs=solution.runs, transitions=solution.transitions, seconds=seconds),
    )


def sampled(
    job: Job, plan: Plan, tally: Tally, stopped_by: str | None, seconds: float, sampling: float
) -> Result:
    is_probability = job.question.kind in _PROBABILITIES
    value, interval = verdict.estimate(plan, tally, job.confidence, is_probability)
    error, target = verdict.relative_error(plan, tally), job.stop.relative_error
    if target is None:
        target_met = stopped_by in ("runs", "max_seconds" if job.stop.runs is None else "runs")
    else:
        target_met = error is not None and error <= target
    # Only a job that the clock has stopped gets advice that depends on the clock.
    times = (seconds - sampling, sampling) if stopped_by in _BY_THE_CLOCK else ()
    return result_of(
        job,
        plan,
        verdict.doubts(plan, tally, verdict.Spent(job.question.kind, *times)),
        outcome="value" if value.log10 is not None else "no_hits" if tally.runs else "unfinished",
        estimate=value.plain,
        log10_estimate=value.log10,
        interval=interval,
        relative_error=error,
        stopped_by=stopped_by,
        target_met=target_met and value.log10 is not None,
        effort=Effort(
            runs=tally.runs,
            transitions=tally.transitions,
            seconds=seconds,
            sampling_seconds=sampling,
        ),
        diagnostics=verdict.diagnostics(plan, tally, is_probability),
    )


def unplanned(job: Job, stopped_by: str, seconds: float) -> Result:
    """The result of a job that was stopped before its first run."""
    advice = f"; try a max_seconds of {time_to_allow(seconds)}" * (stopped_by == "max_seconds")
    message = f"stopped by {stopped_by} while solving or learning, before any run{advice}"
    return result_of(
        job,
        Account(method=job.method_name, reason="stopped during planning"),
        [Notice(code="stopped_early", message=message)],
        outcome="unfinished",
        stopped_by=stopped_by,
        target_met=False,
        effort=Effort(seconds=seconds),
    )


def time_to_allow(seconds: float) -> str:
    """For work whose end cannot be foreseen: enough more that few tries are needed."""
    return f"{float(f'{max(5 * seconds, 5):.1g}'):g}"
