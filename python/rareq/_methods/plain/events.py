"""Plain simulation on the event-driven kernel, for every model.

A long-run question is a ratio over batches, a trace is replayed, and a question from a start
takes one run from there for each sample.
"""

import math
from statistics import NormalDist
from typing import Any

from rareq._arrays import Array
from rareq._compiled.events import measure_spec, start_spec, traffic_of
from rareq._compiled.events.question import NO_GRID
from rareq._compiled.features import F
from rareq._compiled.network import Network
from rareq._compiled.problem import Problem
from rareq._compiled.question import LONG_RUN_KINDS, Question
from rareq._core import Control, TooLarge, events
from rareq._estimation.plan import PILOT_STREAMS, Plan, Solution
from rareq._estimation.tally import Tally
from rareq._methods.plain.batches import batches
from rareq._model.arrivals import Mmpp, OnOff, Periodic, Trace
from rareq._model.base import Model, show
from rareq._model.job import Job
from rareq._model.laws import Deterministic
from rareq._model.result import DistributionPoint, Notice

SERVES = frozenset(F) - {F.ASKS_STABILITY, F.ASKS_DECAY}

# A copy takes 72 bytes and a job 48, on each thread.
_MOST_COPIES = 4_000_000
_MOST_START = 2_000_000
# A run from a start is cut after some ten seconds, or a busy cycle after one.
_MOST_STEPS = 300_000_000
_MOST_CYCLE_STEPS = 30_000_000
_CHUNK_STEPS = 200_000
# A block of a feed-forward network: the packets of its busiest node, which then stay in the
# cache; the most that all sources can send in it; and the fewest that pay for the bookkeeping.
_BLOCK_PACKETS = 512
_MOST_BLOCK_PACKETS = 1_000_000
_LEAST_BLOCK_PACKETS = 16
_GRID_LEVELS = 64
# A point of the distribution needs this many batches' worth of hits.
_LEAST_POINT_RUNS = 10
_NOTABLE_LOSS = 0.01


class Parameters(Model):
    """Plain simulation has none."""


def objection(problem: Problem, parameters: Parameters) -> str | None:
    network, question = problem.network, problem.question
    copies = sum(source.count for source in network.sources if not source.is_poisson)
    if copies > _MOST_COPIES:
        return f"it takes {_MOST_COPIES:,} copies of sources that are not Poisson; got {copies:,}"
    if sum(question.start) > _MOST_START:
        return f"it takes a start of {_MOST_START:,} jobs; got {sum(question.start):,}"
    for at in (at for at, jobs in enumerate(question.start) if jobs):
        if network.nodes[at].is_link and not network.throughputs[at]:
            return f"no flow crosses {show(network.names[at])}, so it can start with no packet"
    endless = question.kind in ("time_to_overflow", "time_between_overflows") or question.start_law
    if endless and _is_replay(network):
        return "a trace is replayed once, from a given start, so it has no long run"
    return None


def plan(problem: Problem, parameters: Parameters, control: Control) -> Plan | Solution:
    question = problem.question
    if question.kind in LONG_RUN_KINDS and _is_replay(problem.network):
        return _replay_plan(problem, control)
    if question.kind in LONG_RUN_KINDS or (
        question.kind == "overflow" and question.stationary_start
    ):
        return _batch_plan(problem, control)
    return _passage_plan(problem, control)


def sampler(problem: Problem, plan: Plan) -> events.Simulation:
    network, question = problem.network, problem.question
    phases = question.start_phases.flows if question.start_phases else None
    design = plan.data["design"]
    if design["kind"] == "passage":
        down = question.start_phases.down if question.start_phases else None
        design = design | {"start": start_spec(network, question.start, down)}
    measure = measure_spec(network, question, plan.data.get("grid", NO_GRID))
    return events.Simulation(traffic_of(network, phases), measure, design)


def describe(job: Job, plan: Plan, tally: Tally) -> dict[str, Any]:
    """The `distribution`: the same ratio at each level of the grid that enough batches reached."""
    grid, (base, base_square, _) = plan.data.get("grid", NO_GRID), tally.denominator
    z, points = -NormalDist().inv_cdf((1 - job.confidence) / 2), []
    series = zip(tally.side.get("levels", ()), tally.side.get("products", ()), strict=True)
    for at, (sums, product) in enumerate(series):
        if not base or not sums.first or sums.first**2 < _LEAST_POINT_RUNS * sums.second:
            continue
        spread = sums.second / sums.first**2 - 2 * product.first / (sums.first * base)
        margin = math.exp(z * math.sqrt(max(spread + base_square / base**2, 0.0)))
        share, value = min(sums.first / base, 1.0), grid["origin"] + at * grid["step"]
        low, high = share / margin, min(share * margin, 1.0)
        points.append(DistributionPoint(value=value, estimate=share, low=low, high=high))
    return {"distribution": points} if points else {}


def replayed(problem: Problem, traces: list[tuple[Array, Array]], control: Control) -> float:
    """The answer over one replay, with these gaps and sizes in place of the job's traces."""
    traffic = traffic_of(problem.network, traces=traces)
    measure = measure_spec(problem.network, problem.question)
    chunk = events.Simulation(traffic, measure, {"kind": "replay"}).chunk(0, 0, 1, control)
    tally = Tally.of(chunk)
    if tally.cut:
        raise TooLarge("the queues of this replay outgrow the memory")
    return math.exp(tally.log_mean) if tally.hits else 0.0


def _is_replay(network: Network) -> bool:
    return any(isinstance(source.arrivals, Trace) for source in network.sources)


def _batch_plan(problem: Problem, control: Control) -> Plan:
    cut, question = batches(problem, control), problem.question
    if question.kind == "overflow" and not cut.seen.denominator:
        raise TooLarge('these queues hardly ever empty; try "until": "nodes_empty", or ask tail')
    design = {"kind": "batch", "warm_up": cut.warm_up, "span": cut.span, "restarts": cut.restarts}
    design["block"] = _block(problem.network, cut.span)
    # A chunk's one warm-up takes at most a fifth of it.
    least_time = max(_CHUNK_STEPS / cut.seen.steps_per_time, 4 * cut.warm_up * (not cut.restarts))
    planned = Plan(
        method="monte_carlo",
        data={"design": design, "grid": _grid(question, *cut.seen.extremes)},
        ratio=True,
        inverse=question.kind == "time_between_overflows",
        chunk_runs=math.ceil(least_time / cut.span),
        min_runs=cut.min_runs,
        doubts=cut.doubts,
        details={"warm_up": cut.warm_up, "run_length": cut.span},
    )
    if question.kind == "delay" and _can_lose(problem):
        planned.notes = _loss_notes(_first_run(problem, planned, control))
    return planned


def _replay_plan(problem: Problem, control: Control) -> Plan | Solution:
    data = {"design": {"kind": "replay"}}
    planned = Plan(method="monte_carlo", data=data, ratio=True, min_runs=50, chunk_runs=1)
    first = _first_run(problem, planned, control)
    if first.cut:
        raise TooLarge("the queues of this replay outgrow the memory")
    if problem.question.kind == "delay":
        planned.notes = _loss_notes(first)
    if _is_random(problem.network):
        planned.chunk_runs = math.ceil(_CHUNK_STEPS / max(first.transitions, 1))
        return planned
    value = math.exp(first.log_mean) if first.hits else 0.0
    return Solution.of(
        *(value, value, value),
        method="monte_carlo",
        notes=planned.notes,
        details={"replay": "nothing in it is random, so one run is the answer"},
        runs=1,
        transitions=first.transitions,
    )


def _passage_plan(problem: Problem, control: Control) -> Plan:
    question, is_timed = problem.question, problem.question.kind == "time_to_overflow"
    design = {
        "kind": "passage",
        "warm_up": 0.0,
        "cycles": 0,
        "horizon": question.horizon if math.isfinite(question.horizon) else None,
        "until_idle": question.kind == "overflow",
        "is_timed": is_timed,
        "max_steps": _MOST_CYCLE_STEPS if question.kind == "overflow" else _MOST_STEPS,
    }
    planned = Plan(method="monte_carlo", data={"design": design}, binary=not is_timed)
    if is_timed:
        planned.min_runs = 100
    if question.start_law:
        cut = batches(problem, control)
        planned.doubts = cut.doubts
        if not question.stationary_start:
            design["warm_up"] = cut.warm_up
        elif cut.seen.denominator:
            # The first cycle after a fixed time would more often follow a long one.
            design["cycles"] = math.ceil(cut.warm_up * cut.seen.denominator / cut.seen.horizon) + 8
        else:
            raise TooLarge('the network hardly ever empties; try "start": "steady_state"')
    return planned


def _first_run(problem: Problem, planned: Plan, control: Control) -> Tally:
    return Tally.of(sampler(problem, planned).chunk(problem.seed, PILOT_STREAMS - 1, 1, control))


def _can_lose(problem: Problem) -> bool:
    return bool({F.CAPACITY, F.BUFFER, F.POOLS, F.ABANDONMENT} & problem.features.keys())


def _loss_notes(tally: Tally) -> list[Notice]:
    lost = sum(sums.first for sums in tally.side.get("lost", ()))
    if not lost or (share := lost / (lost + tally.denominator[0])) < _NOTABLE_LOSS:
        return []
    message = f"about {share:.0%} of these jobs are lost, and only those that get through count"
    return [Notice(code="only_delivered", message=f"{message}; ask loss too")]


def _is_random(network: Network) -> bool:
    def draws_sizes(source: Any) -> bool:
        return not source.arrivals.sizes and source.sizes and len(source.sizes.values) > 1

    return any(
        not isinstance(source.arrivals, Trace) or draws_sizes(source) for source in network.sources
    ) or any(
        not (node.is_link or isinstance(node.service, Deterministic))
        or node.abandon_rate
        or node.breakdown
        or len(routes) + bool(leaves) > 1
        for node, routes, leaves in zip(network.nodes, network.routes, network.exits, strict=True)
    )


def _block(network: Network, span: float) -> float | None:
    """The length of a block, should the kernel find that it can run node by node."""
    peak = 0.0
    for source in network.sources:
        process, batch = source.arrivals, source.batch.values[-1] if source.batch else 1
        if isinstance(process, OnOff):
            rate = process.peak / (source.sizes.values[0] if source.sizes else 1)
        elif isinstance(process, Mmpp | Periodic):
            rate = max(process.rates) if isinstance(process, Mmpp) else 1 / process.period
        else:
            # Its bursts have no bound; a hundred times the mean leaves room for nearly all.
            rate = 100 * process.mean_rate(None)
        peak += source.count * rate * batch
    busiest = float(network.throughputs.max())
    block = min(_BLOCK_PACKETS / busiest, _MOST_BLOCK_PACKETS / peak, span)
    # Within a block the clock is not reset, so a nearly idle network would lose its precision.
    is_precise = network.loads[network.throughputs > 0].min() > 1e-5
    return block if is_precise and block * busiest >= _LEAST_BLOCK_PACKETS else None


def _grid(question: Question, least: float, most: float) -> dict[str, Any]:
    """Levels from the least that the pilot saw to well past the greatest."""
    if question.kind not in ("tail", "delay") or not most > max(least, 0):
        return NO_GRID
    least = max(least, 0.0)
    asked = question.backlog or question.level or question.exceeds
    # A run a thousand times as long as the pilot's sees about twice as far.
    reach = min(max(2 * (most - least), 1.25 * (asked - least)), 3 * (most - least))
    step = reach / _GRID_LEVELS
    if question.level:
        return {"origin": math.ceil(step), "step": math.ceil(step), "count": _GRID_LEVELS}
    step = float(f"{step:.1e}")
    return {"origin": (least // step + 1) * step, "step": step, "count": _GRID_LEVELS}
