"""The method that a job asks for: `auto`, or one of the catalogue."""

from typing import NoReturn

from rareq._compiled.feeders import in_steady_state
from rareq._compiled.problem import Problem
from rareq._compiled.pruning import pruned
from rareq._core import Control, TooLarge
from rareq._errors import InvalidJob
from rareq._estimation.plan import Plan, Solution
from rareq._methods import auto, catalogue
from rareq._model.base import Model
from rareq._model.faults import parse
from rareq._model.job import Job


def parameters_of(name: str) -> type[Model]:
    return auto.Parameters if name == "auto" else catalogue.parameters_of(name)


def requested(job: Job) -> tuple[str, Model]:
    """The name of the job's method, and its validated parameters."""
    name = job.method_name
    return name, parse(parameters_of(name), job.method_parameters, within=("method",))


def problem_of(whole: Problem) -> Problem:
    """What the job's method works on: the part of the network that can affect the answer."""
    name = whole.job.method_name
    part = whole.job if name in catalogue.NAMING_ALL_NODES else pruned(whole.job)
    problem = whole if part is whole.job else Problem(part)
    return in_steady_state(problem) if name == "exact" else problem


def require_applicable(problem: Problem, whole: Problem) -> None:
    """A refusal speaks of the `whole` network, whose places are those of the job."""
    if why := _objection(problem):
        _refuse(problem, problem.job.method_name, _objection(whole) or why)


def _objection(problem: Problem) -> str | None:
    name, parameters = requested(problem.job)
    if isinstance(parameters, auto.Parameters):
        return auto.objection(problem, parameters)
    return catalogue.objection(name, problem, parameters)


def plan(problem: Problem, control: Control) -> Plan | Solution:
    name, parameters = requested(problem.job)
    try:
        if isinstance(parameters, auto.Parameters):
            return auto.plan(problem, parameters, control)
        planned = catalogue.plan(name, problem, parameters, control)
    except TooLarge as error:
        _refuse(problem, name, str(error))
    assert planned, "the method applies"
    return planned


def _refuse(problem: Problem, name: str, why: str) -> NoReturn:
    others = [other for other in catalogue.applicable(problem) if other != name]
    others = ["auto"] * (name != "auto" and bool(others)) + others
    advice = f"methods that apply: {', '.join(others)}" if others else "no other method applies"
    detail = f"{name} does not apply: {why}; {advice}"
    raise InvalidJob.at(("method",), "method_not_applicable", detail) from None
