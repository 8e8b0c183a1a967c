"""Plain simulation: the network under its own law."""

import math

from rareq._compiled.problem import Problem
from rareq._core import Control, steady, walk
from rareq._estimation.plan import Plan, Sampler
from rareq._methods.guided import habits, long_run, passage, samplers
from rareq._model.base import Model

# The table walker is some twenty times as fast while runs keep to this many states.
_MOST_TABLED_STATES = 300_000
_MOST_TABLED_NODES = 4
# It rounds probabilities to 2⁻³², which a count of hits cannot correct; none may be near that.
_LEAST_TABLED_SHARE = 1e-5


class Parameters(Model):
    """Plain simulation has none."""


def objection(problem: Problem, parameters: Parameters) -> str | None:
    return None


def plan(problem: Problem, parameters: Parameters, control: Control) -> Plan:
    if problem.needs_steady_state and problem.kind != "overflow_within":
        seen = habits.observe(problem, control)
        ratio = long_run.ratio_of(problem, seen, guide_below=0.0)
        return long_run.plan(problem, "monte_carlo", ratio, seen, control)
    is_tabled = _suits_a_table(problem)
    return Plan(
        method="monte_carlo",
        data={"tabled": is_tabled},
        binary=True,
        variance_finite=True,
        chunk_transitions=1_000_000 if is_tabled else 50_000,
    )


def sampler(problem: Problem, plan: Plan, max_steps: int = passage.MAX_STEPS) -> Sampler:
    if "cycles" in plan.data:
        return samplers.sampler(problem, plan)
    if not plan.data["tabled"]:
        return steady.passage(problem.chain, passage.trunk(problem, max_steps), None)
    scheme = walk.plain(problem.chain, problem.goal, list(problem.start))
    return walk.Walker(scheme, max_steps)


def step_work(plan: Plan) -> float:
    """Roughly the nanoseconds of one transition."""
    return 3 if plan.data["tabled"] else samplers.PLAIN_STEP_WORK


def _suits_a_table(problem: Problem) -> bool:
    size = problem.size
    if problem.kind != "overflow" or not problem.is_exponential or size > _MOST_TABLED_NODES:
        return False
    spans = [
        min(
            math.inf if load >= 1 else start + 5 / (1 - load),
            math.inf if capacity is None else capacity + 1,
            problem.level if at in problem.targets else math.inf,
        )
        for at, (load, start, capacity) in enumerate(
            zip(problem.loads, problem.start, problem.capacities, strict=True)
        )
    ]
    speeds = [*problem.service_rates, *(rule.service_rate for rule in problem.rules)]
    slowest = min(filter(None, speeds)) * min(filter(None, [*problem.routing.flat, *problem.exits]))
    least = min(slowest, *filter(None, problem.arrival_rates))
    total = problem.arrival_rates.sum() + max(speeds) * sum(problem.servers)
    return math.prod(spans) <= _MOST_TABLED_STATES and least >= _LEAST_TABLED_SHARE * total
