"""Plain simulation on the event-driven kernel, for every model.

A long-run question is a ratio over batches, a trace is replayed, and a question from a start
takes one run from there for each sample.
"""

import math
from typing import Any

import numpy as np

from rareq._arrays import Array
from rareq._compiled.events import measure_spec, start_spec, traffic_of
from rareq._compiled.events.question import NO_GRID
from rareq._compiled.features import F
from rareq._compiled.network import Network
from rareq._compiled.problem import Problem
from rareq._compiled.question import LONG_RUN_KINDS
from rareq._core import Control, TooLarge, events
from rareq._estimation.plan import PILOT_STREAMS, Plan, Solution
from rareq._estimation.tally import Tally
from rareq._methods.plain import findings
from rareq._methods.plain.batches import batches
from rareq._methods.plain.findings import asked_level, grid_of, loss_notes
from rareq._model.arrivals import Mmpp, OnOff, Periodic, Trace
from rareq._model.base import Model, show
from rareq._model.laws import Deterministic

SERVES = frozenset(F) - {F.ASKS_STABILITY, F.ASKS_DECAY}
describe = findings.describe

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
    if endless and network.is_replay:
        return "a trace is replayed once, from a given start, so it has no long run"
    return None


def plan(problem: Problem, parameters: Parameters, control: Control) -> Plan | Solution:
    question = problem.question
    if question.kind in LONG_RUN_KINDS and problem.network.is_replay:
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


def replayed(problem: Problem, traces: list[tuple[Array, Array]], control: Control) -> float:
    """The answer over one replay, with these gaps and sizes in place of the job's traces."""
    traffic = traffic_of(problem.network, traces=traces)
    measure = measure_spec(problem.network, problem.question)
    chunk = events.Simulation(traffic, measure, {"kind": "replay"}).chunk(0, 0, 1, control)
    tally = Tally.of(chunk)
    if tally.cut:
        raise TooLarge("the queues of this replay outgrow the memory")
    return math.exp(tally.log_mean) if tally.hits else 0.0


def _batch_plan(problem: Problem, control: Control) -> Plan:
    cut, question = batches(problem, control), problem.question
    if question.kind == "overflow" and not cut.seen.denominator:
        raise TooLarge('these queues hardly ever empty; try "until": "nodes_empty", or ask tail')
    design = {"kind": "batch", "warm_up": cut.warm_up, "span": cut.span, "restarts": cut.restarts}
    design["block"] = _block(problem.network, cut.span)
    # A chunk's one warm-up takes at most a fifth of it.
    least_time = max(_CHUNK_STEPS / cut.seen.steps_per_time, 4 * cut.warm_up * (not cut.restarts))
    # A run a thousand times as long as the pilot's sees about twice as far.
    least, most = cut.seen.extremes
    reach = np.clip(1.25 * (asked_level(question) - least), 2 * (most - least), 3 * (most - least))
    grid = grid_of(question, least, least + float(reach)) if most > least else NO_GRID
    return Plan(
        method="monte_carlo",
        data={"design": design, "grid": grid},
        ratio=True,
        inverse=question.kind == "time_between_overflows",
        chunk_runs=math.ceil(least_time / cut.span),
        min_runs=cut.least_runs(problem),
        doubts=cut.doubts,
        notes=loss_notes(cut.seen.lost, cut.seen.denominator),
        details={"warm_up": cut.warm_up, "run_length": cut.span},
    )


def _replay_plan(problem: Problem, control: Control) -> Plan | Solution:
    data = {"design": {"kind": "replay"}}
    planned = Plan(method="monte_carlo", data=data, ratio=True, min_runs=50, chunk_runs=1)
    first = Tally.of(sampler(problem, planned).chunk(problem.seed, PILOT_STREAMS, 1, control))
    if first.cut:
        raise TooLarge("the queues of this replay outgrow the memory")
    planned.notes = loss_notes(first.side["lost"][0].first, first.denominator[0])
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
