"""A job with its names resolved: what theory, methods and the kernel work on."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from rareq import _core
from rareq._arrays import Array
from rareq._graphs import reachable
from rareq._model.job import Job
from rareq._model.network import Network, Node
from rareq._model.question import Stability
from rareq._model.traffic import Exponential, exit_rates

LONG_RUN_KINDS = frozenset({"tail", "loss", "time_between_overflows", "mean_sojourn"})
_EXPONENTIAL = Exponential.model_construct(kind="exponential")


@dataclass(frozen=True)
class Rule:
    """`node` serves at `service_rate` from when `watch` holds `threshold` jobs until it
    has fallen to `resume`, which is `threshold` − 1 without hysteresis."""

    node: int
    watch: int
    threshold: int
    resume: int
    service_rate: float

    @property
    def has_memory(self) -> bool:
        return self.resume < self.threshold - 1


class Problem:
    """One question about one network, with nodes as indices in the job's order.

    The job must be neither a sweep nor a search. Fields that its question lacks take
    neutral values: no targets, level 0, an empty start.
    """

    def __init__(self, job: Job) -> None:
        question, nodes = job.question, job.network.nodes
        self.job = job
        self.nodes = nodes
        self.size = len(nodes)
        self.names = tuple(node.name for node in nodes)
        self.index = {name: at for at, name in enumerate(self.names)}
        self.service_rates = np.array([node.service_rate for node in nodes], dtype=np.float64)
        self.servers = tuple(node.servers for node in nodes)
        self.capacities = tuple(node.capacity for node in nodes)
        self.exits = np.array([node.exit_probability for node in nodes], dtype=np.float64)

        self.seed = job.seed or 0
        self.kind: str = question.kind
        self.targets = tuple(self.index[name] for name in getattr(question, "nodes", ()))
        self.level: int = getattr(question, "level", 0)
        self.until: str = getattr(question, "until", "network_empty")
        self.per: str = getattr(question, "per", "visit")
        self.horizon: float = getattr(question, "horizon", math.inf)
        start = getattr(question, "start", None)
        self.stationary_start = start == "stationary"
        lengths = start if isinstance(start, dict) else {}
        self.start: tuple[int, ...] = tuple(lengths.get(name, 0) for name in self.names)

    @classmethod
    def of_network(cls, network: Network) -> Self:
        """A network with no question, for its rates, routes and loads."""
        question = Stability.model_construct(kind="stability")
        return cls(Job.model_construct(network=network, question=question))

    @property
    def starts_empty(self) -> bool:
        return not self.stationary_start and not any(self.start)

    @property
    def needs_steady_state(self) -> bool:
        return self.kind in LONG_RUN_KINDS or self.stationary_start

    @property
    def goal(self) -> dict[str, Any]:
        """The kernel's `Goal`."""
        return {"targets": list(self.targets), "level": self.level, "until": self.until}

    @cached_property
    def arrival_rates(self) -> Array:
        """Mean outside arrival rates, the load factor included."""
        sources = (node["arrivals"] for node in self.kernel_nodes)
        return np.array([np.dot(source["rates"], source["stationary"]) for source in sources])

    @cached_property
    def routing(self) -> Array:
        """Routing probabilities, from row to column; with `exits`, each row adds up to 1."""
        routing = np.zeros((self.size, self.size))
        for at, node in enumerate(self.nodes):
            for destination, probability in self._routes(node):
                routing[at, destination] = probability
        return routing

    @cached_property
    def throughputs(self) -> Array:
        """The solution of the traffic equations, as if no job were lost."""
        flows = np.linalg.solve(np.eye(self.size) - self.routing.T, self.arrival_rates)
        fed = self.downstream(np.flatnonzero(self.arrival_rates).tolist())
        return np.where([at in fed for at in range(self.size)], flows, 0.0)

    @cached_property
    def loads(self) -> Array:
        """Throughput over full service capacity, as if no job were lost and no rule on."""
        loads: Array = self.throughputs / (self.service_rates * np.array(self.servers))
        return loads

    @cached_property
    def rules(self) -> tuple[Rule, ...]:
        rules = []
        for at, node in enumerate(self.nodes):
            for _, rule in node.rules():
                threshold = rule.threshold_at(self.level)
                resume = threshold - 1 if rule.resume_threshold is None else rule.resume_threshold
                rules.append(Rule(at, self.index[rule.watch], threshold, resume, rule.service_rate))
        return tuple(rules)

    @cached_property
    def is_exponential(self) -> bool:
        """Arrivals are Poisson and service times exponential."""
        return all(
            len(node["arrivals"]["rates"]) == len(node["service"]["initial"]) == 1
            for node in self.kernel_nodes
        )

    @property
    def is_product_form(self) -> bool:
        """A Jackson network, perhaps with several servers at a node; it may be unstable."""
        unlimited = all(capacity is None for capacity in self.capacities)
        return self.is_exponential and unlimited and not self.rules

    def downstream(self, sources: list[int]) -> set[int]:
        """The nodes that jobs at `sources` can reach, these included."""
        return reachable([[to for to, _ in self._routes(node)] for node in self.nodes], sources)

    def upstream(self, sinks: list[int]) -> set[int]:
        """The nodes whose jobs can reach `sinks`, these included."""
        return reachable([np.flatnonzero(column).tolist() for column in self.routing.T], sinks)

    @cached_property
    def chain(self) -> _core.Chain:
        return _core.Chain(self.kernel_nodes)

    @cached_property
    def kernel_nodes(self) -> list[dict[str, Any]]:
        """The nodes as the kernel's `chain::Node` reads them."""
        rules: list[list[dict[str, Any]]] = [[] for _ in self.nodes]
        for rule in self.rules:
            rules[rule.node].append(vars(rule))
        return [
            {
                "arrivals": _arrivals(node, self.job.network.load_factor),
                "service": _service(node),
                "service_rate": node.service_rate,
                "servers": node.servers,
                "capacity": node.capacity,
                "routes": self._routes(node),
                "exit": node.exit_probability,
                "rules": own_rules,
            }
            for node, own_rules in zip(self.nodes, rules, strict=True)
        ]

    def _routes(self, node: Node) -> list[tuple[int, float]]:
        """In the order of the nodes, so that the order of an object's keys changes no digit."""
        total = 1.0 if node.exit_probability else math.fsum(node.routes.values())
        return sorted((self.index[to], share / total) for to, share in node.routes.items() if share)


def _arrivals(node: Node, load_factor: float) -> dict[str, Any]:
    """The phases are put in the order of their rates, so that a higher one is a busier one."""
    source = node.arrivals
    if source is None:
        rates = [load_factor * node.arrival_rate]
        return {"rates": rates, "switch_rates": [[0.0]], "stationary": [1.0]}
    order = np.argsort(source.rates, kind="stable")
    return {
        "rates": [load_factor * source.rates[phase] for phase in order],
        "switch_rates": np.array(source.switch_rates)[np.ix_(order, order)].tolist(),
        "stationary": source.stationary()[order].tolist(),
    }


def _service(node: Node) -> dict[str, Any]:
    initial, generator = (node.service or _EXPONENTIAL).phases()
    return {
        "initial": initial.tolist(),
        "switch_rates": (generator - np.diag(np.diag(generator))).tolist(),
        "exit_rates": exit_rates(generator).tolist(),
    }
