"""Bounds on the long-run questions, from the stationary law on a region."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from rareq._compiled.chain.structure import Network
from rareq._compiled.problem import Problem
from rareq._core import Control, solve
from rareq._theory.excursions import log_absence
from rareq._theory.region import Region
from rareq._theory.widening import STEADY_MARGIN, Bounds, widen


class LongRun:
    """One such question, on the nodes that can affect its answer."""

    def __init__(self, problem: Problem) -> None:
        network = Network(problem.kernel_nodes)
        self.problem = problem
        kept = network.influencing(problem.question.targets or range(problem.network.size))
        self.kept = kept
        self.network = network.restricted(kept)
        self.targets = [kept.index(node) for node in problem.question.targets]
        self.region = Region.guess(self.network, [0] * len(kept))

    def event_cost(self, region: Region) -> float:
        if self.problem.question.kind != "loss":
            return STEADY_MARGIN + region.cheapest(self.targets, self.problem.question.level)
        capacities = ((node, self.network.nodes[node]["capacity"]) for node in self.targets)
        return STEADY_MARGIN + min(
            (
                region.cheapest([node], size)
                for node, size in capacities
                if size is not None and size <= region.costs[node].most
            ),
            default=0.0,
        )

    def bounds(self, control: Control, budget: float) -> Bounds:
        goal = self.problem.question.goal | {"targets": self.targets}

        def on(region: dict[str, Any]) -> Bounds:
            chain, common = self.network.chain, self.region.common
            region = region | {"absence": self._absence}
            return self._bounded(solve.long_run(chain, goal, common, [], region, control), region)

        return widen(self.region, self.event_cost, on, budget)

    @cached_property
    def _absence(self) -> float:
        return log_absence(self.network)

    def _most_jobs(self, region: dict[str, Any]) -> float:
        """The logarithm of the jobs in the network during an absence: those at the edge of
        the region, and those that come meanwhile."""
        edge = math.log(2 * sum(map(len, region["costs"])))
        coming = math.log(self.network.arrival_rates.sum()) + self._absence
        room = math.log1p(sum(self.network.ceilings))
        return max(edge, min(coming, room))

    def _bounded(self, solved: dict[str, Any], region: dict[str, Any]) -> Bounds:
        problem = self.problem
        peak = math.log(_peak_rate(self.network))
        # Each quantity with the most that it can be at an instant outside the region.
        over, under = {
            "tail": ((solved["tail"], 0.0), (0.0, 0.0)),
            "time_between_overflows": ((0.0, 0.0), (solved["crossings"], peak)),
            "loss": (
                (solved["losses"], peak),
                (solved["attempts"], peak)
                if problem.question.per == "visit"
                else (math.log(problem.network.arrival_rates.sum()), -math.inf),
            ),
            "mean_sojourn": (
                (solved["jobs"], self._most_jobs(region)),
                (solved["admissions"], peak),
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
        cap = 0.0 if self.problem.question.kind in ("tail", "loss") else math.inf
        value, low, high = (float(min(log, cap)) for log in (value, low, high))
        return Bounds(value, low, high, float(truncation), proved, solved)


def _peak_rate(network: Network) -> float:
    """A bound on the rate at which jobs arrive or move, in any state."""
    total = 0.0
    for node in network.nodes:
        speed = max([node["service_rate"], *(rule["service_rate"] for rule in node["rules"])])
        total += max(node["arrivals"]["rates"])
        total += node["servers"] * speed * max(node["service"]["exit_rates"])
    return total
