"""How a long run is cut into batches that are as good as independent, and how many it needs."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from rareq._compiled.network import Network
from rareq._compiled.problem import Problem
from rareq._core import Control
from rareq._methods.plain.pilots import Pilots, Seen, flight_time, loop_time
from rareq._methods.plain.regimes import Regime, at_peak, regimes
from rareq._model.arrivals import Periodic, Renewal
from rareq._model.base import listing
from rareq._model.laws import Phased
from rareq._model.result import Notice

# In autocorrelation times. A queue relaxes in two of them, and needs eight to climb to a level
# of 1e-7. The correlation between batches then takes about 4% from the variance.
_WARM_UP = 20
_SPAN = 50
# The variance of this many normal batches is known to a fifth.
_LEAST_RUNS = 50
# A regime that can move the answer by half its target error must be met this often on average,
# so that it is missed in under 1% of all simulations.
_VISITS = 5
# A phase that lasts this many steps is better drawn anew for each run than waited for.
_SLOW_STEPS = 20_000
# The steps that a pilot or a batch may take for each second of the job's limit, and in all.
_STEPS_PER_SECOND = 1e6
_STEPS = (2e7, 3e8)


@dataclass
class Batches:
    warm_up: float
    span: float
    # Each run has a warm-up of its own, and draws its phases anew.
    restarts: bool
    seen: Seen
    regimes: list[Regime]
    doubts: list[Notice]

    def least_runs(self, problem: Problem, value: float | None = None) -> int:
        """To meet each regime that can move an answer of about `value`, or the pilot's."""
        weighty = _weighty(problem, self.regimes, value or _pilot_value(problem, self.seen))
        chances = (max(it.rate * self.span, it.share * self.restarts) for it in weighty)
        return math.ceil(max(_LEAST_RUNS, min(_VISITS / min(chances, default=1), 1e15)))


def batches(problem: Problem, control: Control, sought: Collection[int] = ()) -> Batches:
    """The caller seeks out the long services at the nodes in `sought`, so none is waited for."""
    network, seconds = problem.network, problem.job.stop.max_seconds or math.inf
    most_steps = float(np.clip(seconds * _STEPS_PER_SECOND, *_STEPS))
    pilots = Pilots(problem, network, control)
    first = pilots.first()
    found = [regime for regime in regimes(network) if regime.server not in sought]
    weighty = _weighty(problem, found, _pilot_value(problem, first))
    slow = {
        regime.source
        for regime in weighty
        if regime.source is not None and regime.duration * first.steps_per_time > _SLOW_STEPS
    }
    # Slow phases that overload no node leave no long backlog: the queues follow them at once.
    peak = at_peak(network, problem.question.level, slow) if slow else None
    waited = [regime for regime in weighty if not (peak and regime.source in slow)]
    floor = max([loop_time(network), *(regime.duration for regime in waited)])
    timing = Pilots(problem, peak, control) if peak else pilots
    # What no run can outlast becomes a doubt below, so the pilot need not try.
    is_affordable = _SPAN * floor * first.steps_per_time <= most_steps
    seen = timing.first() if peak else first
    seen = timing.settle(seen, _SPAN * floor * is_affordable, most_steps)

    doubts = _mixing_doubts(network, seen, waited, most_steps)
    memory = min(max(seen.memory, floor), most_steps / seen.steps_per_time / _SPAN)
    if doubts:
        memory = min(memory, seen.horizon / _SPAN / 8)
    else:
        doubts = _trap_doubts(network, timing, seen, memory, most_steps)
    restarts = bool(peak or doubts) or _keeps_its_phases(network)
    warm_up = flight_time(network) + _WARM_UP * memory
    span = warm_up if restarts else _SPAN * memory
    return Batches(float(warm_up), float(span), restarts, first if peak else seen, found, doubts)


def _pilot_value(problem: Problem, seen: Seen) -> float:
    """The answer as a share of time, or the mean sojourn; with no hit, less than one would give."""
    if not (seen.numerator and seen.denominator):
        return 0.1 / (seen.steps_per_time * seen.horizon)
    value = seen.numerator / seen.denominator
    if problem.question.kind == "time_between_overflows":
        return value * 2 * problem.network.size / seen.steps_per_time
    return value


def _weighty(problem: Problem, found: list[Regime], value: float) -> list[Regime]:
    """The regimes that could move the answer by half its target error."""
    kind, error = problem.question.kind, problem.job.stop.relative_error or 0.01

    def effect(regime: Regime) -> float:
        if regime.is_mild:
            return regime.share
        if kind == "mean_sojourn":
            return regime.share * max(regime.duration / value, 1)
        return regime.share / min(value, 1)

    return [regime for regime in found if regime.rate and effect(regime) > error / 2]


def _keeps_its_phases(network: Network) -> bool:
    """Regular sources may keep their offsets for ever, while the answer is over all offsets."""
    regular = (
        source.count
        for source in network.sources
        if isinstance(source.arrivals, Periodic)
        or (isinstance(source.arrivals, Renewal) and not isinstance(source.arrivals.gaps, Phased))
    )
    return sum(regular) > 1


def _mixing_doubts(
    network: Network, seen: Seen, waited: list[Regime], most_steps: float
) -> list[Notice]:
    longest = max(waited, key=lambda regime: regime.duration, default=None)
    affordable = most_steps / seen.steps_per_time / _SPAN
    if seen.unsettled:
        names = listing(network.names[at] for at in seen.unsettled)
        steps = seen.steps_per_time * seen.horizon
        cause = f"{names} did not settle in a pilot run of {steps:.0e} events, and may be unstable"
    elif longest and longest.duration > affordable:
        cause = f"{longest.what} is felt for longer than a run can last"
    elif loop_time(network) > affordable:
        cause = "the constant delays are longer than a run can last"
    else:
        return []
    message = f"{cause}, so the estimate may be far off; allow more time, or ask stability"
    return [Notice(code="slow_mixing", message=message)]


def _trap_doubts(
    network: Network, pilots: Pilots, seen: Seen, memory: float, most_steps: float
) -> list[Notice]:
    """A node that slows down as queues grow may keep them long. So start from long queues."""
    marks = np.zeros(network.size, dtype=np.int64)
    for rule in network.rules:
        marks[rule.watch] = max(marks[rule.watch], rule.threshold)
    for at, node in enumerate(network.nodes):
        if node.speeds and node.speeds != sorted(node.speeds):
            marks[at] = max(marks[at], len(node.speeds))
    if not marks.any():
        return []
    limits = [math.inf if jobs is None else jobs for jobs in network.capacities]
    start = np.minimum(
        4 * marks + 20 * (marks > 0), np.minimum(limits, 1e6 // marks.astype(bool).sum())
    )
    # Each job gets ten times the time in which the network makes one pass over all its nodes.
    draining = 10 * (start / np.maximum(network.throughputs, 1e-300)).max() * network.size
    horizon = min(_SPAN * memory + draining, most_steps / seen.steps_per_time)
    probe = pilots.run(horizon, tuple(map(int, start))).lengths
    late = probe[len(probe) // 2 :].mean(axis=0)
    stuck = np.flatnonzero(late > seen.lengths.max(axis=0) + 1).tolist()
    if not stuck:
        return []
    message = (
        f"once long, the queues of {listing(network.names[at] for at in stuck)} stay long, since "
        "they slow the network down; a simulation seldom gets there, so the estimate may be far "
        "off; try exact, or ask time_to_overflow"
    )
    return [Notice(code="trap", message=message)]
