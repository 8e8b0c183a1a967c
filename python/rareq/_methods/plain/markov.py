"""Plain simulation: the network under its own law."""

import math

from rareq._compiled.chain.compile import FEATURES
from rareq._compiled.features import F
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

_UNSERVED = {
    *(F.INFINITE_SERVERS, F.SPEEDS, F.BLOCKING, F.ABANDONMENT, F.POOLS),
    *(F.MAP, F.PHASE_TYPE_GAPS, F.BATCH, F.FLOWS),
}
SERVES = FEATURES - _UNSERVED | {
    *(F.ASKS_OVERFLOW, F.ASKS_OVERFLOW_WITHIN, F.ASKS_TAIL, F.ASKS_LOSS),
    *(F.ASKS_TIME_BETWEEN_OVERFLOWS, F.ASKS_MEAN_SOJOURN, F.STATIONARY_START),
}


class Parameters(Model):
    """Plain simulation has none."""


def objection(problem: Problem, parameters: Parameters) -> str | None:
    return None


def plan(problem: Problem, parameters: Parameters, control: Control) -> Plan:
    if problem.question.needs_steady_state and problem.question.kind != "overflow_within":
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
    scheme = walk.plain(problem.chain, problem.question.goal, list(problem.question.start))
    return walk.Walker(scheme, max_steps)


def step_work(plan: Plan) -> float:
    """Roughly the nanoseconds of one transition."""
    return 3 if plan.data["tabled"] else samplers.PLAIN_STEP_WORK


def _suits_a_table(problem: Problem) -> bool:
    size = problem.network.size
    if (
        problem.question.kind != "overflow"
        or not problem.network.is_exponential
        or size > _MOST_TABLED_NODES
    ):
        return False
    spans = [
        min(
            math.inf if load >= 1 else start + 5 / (1 - load),
            math.inf if capacity is None else capacity + 1,
            problem.question.level if at in problem.question.targets else math.inf,
        )
        for at, (load, start, capacity) in enumerate(
            zip(
                problem.network.loads,
                problem.question.start,
                problem.network.capacities,
                strict=True,
            )
        )
    ]
    speeds = [
        *problem.network.service_rates,
        *(rule.service_rate for rule in problem.network.rules),
    ]
    slowest = min(filter(None, speeds)) * min(
        filter(None, [*problem.network.routing.flat, *problem.network.exits])
    )
    least = min(slowest, *filter(None, problem.network.arrival_rates))
    total = problem.network.arrival_rates.sum() + max(speeds) * sum(problem.network.servers)
    return math.prod(spans) <= _MOST_TABLED_STATES and least >= _LEAST_TABLED_SHARE * total
