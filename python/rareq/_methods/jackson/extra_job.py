"""`loss` at the one finite buffer of a Jackson network, with nothing rare to simulate.

Suppose that a job which finds the buffer full went on as if served, in place of being lost. That
network keeps its product form, so the rate s of such jobs has a formula. The real network differs
only in removing them. Averaging its Poisson equation over the other's law gives its rate of losses:

    s · P(one extra job, sent on from the full buffer, leaves without causing a loss),

where by the arrival theorem the other queues start in their product form. Only that probability,
which is seldom far below 1, is simulated.
"""

import math
from functools import cached_property

import numpy as np

from rareq._compiled.features import F
from rareq._compiled.problem import Problem
from rareq._core import Control, jackson
from rareq._estimation.plan import Plan, Sampler
from rareq._methods.jackson.reversal import Parameters
from rareq._theory import product_form

__all__ = ["SERVES", "Parameters", "objection", "plan", "sampler"]

# The share of the answer that may be left out: at most this, and this part of the error asked for.
_NEGLIGIBLE, _PART_OF_ERROR = 1e-4, 0.05
# Runs that all agree show only that the chance of another outcome is below a few in this many.
_MIN_RUNS = 1_000

SERVES = frozenset({F.ASKS_LOSS, F.SERVERS, F.CAPACITY})


def objection(problem: Problem, parameters: Parameters) -> str | None:
    if why := product_form.missing_assumption(problem, allow_capacities=True):
        return why
    buffer = _Buffer(problem)
    if not buffer.log_skips or buffer.node not in problem.question.targets:
        return "it needs the nodes in question to lose more jobs than any other"
    allowed = min(_NEGLIGIBLE, _PART_OF_ERROR * (problem.job.stop.relative_error or 0.01))
    if buffer.left_out > allowed:
        return "it needs losses to be rare, and nearly all of them to be at one node"
    return problem.chain_objection


def plan(problem: Problem, parameters: Parameters, control: Control) -> Plan:
    network, buffer = problem.network, _Buffer(problem)
    returning = network.upstream([buffer.node])
    others = [at for at in product_form.in_use(problem, range(network.size)) if at != buffer.node]
    moving = 1 - network.routing.diagonal()
    spec = {
        "target": buffer.node,
        "stations": list(zip(others, product_form.stations(problem, others), strict=True)),
        "servers": list(
            zip(network.servers, (network.service_rates * moving).tolist(), strict=True)
        ),
        "routes": [
            [
                (to, float(share / moving[at]))
                for to, share in routes
                if to in returning and to != at
            ]
            for at, routes in enumerate(network.routes)
        ],
    }
    return Plan(
        method="reversal",
        data=spec,
        log_factor=buffer.log_skips[buffer.node] - math.log(buffer.offered),
        binary=True,
        min_runs=_MIN_RUNS,
        least_variance=1 / _MIN_RUNS,
        variance_finite=True,
    )


def sampler(problem: Problem, plan: Plan) -> Sampler:
    return jackson.ExtraJob(problem.chain, plan.data)


class _Buffer:
    """The buffer that loses the most jobs, by the formulas of the network that skips full ones."""

    def __init__(self, problem: Problem) -> None:
        self._problem, network = problem, problem.network
        # For each finite buffer with traffic, ln of the rate of the jobs that find it full.
        self.log_skips: dict[int, float] = {}
        for at in product_form.in_use(problem, range(network.size)):
            if (capacity := network.capacities[at]) is not None:
                entering = network.throughputs[at] * (1 - network.routing[at, at])
                self.log_skips[at] = math.log(entering) + self._log_full(at, capacity)

    def _log_full(self, at: int, capacity: int) -> float:
        """Of an M/M/c/K queue."""
        network = self._problem.network
        offered, servers = network.throughputs[at] / network.service_rates[at], network.servers[at]
        busy = min(servers, capacity)
        head = np.append(0.0, np.cumsum(np.log(offered / np.arange(1, busy + 1))))
        step, places = math.log(offered / servers), capacity - busy
        waiting = math.log(math.expm1((places + 1) * step) / math.expm1(step))
        return float(
            head[-1] + places * step - np.logaddexp.reduce([*head[:-1], head[-1] + waiting])
        )

    @cached_property
    def node(self) -> int:
        return max(self.log_skips, key=self.log_skips.__getitem__)

    @cached_property
    def offered(self) -> float:
        """The denominator of the loss, as if no job were lost."""
        network, question = self._problem.network, self._problem.question
        if question.per == "job":
            return float(network.arrival_rates.sum())
        return float(network.throughputs[list(question.targets)].sum())

    @property
    def left_out(self) -> float:
        """About the largest share of the answer that the method neglects: each job lost elsewhere
        changes the losses here by at most 1, and a lost job makes no further visits."""
        problem, own = self._problem, self.log_skips[self.node]
        visits = product_form.visits(problem)[self.node]
        elsewhere = sum(
            math.exp(log - own) for at, log in self.log_skips.items() if at != self.node
        )
        returns = visits[list(problem.question.targets)].sum() - 1
        thinning = math.exp(own) * returns / self.offered * (problem.question.per == "visit")
        # The probability that is simulated is at least that of never coming back.
        return float(elsewhere * visits[self.node] + thinning)
