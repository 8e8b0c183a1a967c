"""Each node's load in any model, from the mean rates alone.

Traffic is a fluid here. An overloaded node passes on what it can serve, taking the same share
of every flow, so that the nodes behind it see less. A node with a limit also loses some traffic
by chance; how much depends on the bursts, so the loads come with and without that loss.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from rareq._arrays import Array
from rareq._compiled.network import Network, Pool
from rareq._model.node import Node

# A load this close to 1 is 1, written in decimals.
CRITICAL = 1 - 1e-12
# Shares settle in a round per overloaded hop; on a cycle they swing, and later rounds are damped.
_MOST_ROUNDS = 300
_PLAIN_ROUNDS = 30
_SETTLED = 1e-13


class Fluid:
    """A *visit* is one hop of one flow. Arrays over visits hold the flows one after another."""

    def __init__(self, network: Network) -> None:
        self.network = network
        flows = list(network.flows.values())
        hops = np.array([len(flow.path) for flow in flows], dtype=np.intp)
        self.nodes = np.array([at for flow in flows for at in flow.path], dtype=np.intp)
        self._firsts = np.repeat(np.cumsum(hops) - hops, hops)
        self._rates = np.repeat([flow.mean_rate for flow in flows], hops)
        self.priorities = np.repeat([flow.priority for flow in flows], hops)
        # The node before each visit; −1 at a flow's first.
        is_first = self._firsts == np.arange(len(self.nodes))
        self.feeders = np.where(is_first, -1, np.roll(self.nodes, 1))
        self._is_link = np.array([node.is_link for node in network.nodes])
        sizes = np.repeat([flow.sizes.mean if flow.sizes else 0.0 for flow in flows], hops)
        # What a job brings to a node: its size at a link, and 1 at a server.
        self._amounts = np.where(self._is_link[self.nodes], sizes, 1.0)
        self.speeds = np.array([_speeds(network, at) for at in range(network.size)]).T

    def work(self, shares: Array, factor: float = 1.0) -> tuple[Array, Array]:
        """What each visit brings per time, and the routed jobs that each node gets, when the
        nodes pass on these `shares` and all arrival rates are multiplied by `factor`."""
        network = self.network
        lost = np.log(np.maximum(shares, 1e-300))[self.nodes]
        before = np.cumsum(lost) - lost
        visits = factor * self._rates * self._amounts * np.exp(before - before[self._firsts])
        routed = network.routed_throughputs
        if any(network.routes) and (shares < 1).any():
            passing = np.eye(network.size) - network.routing.T * shares
            routed = np.maximum(np.linalg.solve(passing, network.arrival_rates), 0) * (routed > 0)
        return visits, factor * routed

    def loads(self, shares: Array, factor: float = 1.0, *, slowed: bool = False) -> Array:
        """Work over the speed of a long queue: its greatest, or its least if `slowed`."""
        visits, routed = self.work(shares, factor)
        brought = routed + np.bincount(self.nodes, visits, self.network.size)
        speeds = self.speeds[0 if slowed else 1]
        stopped = np.where(brought > 0, math.inf, 0.0)
        loads: Array = np.divide(brought, speeds, out=stopped, where=speeds > 0)
        return loads

    @cached_property
    def offered(self) -> Array:
        """The loads if nothing were lost."""
        return self.loads(np.ones(self.network.size))

    def most_shares(self, factor: float = 1.0) -> Array:
        """What each node passes on if only overload holds traffic back."""
        is_shut = self.places == 0
        return self._settle(lambda loads: np.where(is_shut, 0, 1 / np.maximum(loads, 1)), factor)

    def lossy_shares(self, factor: float = 1.0) -> Array:
        """What each node passes on if it loses as much as an M/M/1 queue with its places."""

        def share(loads: Array) -> Array:
            # (1 − ρ^K) / (1 − ρ^(K+1)) is the same for ρ and 1 / ρ, but for a factor of ρ.
            logs = -np.clip(np.abs(np.log(np.maximum(loads, 1e-300))), 1e-13, 700)
            kept = np.expm1(self.places * logs) / np.expm1((self.places + 1) * logs)
            shares: Array = kept / np.maximum(loads, 1)
            return shares

        return self._settle(share, factor)

    @cached_property
    def places(self) -> Array:
        """About how many jobs each node has room for, one server's included; infinity for any."""
        network = self.network
        largest = np.zeros(network.size)
        np.maximum.at(largest, self.nodes, self._amounts)
        places = np.full(network.size, math.inf)
        memories: list[tuple[Node | Pool, tuple[int, ...]]] = [(p, p.nodes) for p in network.pools]
        memories += [(node, (at,)) for at, node in enumerate(network.nodes)]
        for memory, nodes in memories:
            for at in nodes:
                if memory.capacity is not None:
                    spare = max(memory.capacity - network.servers[at] + 1, min(memory.capacity, 1))
                    places[at] = min(places[at], spare)
                if memory.buffer is not None:
                    places[at] = min(places[at], memory.buffer / (largest[at] or 1))
        for at, node in enumerate(network.nodes):
            if node.abandon_rate:
                places[at] = min(places[at], 1 + self.speeds[1, at] / node.abandon_rate)
        return places

    def _settle(self, share: Callable[[Array], Array], factor: float) -> Array:
        shares = np.ones(self.network.size)
        for done in range(_MOST_ROUNDS):
            better = share(self.loads(shares, factor))
            if np.abs(better - shares).max() <= _SETTLED:
                break
            shares = better if done < _PLAIN_ROUNDS else (better + shares) / 2
        return shares


def _speeds(network: Network, at: int) -> tuple[float, float]:
    """The least and the most that a very long queue sends per time, pauses aside."""
    node = network.nodes[at]
    up = 1.0
    if breakdown := node.breakdown:
        up = breakdown.repair_rate / (breakdown.repair_rate + breakdown.failure_rate)
    if node.bandwidth:
        return up * node.bandwidth, up * node.bandwidth
    if node.servers == "infinite":
        return math.inf, math.inf
    certain: list[float] = []
    possible: list[float] = []
    for _, rule in node.rules():
        is_on = rule.threshold == 0 or (rule.watch == node.name and node.capacity is None)
        (certain if is_on else possible).append(float(rule.service_rate))
    usual = min(certain, default=float(network.service_rates[at]))
    fastest = usual if certain else max([usual, *possible])
    scale = up * (node.speeds[-1] if node.speeds else node.servers)
    return scale * min([usual, *possible]), scale * fastest
