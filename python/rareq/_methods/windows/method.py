"""Tilts the sources over windows of time, on the event-driven kernel."""

import base64
import json
import math
import zlib
from statistics import NormalDist
from typing import Any

from rareq._compiled.events import net_spec
from rareq._compiled.features import F
from rareq._compiled.paths import as_flows
from rareq._compiled.problem import Problem
from rareq._core import Control, events, windows
from rareq._estimation.plan import Plan
from rareq._estimation.tally import Tally
from rareq._model.base import Model, show
from rareq._model.job import Job
from rareq._model.laws import Lognormal, Weibull
from rareq._model.result import DistributionPoint, Explanation

SERVES = frozenset(
    {
        *(F.FLOWS, F.LINKS, F.BUFFER, F.CAPACITY, F.DELAY, F.PRIORITY, F.DRR, F.PAUSE),
        *(F.POOLS, F.DYNAMIC_THRESHOLDS, F.PHASE_TYPE_SERVICE, F.GENERAL_SERVICE, F.BATCH),
        *(F.MMPP, F.MAP, F.PHASE_TYPE_GAPS, F.GENERAL_GAPS, F.ON_OFF, F.PERIODIC),
        *(F.ASKS_TAIL, F.ASKS_LOSS, F.ASKS_DELAY, F.ASKS_PAUSED, F.BY_BACKLOG, F.BY_FLOW),
    }
)

# A copy takes 24 bytes, twice on each thread.
_MOST_COPIES = 4_000_000
# Each kind has tables of some 100 kB, and terms of its own in every weight.
_MOST_KINDS = 1_000
# A point of the distribution needs this many runs' worth of hits, or half the answer's.
_LEAST_POINT_RUNS = 40


class Parameters(Model):
    """There is nothing to tune."""


def objection(problem: Problem, parameters: Parameters) -> str | None:
    network = _with_flows(problem).network
    for at, name in enumerate(network.names):
        if network.routes[at]:
            return f"it follows the paths of flows, and {show(name)} has routes"
        if isinstance(network.service(at), Lognormal | Weibull):
            return f"it cannot tilt the {network.service(at).kind} service of {show(name)}"
    if len(network.sources) > _MOST_KINDS:
        kinds = {(it.is_poisson or repr(it.arrivals), it.sizes, it.batch) for it in network.sources}
        if len(kinds) > _MOST_KINDS:
            return f"it takes {_MOST_KINDS:,} different kinds of source; got {len(kinds):,}"
    copies = sum(source.count for source in network.sources if not source.is_poisson)
    if copies > _MOST_COPIES:
        return f"it takes {_MOST_COPIES:,} copies of sources that are not Poisson; got {copies:,}"
    return None


def _with_flows(problem: Problem) -> Problem:
    """Routes become flows where there are bursts to tilt; splitting serves Poisson jobs well."""
    network = problem.network
    if not any(network.routes) or all(source.is_poisson for source in network.sources):
        return problem
    job = as_flows(problem.job, network)
    return Problem(job) if job else problem


def plan(problem: Problem, parameters: Parameters, control: Control) -> Plan:
    from rareq._methods.windows.planner import Planner

    planner = Planner(_with_flows(problem), control)
    planned = planner.plan()
    # The designs are long lists of small numbers, and travel with every task.
    text = json.dumps(planner.designs, separators=(",", ":"))
    planned.data["designs"] = base64.b64encode(zlib.compress(text.encode(), 1)).decode()
    return planned


def sampler(problem: Problem, plan: Plan) -> windows.Sampler:
    designs = json.loads(zlib.decompress(base64.b64decode(plan.data["designs"])))
    spec = net_spec(_with_flows(problem).network)
    for node, delay in zip(spec["nodes"], plan.data["delays"], strict=True):
        node["delay"] = delay
    return windows.Sampler(events.Net(spec), designs)


def describe(job: Job, plan: Plan, tally: Tally) -> dict[str, Any]:
    """The `distribution`, at the levels that enough runs reached, and any `explanation`."""
    fields: dict[str, Any] = {}
    if explanation := plan.data.get("explanation"):
        fields["explanation"] = Explanation(**explanation)
    base, base_square, _ = tally.denominator if tally.is_ratio else (tally.runs, tally.runs, 0)
    z, points = -NormalDist().inv_cdf((1 - job.confidence) / 2), []
    least = max(min(_LEAST_POINT_RUNS, tally.effective_sample_size / 2), _LEAST_POINT_RUNS / 4)
    for value, sums in zip(plan.data["levels"], tally.side["levels"], strict=False):
        if sums.first**2 <= least * sums.second or base <= 0:
            continue
        # The numerator's and the denominator's errors, added as if they were opposed.
        error = math.sqrt(max(sums.second / sums.first**2 - 1 / tally.runs, 0))
        error += math.sqrt(max(base_square / base**2 - 1 / tally.runs, 0))
        # Skewed weights give a low mean with a low variance, so the upper margin is wider.
        share = math.exp(sums.log_scale) * sums.first / base
        low, high = share * math.exp(-z * error), share * math.exp(z * error * (1 + error))
        if low > 0:
            bounds = {"estimate": min(share, 1.0), "low": min(low, 1.0), "high": min(high, 1.0)}
            points.append(DistributionPoint(value=value, **bounds))
    return fields | {"distribution": points} if points else fields
