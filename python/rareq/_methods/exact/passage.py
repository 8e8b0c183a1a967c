"""Bounds on `overflow` and `overflow_within`.

A walk that escapes from the region counts as a miss in the lower bound and as an
overflow in the upper one.
"""

import math
from typing import Any

import numpy as np

from rareq._compiled.problem import Problem
from rareq._core import Control, solve
from rareq._theory import drift, traps
from rareq._theory.excursions import source_memory
from rareq._theory.region import Region
from rareq._theory.widening import STEADY_MARGIN, Bounds, widen


class Passage:
    """One such question, on the nodes that can affect its answer."""

    def __init__(self, problem: Problem) -> None:
        network = problem.structure
        self.problem = problem
        is_busy_cycle = problem.question.kind == "overflow" or problem.question.stationary_start
        self.awaits_network = is_busy_cycle and problem.question.until == "network_empty"
        kept = network.influencing(
            range(problem.network.size) if self.awaits_network else problem.question.targets
        )
        self.kept = kept
        self.network = network.restricted(kept)
        self.start = [problem.question.start[node] for node in kept]
        self.targets = [kept.index(node) for node in problem.question.targets]
        # The long run that a stationary start is drawn from does not stop at the level.
        stops = () if problem.question.start_law else (self.targets, problem.question.level)
        self.region = Region.guess(self.network, self.start, *stops)
        self._last_upper = math.nan
        self._absence: float | None = None

    def event_cost(self, region: Region) -> float:
        last_step = min(region.costs[node].slope for node in self.targets)
        margin = STEADY_MARGIN if self.problem.question.start_law else 0
        return region.cheapest(self.targets, self.problem.question.level - 1) + last_step + margin

    @property
    def goal(self) -> dict[str, Any]:
        return self.problem.question.goal | {"targets": self.targets}

    @property
    def kernel_start(self) -> dict[str, list[int]]:
        if not (law := self.problem.question.start_law):
            return {"lengths": self.start}
        return {"leaving" if law == "stationary" else "steady": self.region.common}

    def absence(self, control: Control, budget: float) -> float:
        if self._absence is None:
            found = traps.absence(self.network, control, budget / 2, may_move=False)
            self._absence = found.log_time
        return self._absence

    def bounds(self, control: Control, budget: float) -> Bounds:
        def on(region: dict[str, Any]) -> Bounds:
            return self._bounded(self._solve(region, control, budget), control)

        return widen(self.region, self.event_cost, on, budget)

    def _solve(self, region: dict[str, Any], control: Control, budget: float) -> dict[str, Any]:
        question, chain, start = self.problem.question, self.network.chain, self.kernel_start
        if question.start_law:
            region = region | {"absence": self.absence(control, budget)}
        if question.kind == "overflow":
            return solve.passage(chain, self.goal, start, region, control)
        horizon = {"time": question.horizon, "memory": source_memory(self.network)}
        return solve.within(chain, self.goal, start, horizon, region, budget / 2, control)

    def _bounded(self, solved: dict[str, Any], control: Control) -> Bounds:
        hit, error = solved["hit"], solved["error"]
        upper = float(np.logaddexp(hit, solved["escape"]))
        value, above, below = hit, solved["escape"], solved["misplaced"]
        proved = below == -math.inf
        above = float(np.logaddexp(above, below))
        change, self._last_upper = abs(upper - self._last_upper), upper
        if (
            above > hit - 16
            and change < 1e-8
            and not solved["can_strand"]
            and self._runs_away(control)
        ):
            # What escapes never comes back, and overflows in the end. The upper bound
            # converges geometrically, so its last change bounds its error.
            value, above, below, proved = upper, -math.inf, upper + math.log(change + 1e-12), False
        if above == below == -math.inf:
            truncation = -math.inf
        else:
            truncation = float(np.logaddexp(above, below)) - value
        low = value + math.log1p(-math.exp(below - value)) if below < value else -math.inf
        high = min(float(np.logaddexp(value, above)) + error, 0.0)
        return Bounds(min(value, 0.0), min(low, 0.0) - error, high, truncation, proved, solved)

    def _runs_away(self, control: Control) -> bool:
        """Whether a queue grows for ever, and an overflow stays possible when it has."""
        if not self.awaits_network or self.problem.question.start_law:
            return False
        load = drift.overloaded(self.network, control)
        stoppers = {rule.watch for rule in self.network.rules if not rule.service_rate}
        return load is not None and stoppers.isdisjoint(load.nodes)
