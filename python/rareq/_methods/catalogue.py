"""The methods that a job can name, but for `auto`, which chooses among them.

A method has one or more variants: modules that are loaded when they are first needed.
"""

import importlib
from collections.abc import Iterator
from typing import Any, Protocol, cast

from rareq._compiled.features import Feature, unserved
from rareq._compiled.problem import Problem
from rareq._core import Control
from rareq._estimation.plan import Plan, Sampler, Solution
from rareq._estimation.tally import Tally
from rareq._model.base import Model
from rareq._model.job import Job

_PAPERS = ("static_is", "dynamic_is", "simplified_is", "subsolution_is", "custom_is")
# In the order in which they are tried.
VARIANTS = {
    "exact": ("exact.formulas", "exact.solver"),
    "monte_carlo": ("plain.markov", "plain.events"),
    **{name: (f"papers.{name}",) for name in (*_PAPERS, "splitting", "restart")},
    "jackson_is": ("jackson.jackson_is",),
    "reversal": ("jackson.extra_job", "jackson.reversal"),
    "guided": ("guided.method",),
    "windows": ("windows.method", "event_splitting.method"),
}
# Their parameters or their change of measure speak of every node, so none is pruned.
NAMING_ALL_NODES = frozenset({*_PAPERS, "splitting", "restart", "jackson_is"})


class Variant(Protocol):
    """What a variant's module defines.

    The engine has already refused a network without the steady state that the question
    needs, and answered what is plainly 0 or 1.

    A module may also define `describe(job, plan, tally) -> dict`, the further fields of
    a result that its runs give, such as `distribution`.
    """

    # Shared by the variants of a method.
    Parameters: type[Model]
    # It never sees a job that uses anything else.
    SERVES: frozenset[Feature]

    def objection(self, problem: Problem, parameters: Any) -> str | None:
        """The further assumption that fails, as a clause ("it needs two nodes; this has 3").

        Called when a job is submitted, so it must be quick.
        """

    def plan(self, problem: Problem, parameters: Any, control: Control) -> Plan | Solution:
        """Solve, or learn and freeze an estimator: a pure function of the job, seed included.

        May raise `InvalidJob`, `TooLarge` or `Interrupted`.
        """

    def sampler(self, problem: Problem, plan: Plan) -> Sampler:
        """Rebuild the estimator from its plan, perhaps in another process."""


def load(variant: str) -> Variant:
    return cast(Variant, importlib.import_module(f"rareq._methods.{variant}"))


def parameters_of(name: str) -> type[Model]:
    return load(VARIANTS[name][0]).Parameters


def _objections(name: str, problem: Problem, parameters: Model) -> Iterator[tuple[str, str | None]]:
    for variant in VARIANTS[name]:
        module = load(variant)
        why = unserved(problem.features, module.SERVES) or module.objection(problem, parameters)
        yield variant, why


def objection(name: str, problem: Problem, parameters: Model) -> str | None:
    """Why no variant of the method applies, in the words of the one that comes nearest."""
    reasons = {}
    for variant, why in _objections(name, problem, parameters):
        if why is None:
            return None
        reasons[len(problem.features.keys() - load(variant).SERVES)] = why
    return reasons[min(reasons)]


def variant_for(name: str, problem: Problem) -> str | None:
    """The one that would plan, with no parameter given."""
    objections = _objections(name, problem, parameters_of(name)())
    return next((variant for variant, why in objections if why is None), None)


def plan(
    name: str, problem: Problem, parameters: Model, control: Control
) -> Plan | Solution | None:
    """By the first variant that applies, if one does."""
    for variant, why in _objections(name, problem, parameters):
        if why is None:
            planned = load(variant).plan(problem, parameters, control)
            if isinstance(planned, Plan):
                planned.variant = planned.variant or variant
            return planned
    return None


def sampler(problem: Problem, plan: Plan) -> Sampler:
    return load(plan.variant).sampler(problem, plan)


def describe(job: Job, plan: Plan, tally: Tally) -> dict[str, Any]:
    """The further fields of a finished simulation's result."""
    further = getattr(load(plan.variant), "describe", None)
    return further(job, plan, tally) if further and tally.hits else {}


def applicable(problem: Problem) -> list[str]:
    """The methods that apply with no parameter given."""
    names = []
    for name in VARIANTS:
        model = parameters_of(name)
        is_complete = not any(field.is_required() for field in model.model_fields.values())
        if is_complete and not objection(name, problem, model()):
            names.append(name)
    return names
