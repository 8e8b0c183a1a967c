"""Time reversal, for stable product-form networks.

Passages from home (the `until` set) to the level are as frequent as the reversed network's
passages back, and those are not rare. So

    p = (rate of steps up to the level) · P(success) / (rate of steps out of home),

where a success is a walk of the reversed network that leaves the level and gets home before
it is back. Both rates have closed forms; only P(success) is simulated.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rareq._arrays import Array
from rareq._compiled.features import F
from rareq._compiled.problem import Problem
from rareq._core import Control, jackson
from rareq._estimation.plan import PILOT_STREAMS, Plan, Sampler
from rareq._estimation.quantity import LN10
from rareq._model.base import Model
from rareq._model.result import Notice, TypicalPath
from rareq._theory import jackson_decay, product_form

_MIN_RUNS = 400
# Terms in the convolution that gives the law of a shared buffer.
_MOST_TERMS = 10_000_000
# Steps to a 1% error that waiting for home may cost before the method gives up.
_MOST_WAITING = 1e10
# Below this chance of overflow between equilibrium and home, a walk need not wait for home.
_NEGLIGIBLE = 1e-7
# Forecasts are capped here, in logarithms, to stay within a double.
_LOG_HUGE = 200.0
_PATH_LEVELS = 50
# Successful walks, and most steps, for a typical path.
_PATH_EFFORT = 4_000, 100_000_000

SERVES = frozenset({F.ASKS_OVERFLOW, F.SERVERS, F.STATIONARY_START})


class Parameters(Model):
    """There is nothing to tune."""


def objection(problem: Problem, parameters: Parameters) -> str | None:
    if problem.question.kind != "overflow":
        return "it answers overflow"
    if why := product_form.missing_assumption(problem):
        return why
    targets = product_form.in_use(problem, problem.question.targets)
    if not targets:
        return "it needs traffic at the nodes in question"
    whole = len(targets) == np.count_nonzero(problem.network.throughputs)
    from_empty = problem.question.starts_empty and (
        whole or problem.question.until == "network_empty"
    )
    if not (problem.question.stationary_start or from_empty):
        return 'it needs "start": "stationary", or the empty start with network_empty'
    terms = problem.question.level * sum(
        min(problem.network.servers[at], problem.question.level) for at in targets[1:]
    )
    if terms > _MOST_TERMS:
        return f"the law of this shared buffer has {terms} terms; at most {_MOST_TERMS} fit"
    descent = _Descent(problem, _relevant_nodes(problem))
    if descent.waiting > _MOST_WAITING:
        ask = (
            '"until": "nodes_empty", or tail'
            if problem.question.until == "network_empty"
            else "tail"
        )
        return (
            f"the {problem.question.until} condition almost never holds (once in about "
            f"10^{descent.log_cycle / LN10:.0f} steps); ask {ask}"
        )
    return None


def plan(problem: Problem, parameters: Parameters, control: Control) -> Plan:
    descent = _Descent(problem, _relevant_nodes(problem), control)
    walks, checkpoint = descent.roulette()
    notes = []
    if descent.settles:
        message = (
            f"the {problem.question.until} condition holds only once in about "
            f"10^{descent.log_cycle / LN10:.0f} steps, so walks were ended in equilibrium, which "
            f"changes the answer by a share of about {_NEGLIGIBLE:g} or less; a busy cycle this "
            'long says little about the buffer: consider tail, or "until": "nodes_empty"'
        )
        notes.append(Notice(code="rarely_empties", message=message))
    return Plan(
        method="reversal",
        data=descent.spec(walks, checkpoint),
        log_factor=descent.log_bound,
        binary=walks == 1,
        min_runs=_MIN_RUNS,
        chunk_transitions=400_000,
        variance_finite=True,
        notes=notes,
        decay_rate=jackson_decay.rate(problem),
        details={"walks_per_run": walks},
        typical_path=_typical_path(problem, control) if problem.job.explain else None,
    )


def sampler(problem: Problem, plan: Plan) -> Sampler:
    return jackson.Reversal(plan.data)


def _relevant_nodes(problem: Problem) -> list[int]:
    """Where only the targets must empty, a node matters only if it lies on a way from a target
    to a target: in steady state, what the others send is Poisson, in either direction of time."""
    nodes = set(range(problem.network.size))
    if problem.question.until == "nodes_empty":
        targets = product_form.in_use(problem, problem.question.targets)
        nodes = problem.network.upstream(targets) & problem.network.downstream(targets)
    return product_form.in_use(problem, sorted(nodes))


def _typical_path(problem: Problem, control: Control) -> TypicalPath | None:
    nodes = product_form.in_use(problem, range(problem.network.size))
    descent = _Descent(problem, nodes, control)
    lowest = int(np.argmax(descent.log_crossings)) + 1 if descent.settles else 1
    levels = sorted(
        {round(level) for level in np.linspace(lowest, problem.question.level, _PATH_LEVELS)}
    )
    found = jackson.Reversal(descent.spec(walks=1, checkpoint=0)).mean_path(
        problem.seed, PILOT_STREAMS, levels, _PATH_EFFORT, control
    )
    if not found["successes"]:
        return None
    lengths = np.zeros((problem.network.size, len(levels)))
    lengths[nodes] = np.transpose(found["lengths"])
    return TypicalPath(
        levels=levels, lengths=dict(zip(problem.network.names, lengths.tolist(), strict=True))
    )


@dataclass
class _Descent:
    """The reversed network on `nodes`, with forecasts of its walks from the level to home.

    The forecasts treat the sum as a birth-and-death chain with the true crossing rates. They
    are exact for a single queue and rough otherwise, and they decide how effort is spent.
    """

    problem: Problem
    nodes: list[int]
    control: Control | None = None

    @cached_property
    def targets(self) -> list[int]:
        return product_form.in_use(self.problem, self.problem.question.targets)

    @cached_property
    def log_crossings(self) -> Array:
        problem = self.problem
        return product_form.log_crossing_rates(
            problem, self.targets, problem.question.level, self.control
        )

    @property
    def _emptied(self) -> list[int]:
        return self.nodes if self.problem.question.until == "network_empty" else self.targets

    @cached_property
    def log_departures(self) -> float:
        """ln of the long-run rate of steps out of home."""
        return float(product_form.log_crossing_rates(self.problem, self._emptied, 1)[0])

    @property
    def log_bound(self) -> float:
        """ln p, were every walk a success."""
        return float(self.log_crossings[-1]) - self.log_departures

    @cached_property
    def step_rate(self) -> float:
        return product_form.stepping(self.problem, self.nodes)[1]

    @cached_property
    def log_cycle(self) -> float:
        """ln of the mean number of steps from leaving home to coming back."""
        away = -math.expm1(product_form.log_length_law(self.problem, self._emptied, 0)[0])
        return math.log(self.step_rate) + math.log(max(away, 1e-300)) - self.log_departures

    @cached_property
    def relaxation(self) -> float:
        """A generous count of the steps in which the network forgets a start at the level:
        the slowest node's time to drain and then to mix, a job's passage through them all,
        and the moves of the jobs that made up the level."""
        problem, nodes = self.problem, self.nodes
        full = (problem.network.service_rates * np.array(problem.network.servers))[nodes]
        slack = full - problem.network.throughputs[nodes]
        visits = product_form.visits(problem)
        returns = np.diag(visits)[nodes]
        service = 1 / problem.network.service_rates[nodes]
        slowest = returns * (2 * problem.question.level / slack + 20 * (full / slack**2 + service))
        time = slowest.max() + (returns * (1 / slack + service)).sum()
        # Backwards, a job at i has γⱼ · visits(j, i) / γᵢ visits to j before it.
        backwards = (problem.network.throughputs @ visits)[nodes] / problem.network.throughputs[
            nodes
        ]
        return float(self.step_rate * time + 20 * problem.question.level * backwards.max())

    @property
    def settles(self) -> bool:
        """Whether equilibrium comes long before home, and overflow from there is negligible."""
        slow = self.log_cycle > math.log(4 * self.relaxation)
        return slow and self.log_bound < math.log(_NEGLIGIBLE)

    @property
    def waiting(self) -> float:
        """The steps that an error of 1% spends between equilibrium and home."""
        if self.settles:
            return 0.0
        walks = max(_MIN_RUNS, 1e4 * math.exp(min(self.log_bound, 0.0)))
        return walks * math.exp(min(self.log_cycle, _LOG_HUGE))

    def roulette(self) -> tuple[int, int]:
        """The walks per run and the checkpoint that minimise variance × steps."""
        # Entry k is about the step between k and k + 1 jobs, whose resistance is 1 / its rate.
        crossings = self.log_crossings
        beyond_zero = self.log_departures < crossings[0]
        bottom = -self.log_departures if beyond_zero else -math.inf
        resistance = np.logaddexp.accumulate(np.append(bottom, -crossings))
        success = math.exp(max(-crossings[-1] - resistance[-1], -_LOG_HUGE))
        # The chance to come back from each checkpoint, inflated since the forecast is rough.
        returns = 4 * np.exp(resistance[:-1] - resistance[-1])

        above = np.logaddexp.accumulate(crossings[::-1])[::-1]
        entering = product_form.entry_rates(self.problem, self.targets).sum()
        time_down = np.expm1(np.minimum(above - crossings, _LOG_HUGE)) / entering
        steps_down = 1 + self.step_rate * time_down
        to_checkpoint = np.cumsum(steps_down[::-1])[::-1] + 5 * len(self.nodes) / success
        to_home = np.cumsum(steps_down) - steps_down
        to_home += math.exp(min(self.log_cycle, _LOG_HUGE)) * beyond_zero
        if self.settles:
            to_home = np.full_like(to_home, self.relaxation)

        # A run's variance stays large enough for the odd failure not to rule it, and for the
        # fewest runs not to overshoot the error that was asked for.
        error = self.problem.job.stop.relative_error or 0.01
        most = (1 - success) * min(100, 2 / (_MIN_RUNS * error**2))
        best = math.inf, 1, 0
        for survivors in 2 ** np.arange(math.floor(math.log2(max(most, 1))) + 1):
            variance = (1 - success) / survivors + returns
            work = variance * (survivors * to_checkpoint + to_home)
            checkpoint = int(np.argmin(work))
            if work[checkpoint] < best[0]:
                walks = 1 if survivors == 1 else min(round(survivors / success), 2**16)
                best = work[checkpoint], walks, checkpoint
        return best[1:]

    def spec(self, walks: int, checkpoint: int) -> dict[str, Any]:
        """The kernel's `ReversalSpec`: every flow runs backwards."""
        problem, nodes = self.problem, self.nodes
        stations = product_form.stations(problem, nodes)
        busy = np.array([station["offered"] for station in stations] + [1.0])
        rates = product_form.flows(problem, nodes).T / busy[:, None]
        np.fill_diagonal(rates, 0.0)
        patience = 1_000 * (self.relaxation + math.exp(min(self.log_cycle, _LOG_HUGE)))
        return {
            "stations": stations,
            "edges": product_form.edges(rates),
            "goal": problem.question.goal | {"targets": [nodes.index(at) for at in self.targets]},
            "uniformised": product_form.stepping(problem, nodes)[0],
            "walks": walks,
            "checkpoint": checkpoint,
            "horizon": math.ceil(min(self.relaxation if self.settles else patience, 2**53)),
            "settles": self.settles,
        }
