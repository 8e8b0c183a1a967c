"""Plain simulation: the network's own law, and the share of runs that overflow."""

from rareq._core import Control, walk
from rareq._engine.plan import Plan, Sampler
from rareq._model.base import Model
from rareq._problem import Problem

# A run of an unstable network may never end; one this long is cut, and reported.
MAX_STEPS = 10_000_000


class Parameters(Model):
    """Plain simulation has none."""


def objection(problem: Problem, parameters: Parameters) -> str | None:
    if problem.kind != "overflow" or problem.stationary_start:
        return "it answers overflow from a given start"
    return None


def plan(problem: Problem, parameters: Parameters, control: Control) -> Plan:
    return Plan(method="monte_carlo", binary=True, variance_finite=True)


def sampler(problem: Problem, plan: Plan) -> Sampler:
    return walk.Walker(walk.plain(problem.chain, problem.goal, list(problem.start)), MAX_STEPS)
