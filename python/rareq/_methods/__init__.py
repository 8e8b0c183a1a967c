"""The methods. Each is the module here with its name, loaded when it is first needed."""

import importlib
from typing import Any, Protocol, cast

from rareq._compiled.problem import Problem
from rareq._core import Control
from rareq._estimation.plan import Plan, Sampler, Solution
from rareq._model.base import Model
from rareq._model.faults import parse
from rareq._model.job import METHOD_NAMES, Job


class Method(Protocol):
    """What a method's module defines.

    The engine has already refused a network without the steady state that the question
    needs, and answered what is plainly 0 or 1.
    """

    Parameters: type[Model]

    def objection(self, problem: Problem, parameters: Any) -> str | None:
        """The assumption that fails, as a clause ("it needs two nodes; this network has 3").

        Called for any question when a job is submitted, so it must be quick.
        """

    def plan(self, problem: Problem, parameters: Any, control: Control) -> Plan | Solution:
        """Solve, or learn and freeze an estimator: a pure function of the job, seed included.

        May raise `InvalidJob`, `TooLarge` or `Interrupted`.
        """

    def sampler(self, problem: Problem, plan: Plan) -> Sampler:
        """Rebuild the estimator from its plan, perhaps in another process."""


def load(name: str) -> Method:
    return cast(Method, importlib.import_module(f"{__name__}.{name}"))


def requested(job: Job) -> tuple[str, Model]:
    """The name of the job's method, and its validated parameters."""
    if isinstance(job.method, str):
        name, given = job.method, {}
    else:
        name, given = job.method.name, job.method.model_extra or {}
    return name, parse(load(name).Parameters, given, within=("method",))


def applicable(problem: Problem) -> list[str]:
    """The methods that apply with no parameter given."""
    names = []
    for name in METHOD_NAMES:
        method = load(name)
        fields = method.Parameters.model_fields.values()
        if not any(field.is_required() for field in fields) and not method.objection(
            problem, method.Parameters()
        ):
            names.append(name)
    return names
