"""Plain simulation of a chain: the network under its own law."""

import math

from rareq._compiled.chain.compile import FEATURES
from rareq._compiled.features import F
from rareq._compiled.problem import Problem
from rareq._compiled.question import LONG_RUN_KINDS
from rareq._core import Control, nominal, walk
from rareq._estimation.plan import Plan, Sampler
from rareq._methods.nominal import observables, paths
from rareq._methods.nominal.pilot_run import pilot_run
from rareq._model.base import Model

# The table walker is some twenty times as fast while runs keep to this many states.
_MOST_TABLED_STATES = 300_000
_MOST_TABLED_NODES = 4
# It rounds probabilities to 2⁻³², which a count of hits cannot correct; none may be near that.
_LEAST_TABLED_SHARE = 1e-5
# It knows single jobs that find a server, a place or no room.
_TABLED = frozenset({F.SERVERS, F.CAPACITY, F.SLOWDOWN})

SERVES = FEATURES | observables.QUESTIONS


class Parameters(Model):
    """Plain simulation has none."""


def objection(problem: Problem, parameters: Parameters) -> str | None:
    return problem.chain_objection


def plan(problem: Problem, parameters: Parameters, control: Control) -> Plan:
    question = problem.question
    if question.kind in LONG_RUN_KINDS or (
        question.kind == "overflow" and question.stationary_start
    ):
        planned = _long_run(problem, control)
    else:
        planned = _passage(problem, control)
    # A count of hits from a given start is valid however rare the ways to a hit are.
    if (planned.binary and not question.start_law) or problem.is_product_form:
        return planned
    from rareq._methods.strata.judgement import Judge

    return Judge(problem, control).checked(planned)


def _long_run(problem: Problem, control: Control) -> Plan:
    pilot, ratio = pilot_run(problem, control), observables.ratio_of(problem)
    cycles = paths.Cycles.of(pilot, ratio)
    rewards = [reward.measure for reward in ratio.rewards if reward.measure]
    return Plan(
        method="monte_carlo",
        data={"cycles": cycles.for_kernel(ratio.base, rewards, cycles.work)},
        ratio=True,
        inverse=ratio.inverse,
        chunk_runs=paths.chunk_runs(cycles.work),
        min_runs=cycles.min_runs,
        doubts=pilot.doubts,
        details={"warm_up_steps": cycles.warm_up},
    )


def _passage(problem: Problem, control: Control) -> Plan:
    pilot = pilot_run(problem, control) if problem.question.start_law == "steady_state" else None
    is_tabled, is_timed = _suits_a_table(problem), problem.question.kind == "time_to_overflow"
    return Plan(
        method="monte_carlo",
        data={"tabled": is_tabled, "passage": paths.passage(problem, paths.MAX_STEPS, pilot)},
        binary=not is_timed,
        variance_finite=None if is_timed else True,
        chunk_transitions=1_000_000 if is_tabled else 50_000,
        doubts=pilot.doubts if pilot else [],
    )


def sampler(problem: Problem, plan: Plan, max_steps: int | None = None) -> Sampler:
    if "cycles" in plan.data:
        return nominal.cycles(problem.chain, plan.data["cycles"], [])
    passage = plan.data["passage"] | ({"max_steps": max_steps} if max_steps else {})
    if not plan.data["tabled"]:
        return nominal.passage(problem.chain, passage, None)
    scheme = walk.plain(problem.chain, problem.question.goal, list(problem.question.start))
    return walk.Walker(scheme, passage["max_steps"])


def step_work(plan: Plan) -> float:
    """Roughly the nanoseconds of one transition."""
    return 3 if plan.data["tabled"] else paths.PLAIN_STEP_WORK


def _suits_a_table(problem: Problem) -> bool:
    size = problem.network.size
    if (
        problem.question.kind != "overflow"
        or not _TABLED.issuperset(problem.network_features)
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
