"""The finite region that a solve covers.

Each length of each queue has a cost, about −ln of how likely it is, and the region is
the states whose costs add up to at most a budget. The first costs treat each queue as
M/M/c; later ones are read off the last solution. They decide only the size of the solve:
the bounds come from the flow that really leaves the region.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from rareq._arrays import Array
from rareq._compiled.chain.stations import Station
from rareq._compiled.chain.structure import Network

LONGEST = 20_000_000
_LONGEST_HEAD = 2_000_000
# From one solve to the next, no queue's range grows by more than this factor.
_GROWTH = 3.0
# The cost of each job in a queue that cannot keep up, until a solve tells better.
_OVERLOADED_SLOPE = 0.4
_BINS = 256


@dataclass(frozen=True)
class Cost:
    """The non-decreasing cost of one queue's length: `head`, then `slope` a job up to `most`."""

    head: Array
    slope: float
    most: float
    # Where the rate of leaving grows with the length: about the least cost of each further job.
    steps: Array = field(default_factory=lambda: np.zeros(0))

    def at(self, lengths: Any) -> Array:
        last = len(self.head) - 1
        beyond = self.slope * np.maximum(lengths - last, 0)
        costs: Array = self.head[np.minimum(lengths, last).astype(np.int64)] + beyond
        return costs

    def reach(self, budgets: Any) -> Array:
        """The greatest length within each budget."""
        inside = np.searchsorted(self.head, budgets, side="right") - 1
        beyond = np.floor(np.maximum(budgets - self.head[-1], 0) / self.slope)
        lengths: Array = np.minimum(inside + beyond, self.most)
        return lengths

    def refitted(self, profile: Array, budget: float) -> Self:
        """The cost that a solve's log occupation of each length suggests."""
        costs = profile.max() - np.maximum.accumulate(profile[::-1])[::-1]
        costs = costs[np.isfinite(costs)]
        reach, mode = len(costs) - 1, int(np.count_nonzero(costs == 0)) - 1
        # Killing thins out the last lengths before a cut, so they are not trusted.
        last = reach if reach >= self.most else mode + (4 * (reach - mode) + 4) // 5
        first = (mode + last) // 2
        slope = (costs[last] - costs[first]) / (last - first) if last > first else 0.0
        room = _GROWTH * max(reach, float(self.reach(budget))) + 8 - last
        least = max(budget - costs[last], 1) / room
        steps = np.maximum(np.append(0.0, self.steps[last:]), max(slope, least))
        head = np.concatenate([costs[: last + 1], costs[last] + np.cumsum(steps[1:])])
        return replace(self, head=head, slope=float(steps[-1]))


@dataclass(frozen=True)
class Region:
    network: Network
    costs: list[Cost]
    budget: float
    # The walk stops when the sum over `targets` reaches `level`.
    targets: Sequence[int] = ()
    level: float = math.inf
    # The independent parts of the network are solved one by one, each within the whole budget.
    is_split: bool = False

    @classmethod
    def guess(
        cls,
        network: Network,
        start: Sequence[int],
        targets: Sequence[int] = (),
        level: float = math.inf,
    ) -> Self:
        """Costs for a walk from `start`; the budget is still to be set."""
        speeds = network.speeds[1]
        flows = network.offered(speeds, speeds)
        # A queue that cannot keep up grows at least until it slows its feeders.
        throttles = {r.watch: r.threshold for r in sorted(network.rules, key=lambda r: r.threshold)}
        costs = []
        for at, node in enumerate(network.nodes):
            stock = sum(start[feeder] for feeder in network.influencing([at])) if any(start) else 0
            most = max(network.ceilings[at], start[at])
            most = min(most if at in network.fed else stock, level - 1 if at in targets else most)
            if at in network.saturated:
                costs.append(Cost(np.zeros(node.servers + 2), 1.0, node.servers + 1))
                continue
            backlog = max(start[at], 0 if at in targets else stock // 2)
            load = flows[at] / speeds[at] if speeds[at] else math.inf
            if load >= 1:
                backlog = max(backlog, throttles.get(at, 0))
            costs.append(_queue_cost(node, load, float(flows[at]), backlog, most))
        return cls(network, costs, 0.0, targets, level)

    def with_budget(self, budget: float) -> Self:
        return replace(self, budget=budget)

    def freed(self, lengths: Sequence[int]) -> Self:
        """With no cost up to these lengths, which the network then often has."""
        costs = []
        for cost, length in zip(self.costs, lengths, strict=True):
            more = np.zeros(max(length - int(cost.reach(0.0)), 0))
            costs.append(replace(cost, head=np.concatenate([more, cost.head])))
        return replace(self, costs=costs)

    def box(self, start: Sequence[int], margin: int) -> Self:
        """All lengths up to `margin` beyond the start, and for targets up to the level."""
        return self.cut_at(
            self.level if at in self.targets else first + margin for at, first in enumerate(start)
        )

    def cut_at(self, limits: Iterable[float]) -> Self:
        """All lengths up to these."""
        costs = [
            Cost(np.zeros(1), 1 / LONGEST, min(cost.most, limit))
            for cost, limit in zip(self.costs, limits, strict=True)
        ]
        return replace(self, costs=costs, budget=_BINS * len(costs))

    @property
    def parts(self) -> list["Region"]:
        """Those that are solved."""
        if not self.is_split or len(self.network.parts) == 1:
            return [replace(self, is_split=False)]
        parts = self.network.parts
        return [
            Region(part, [self.costs[at] for at in nodes], self.budget) for nodes, part in parts
        ]

    def cheapest(self, nodes: Sequence[int], total: int) -> float:
        """About the least cost of `total` jobs at `nodes`, if they can hold that many."""
        steps = np.empty(0)
        for cost in (self.costs[node] for node in nodes):
            own = np.diff(cost.at(np.arange(int(min(total, cost.most)) + 1)))
            steps = np.sort(np.concatenate([steps, own]))[:total]
        return float(steps.sum())

    @property
    def common(self) -> list[int]:
        """Lengths that the network often has."""
        return [int(cost.reach(0.0)) for cost in self.costs]

    @property
    def reaches(self) -> list[int]:
        return [int(cost.reach(self.budget)) for cost in self.costs]

    def kernel(self, most_states: float) -> dict[str, Any]:
        tables = zip(self.costs, self.reaches, strict=True)
        return {
            "costs": [cost.at(np.arange(reach + 1)).tolist() for cost, reach in tables],
            "budget": self.budget,
            "most_states": int(most_states),
        }

    def refitted(self, surveys: list[dict[str, Any]]) -> Self:
        """With the costs that a solve on this region has found."""
        costs = []
        for at, cost in enumerate(self.costs):
            profiles = [np.array(survey["profiles"][at]) for survey in surveys]
            joined = np.full(max(map(len, profiles)), -np.inf)
            for profile in (profile for profile in profiles if len(profile)):
                part = joined[: len(profile)]
                np.maximum(part, profile - profile.max(), out=part)
            keep = at in self.network.saturated or not len(joined)
            costs.append(cost if keep else cost.refitted(joined, self.budget))
        return replace(self, costs=costs)

    def cost_of_escapes(self, surveys: list[dict[str, Any]]) -> float:
        """The budget at which, under these costs, as much would escape as in the surveys."""
        budgets = [0.0]
        for escapes in (survey["escapes"] for survey in surveys):
            flows = np.array([flow for _, flow in escapes])
            if np.isfinite(flows).any():
                lengths = np.array([lengths for lengths, _ in escapes]).T
                costs = sum(cost.at(own) for cost, own in zip(self.costs, lengths, strict=True))
                budgets.append(np.logaddexp.reduce(flows + costs) - np.logaddexp.reduce(flows))
        return float(max(budgets))

    def log_size(self) -> float:
        """The logarithm of about how many states the region has."""
        if self.is_split:
            return float(np.logaddexp.reduce([part.log_size() for part in self.parts]))
        edges = (np.arange(_BINS) + 0.5) * self.budget / (_BINS - 0.5)
        counts, log_scale = np.ones(1), 0.0
        for at, cost in enumerate(self.costs):
            lengths = np.diff(cost.reach(edges) + 1, prepend=0)
            counts = np.convolve(counts, lengths)[:_BINS]
            log_scale += math.log(
                counts.sum() / (lengths.sum() if at in self.network.saturated else 1)
            )
            counts /= counts.sum()
        # A sum of several queues below a level is a simplex too.
        sides = [float(self.costs[at].reach(self.budget)) + 1 for at in self.targets]
        if len(sides) > 1:
            others = replace(self, targets=(), costs=list(self._without_targets()))
            simplex = _log_choose(self.level - 1 + len(sides), len(sides))
            return min(log_scale + self._log_phases(), others.log_size() + simplex)
        return log_scale + self._log_phases()

    def _without_targets(self) -> Iterator[Cost]:
        for at, cost in enumerate(self.costs):
            yield replace(cost, most=0) if at in self.targets else cost

    def _log_phases(self) -> float:
        total = 0.0
        for node, cost in zip(self.network.nodes, self.costs, strict=True):
            busy = min(node.servers, max(float(cost.reach(self.budget)), 1))
            total += _log_choose(busy + node.service.phases - 1, busy)
            for each in node.modulations:
                total += _log_choose(each.copies + len(each.switch_rates) - 1, each.copies)
        return total


def _log_choose(total: float, some: float) -> float:
    return math.lgamma(total + 1) - math.lgamma(some + 1) - math.lgamma(total - some + 1)


def _queue_cost(node: Station, load: float, flow: float, backlog: int, most: float) -> Cost:
    """That of a birth-and-death queue, with lengths up to the mode and the `backlog` free."""
    if node.abandon_rate or node.has_infinite_servers:
        return _settling_cost(node, max(flow, 1e-9 * node.service_rate), backlog, most)
    flat = max(node.servers, len(node.speeds))
    if load >= 1:
        slope = _OVERLOADED_SLOPE if most == math.inf else 1 / LONGEST
        return Cost(np.zeros(backlog + flat + 1), slope, most)
    # Far above the servers that are usually busy, a straight line will do.
    busy = load * node.servers
    flat = min(flat, int(busy + 40 * math.sqrt(busy)) + 200 + len(node.speeds))
    efforts = node.effort(np.arange(1, flat + 1)) / node.full_effort
    return _cost_of(np.log(efforts / max(load, 1e-9)) / _clumping(node), backlog, most)


def _settling_cost(node: Station, flow: float, backlog: int, most: float) -> Cost:
    """The rate of leaving grows without end, so the law falls like a Poisson one."""
    slowest = min(filter(None, [node.service_rate, *(rule.service_rate for rule in node.rules)]))
    mode = flow / slowest if node.has_infinite_servers else node.servers + flow / node.abandon_rate
    # Far enough for a cost of some hundreds.
    lengths = np.arange(1, int(min(mode + 40 * math.sqrt(mode) + 200, most + 1, _LONGEST_HEAD)) + 1)
    giving_up = node.abandon_rate * np.maximum(lengths - node.servers, 0)
    usual, least = (
        np.log((rate * node.effort(lengths) + giving_up) / flow) / _clumping(node)
        for rate in (node.service_rate, slowest)
    )
    return replace(_cost_of(usual, backlog, most), steps=least)


def _cost_of(steps: Array, backlog: int, most: float) -> Cost:
    head = np.concatenate([np.zeros(backlog + 1), np.cumsum(np.maximum(steps, 0))])
    return Cost(head, max(float(steps[-1]), 1 / LONGEST), most)


def _clumping(node: Station) -> float:
    """How many times more slowly a tail falls for its batches, in heavy traffic."""
    batches = (source.batch for source in node.sources if source.batch)
    squares = (np.square(each.values) @ each.probabilities / each.mean for each in batches)
    return (1 + float(max(squares, default=1))) / 2
