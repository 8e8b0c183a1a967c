"""The variant of `windows` that splits paths, and so needs no tilt.

It serves routes, several servers, rules, blocking, breakdowns and laws with no exponential
moment, and the questions from a start.
"""

import math
from typing import Any

import numpy as np

from rareq._compiled.events import measure_spec, start_spec, traffic_of
from rareq._compiled.events.question import NO_GRID
from rareq._compiled.features import F
from rareq._compiled.problem import Problem
from rareq._core import Control, TooLarge, events
from rareq._estimation.plan import Plan
from rareq._methods.event_splitting.coordinates import Coordinates
from rareq._methods.event_splitting.hazards import has_hazard, hazard_spec
from rareq._methods.event_splitting.learning import learn
from rareq._methods.plain import events as plain
from rareq._methods.plain import findings
from rareq._methods.plain.batches import Batches, batches
from rareq._methods.windows import method as tilting
from rareq._model.result import Notice

SERVES = plain.SERVES - {F.TRACE, F.ASKS_MEAN_SOJOURN, F.ASKS_TIME_TO_OVERFLOW}
Parameters = tilting.Parameters
describe = findings.describe

# Each copy takes the whole state along.
_MOST_COPIES = 10_000
_MOST_TIMED_HOPS = 20_000
# A run must cover the whole horizon, and there must be thousands of runs.
_MOST_HORIZON_STEPS = 1e7
# A run is cut after half a minute or so.
_MOST_RUN_STEPS = 200_000_000
# What learning may take for each second of the job's limit, and in all.
_STEPS_PER_SECOND = 1.5e6
_STEPS = (1e7, 2e8)
_CHUNK_STEPS = 200_000
# Fewer will do where nearly every run scores, since each is then an average of many trees.
_LEAST_RUNS, _LEAST_FULL_RUNS = 400, 100


def objection(problem: Problem, parameters: Parameters) -> str | None:
    network, question = problem.network, problem.question
    copies = sum(source.count for source in network.sources if not source.is_poisson)
    if copies > _MOST_COPIES:
        return f"splitting takes {_MOST_COPIES:,} copies of sources that are not Poisson"
    timed = [network.sources[flow] for flow in question.flows] or network.sources
    hops = sum(len(source.path) ** 2 for source in timed)
    if question.kind == "delay" and not question.targets and hops > _MOST_TIMED_HOPS:
        return "splitting cannot time so many flows at once; name fewer"
    if question.kind == "overflow_within":
        if question.stationary_start:
            return 'splitting needs a given start, or "steady_state"'
        if question.horizon * network.throughputs.sum() > _MOST_HORIZON_STEPS:
            return f"splitting takes a horizon of {_MOST_HORIZON_STEPS:.0e} services"
    return plain.objection(problem, plain.Parameters())


def plan(problem: Problem, parameters: Parameters, control: Control) -> Plan:
    problem = _with_exponential_service(problem)
    network, question = problem.network, problem.question
    coordinates = Coordinates(problem)
    sought = [at for at in range(network.size) if has_hazard(network.service(at))]
    is_passage = _is_passage(problem)
    is_steady = not is_passage or bool(question.start_law)
    cut = batches(problem, control, sought) if is_steady else None
    data = {"design": _design(problem, cut, coordinates)}
    if cut and not is_passage:
        least, asked = cut.seen.extremes[0], findings.asked_level(question)
        data["grid"] = findings.grid_of(question, least, asked + (asked - least) / 4)
    spec = _spec(problem, data)
    traffic, seconds = _traffic(problem), problem.job.stop.max_seconds or math.inf
    learned = learn(
        lambda tables: events.Splitting(traffic, spec | {"tables": tables}),
        coordinates.count(),
        most_steps=float(np.clip(seconds * _STEPS_PER_SECOND, *_STEPS)),
        seed=problem.seed,
        control=control,
    )
    steps_per_run = max(learned.tally.transitions / learned.tally.runs, 1)
    is_full = learned.tally.hits > 0.9 * learned.tally.runs
    planned = Plan(
        method="windows",
        data=data | {"tables": learned.tables},
        ratio=not is_passage,
        inverse=question.kind == "time_between_overflows",
        chunk_runs=math.ceil(_CHUNK_STEPS / steps_per_run),
        min_runs=_LEAST_FULL_RUNS if is_full else _LEAST_RUNS,
        details={
            "scheme": "splitting",
            "coordinates": len(learned.tables),
            "depth": round(learned.depth, 1),
            "learning_transitions": learned.steps,
        },
    )
    if cut:
        planned.min_runs = max(planned.min_runs, cut.least_runs(problem, learned.rarity))
        planned.doubts = list(cut.doubts)
        planned.notes = findings.loss_notes(cut.seen.lost, cut.seen.denominator)
        if not data["design"]["restarts"]:
            planned.chunk_runs = max(planned.chunk_runs, math.ceil(cut.warm_up / cut.span))
    if not learned.is_settled:
        message = (
            "learning ended while some ways to the event were still unexplored, so the estimate "
            "may be too low; allow more time"
        )
        planned.doubts.append(Notice(code="poor_guide", message=message))
    return planned


def sampler(problem: Problem, plan: Plan) -> events.Splitting:
    problem = _with_exponential_service(problem)
    spec = _spec(problem, plan.data) | {"tables": plan.data["tables"]}
    return events.Splitting(_traffic(problem), spec)


def _with_exponential_service(problem: Problem) -> Problem:
    """The same problem, where its answer depends on the mean service times alone.

    So it is for the long-run lengths of infinite servers under Poisson arrivals, and of one node
    without waiting room (Erlang B). Lengths are then all that the splitting needs to look at.
    """
    network, job = problem.network, problem.job
    allowed = {F.SERVERS, F.INFINITE_SERVERS, F.PHASE_TYPE_SERVICE, F.GENERAL_SERVICE, F.FLOWS}
    is_loss_system = network.size == 1 and not network.successors[0]
    if is_loss_system and (network.capacities[0] or math.inf) <= network.servers[0]:
        allowed.add(F.CAPACITY)
    elif any(node.servers != "infinite" for node in network.nodes):
        return problem
    if problem.question.kind not in ("tail", "loss") or problem.network_features.keys() - allowed:
        return problem
    nodes = [node.model_copy(update={"service": None}) for node in network.nodes]
    simpler = job.network.model_copy(update={"nodes": nodes})
    return Problem(job.model_copy(update={"network": simpler}))


def _is_passage(problem: Problem) -> bool:
    question = problem.question
    return question.kind in ("overflow", "overflow_within") and not question.stationary_start


def _design(problem: Problem, cut: Batches | None, coordinates: Coordinates) -> dict[str, Any]:
    question = problem.question
    if question.stationary_start and cut and not cut.seen.denominator:
        raise TooLarge('these queues hardly ever empty; try "until": "nodes_empty", or ask tail')
    is_passage = _is_passage(problem)
    restarts = is_passage or bool(cut and cut.restarts)
    # Where copies end with their run, they must climb to the level within its warm-up, and a
    # level of 1e-20 is three times as far as one that plain simulation sees.
    warm_up = cut.warm_up if cut else 0.0
    if cut and restarts:
        warm_up = 3 * warm_up + coordinates.longest_service_time()
    horizon = question.horizon if math.isfinite(question.horizon) else None
    return {
        "warm_up": warm_up,
        "span": horizon if is_passage or not cut else max(cut.span, warm_up * restarts),
        "restarts": restarts,
        "passage": {"idle": question.kind == "overflow"} if is_passage else None,
        "tick": coordinates.tick(),
        "max_steps": _MOST_RUN_STEPS,
    }


def _traffic(problem: Problem) -> events.Traffic:
    phases = problem.question.start_phases
    return traffic_of(problem.network, phases.flows if phases else None)


def _spec(problem: Problem, data: dict[str, Any]) -> dict[str, Any]:
    network, question = problem.network, problem.question
    down = question.start_phases.down if question.start_phases else None
    return {
        "measure": measure_spec(network, question, data.get("grid", NO_GRID)),
        "design": data["design"] | {"start": start_spec(network, question.start, down)},
        "coordinates": Coordinates(problem).spec(),
        "hazards": [hazard_spec(network.service(at)) for at in range(network.size)],
    }
