"""Bounds on the long-run questions, from the stationary law on a region."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rareq._compiled.chain.counters import Counters
from rareq._compiled.chain.structure import Network
from rareq._compiled.problem import Problem
from rareq._compiled.question import TIME_KINDS
from rareq._core import Control, TooLarge, solve
from rareq._methods.exact.parts import joined
from rareq._theory import traps
from rareq._theory.region import Region
from rareq._theory.widening import STEADY_MARGIN, Bounds, excess, first, widen

# A term of a convolution, which NumPy sums in bulk, against a multiply-add of a solve.
_WORK_PER_TERM = 0.3


class LongRun:
    """One such question, on the nodes that can affect its answer."""

    def __init__(self, problem: Problem) -> None:
        network, question = problem.structure, problem.question
        self.problem = problem
        paths = (problem.network.sources[flow].path for flow in question.flows)
        observed = question.targets or sorted({at for path in paths for at in path})
        kept = network.influencing(observed or range(network.size))
        self.kept = kept
        self.network = network.restricted(kept)
        self.targets = [kept.index(node) for node in observed]
        self.region = replace(Region.guess(self.network, [0] * len(kept)), is_split=True)
        self._absence = -math.inf

    def event_cost(self, region: Region) -> float:
        if self.problem.question.kind == "paused":
            rules = (r for r in self.network.nodes[self.targets[0]].rules if not r.service_rate)
            costs = (region.cheapest([rule.watch], rule.threshold) for rule in rules)
            return STEADY_MARGIN + min(costs, default=0.0)
        if self.problem.question.kind != "loss":
            return STEADY_MARGIN + region.cheapest(self.targets, self.problem.question.level)
        firsts = ((at, size) for at in self.targets for size in self._first_losses(at))
        return STEADY_MARGIN + min(
            (region.cheapest([at], size) for at, size in firsts if size <= region.costs[at].most),
            default=0.0,
        )

    def _first_losses(self, at: int) -> Iterator[int]:
        """The lengths at which the node, alone in the network, begins to lose jobs."""
        node, cause = self.network.nodes[at], self.problem.question.cause
        if node.room is not None and cause != "abandoned":
            yield int(self.network.ceilings[at]) if node.pool else node.room
        if node.abandon_rate and cause != "full" and not node.has_infinite_servers:
            yield node.servers + 1

    def bounds(self, control: Control, budget: float) -> Bounds:
        parts, question = self.network.parts, self.problem.question
        if (len(parts) - 1) * question.level**2 * _WORK_PER_TERM > budget:
            raise TooLarge(f"the law of {len(parts)} parts has too many terms at this level")
        if why := excess(first(self.region, self.event_cost), budget):
            raise TooLarge(why)
        home = [0] * self.network.size
        for nodes, part in parts:
            found = traps.absence(part, control, budget / (2 * len(parts)), may_move=True)
            self._absence = max(self._absence, found.log_time)
            for node, length in zip(nodes, found.home, strict=True):
                home[node] = length
        if any(home):
            self.region = self.region.freed(home)

        def on(region: dict[str, Any]) -> Bounds:
            solved = [(nodes, self._solve(nodes, part, region, control)) for nodes, part in parts]
            crossings = question.kind == "time_between_overflows"
            return self._bounded(joined(solved, control, crossings=crossings), region)

        return widen(self.region, self.event_cost, on, budget)

    def _solve(
        self, nodes: list[int], part: Network, region: dict[str, Any], control: Control
    ) -> dict[str, Any]:
        """The kernel's `LongRun` of one independent part."""
        problem, declared = self.problem, part.declared
        targets = [at for at, node in enumerate(nodes) if node in self.targets]
        kept = [self.kept[node] for node in nodes]
        counters = Counters.of(declared, problem.network, problem.question, kept)
        observables = {
            "counters": [counters.lost, counters.offered, counters.admitted],
            "stops": declared.stops(targets[0]) if problem.question.kind == "paused" else [],
        }
        goal = problem.question.goal | {"targets": targets}
        common = [int(self.region.costs[node].reach(0.0)) for node in nodes]
        own = {"costs": [region["costs"][node] for node in nodes], "absence": self._absence}
        return solve.long_run(part.chain, goal, observables, common, [], region | own, control)

    def _most_jobs(self, region: dict[str, Any]) -> float:
        """The logarithm of the jobs in the network during an absence: those at the edge of
        the region, and those that come meanwhile."""
        edge = math.log(2 * sum(map(len, region["costs"])))
        coming = math.log(self.network.arrival_rates.sum() or 1) + self._absence
        room = math.log1p(sum(self.network.ceilings))
        return max(edge, min(coming, room))

    def _bounded(self, solved: dict[str, Any], region: dict[str, Any]) -> Bounds:
        problem = self.problem
        peak = math.log(_peak_rate(self.network, region))
        lost, offered, admitted = solved["counters"]
        # Each quantity with the most that it can be at an instant outside the region.
        over, under = {
            "tail": ((solved["distribution"][-1], 0.0), (0.0, 0.0)),
            "paused": ((solved["stopped"], 0.0), (0.0, 0.0)),
            "time_between_overflows": ((0.0, 0.0), (solved["crossings"][-1], peak)),
            "loss": (
                (lost, peak),
                (offered, peak)
                if problem.question.per == "visit" or problem.question.flows
                else (math.log(problem.structure.arrival_rates.sum()), -math.inf),
            ),
            "mean_sojourn": (
                (solved["jobs"], self._most_jobs(region)),
                (admitted, peak),
            ),
        }[problem.question.kind]
        escape, error = solved["escape"], 2 * solved["error"]
        if escape == -math.inf:
            value = over[0] - under[0] if over[0] > -math.inf else -math.inf
            return self._capped(value, value - error, value + error, -math.inf, True, solved)
        # Time that is missing also dilutes what was found.
        rise, fall = (np.logaddexp(most - found, 0.0) + escape for found, most in (over, under))
        value = over[0] - under[0]
        low = value - np.logaddexp(0.0, fall) - error
        high = value + np.logaddexp(0.0, rise) + error if math.isfinite(value) else math.inf
        return self._capped(value, low, high, np.logaddexp(rise, fall), False, solved)

    def _capped(
        self,
        value: float,
        low: float,
        high: float,
        truncation: float,
        proved: bool,
        solved: dict[str, Any],
    ) -> Bounds:
        cap = 0.0 if self.problem.question.kind not in TIME_KINDS else math.inf
        value, low, high = (float(min(log, cap)) for log in (value, low, high))
        return Bounds(value, low, high, float(truncation), proved, solved)


def _peak_rate(network: Network, region: dict[str, Any]) -> float:
    """A bound on the rate at which jobs arrive or move, in any state within twice the region."""
    total = 0.0
    for node, costs in zip(network.nodes, region["costs"], strict=True):
        speed = max(node.speeds) * max([node.service_rate, *(r.service_rate for r in node.rules)])
        jobs = 2 * len(costs)
        total += sum(source.copies * source.rates[-1] for source in node.sources)
        total += min(node.servers, jobs) * speed * node.service.exit_rates.max()
        total += jobs * node.abandon_rate
    return total
