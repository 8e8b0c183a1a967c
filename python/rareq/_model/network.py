"""The network of a job, and the checks that need no question."""

from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from rareq._errors import Location
from rareq._graphs import cycle, reachable
from rareq._model import limits
from rareq._model.arrivals import OnOff, Process
from rareq._model.base import (
    Length,
    Model,
    Name,
    Positive,
    empty_list,
    listing,
    refuse,
    show,
    suggest,
)
from rareq._model.flow import Flow
from rareq._model.node import Node
from rareq._model.units import PositiveSize


class Pool(Model):
    """A memory that several nodes share."""

    name: Name
    nodes: list[Name] = Field(min_length=1, max_length=limits.NODES)
    buffer: PositiveSize | None = Field(None, description="The greatest sum of their backlogs.")
    capacity: Length | None = Field(None, description="The greatest sum of their lengths.")
    alpha: Annotated[Positive, Field(ge=1e-6, le=1e6)] | None = Field(
        None, description="A node takes a job only while it holds less than alpha × what is free."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.buffer is not None and self.capacity is not None:
            refuse(("capacity",), "conflict", "give buffer or capacity, not both")
        return self


def require_name(what: str, name: str, names: Collection[str], location: Location) -> None:
    """`what` is "node", "flow" or "pool"."""
    if name not in names:
        detail = f"no {what} is named {show(name)}; "
        detail += suggest(name, names) if names else f"the network has no {what}s"
        refuse(location, "unknown_node" if what == "node" else "unknown_name", detail)


def _index(field: str, parts: Sequence[Node | Flow | Pool]) -> dict[str, int]:
    index: dict[str, int] = {}
    for at, part in enumerate(parts):
        if index.setdefault(part.name, at) != at:
            detail = f"two {field} are named {show(part.name)}; names must be unique"
            refuse((field, at, "name"), "duplicate_name", detail)
    return index


class Network(Model):
    """An open network: jobs arrive from outside, and each can leave."""

    nodes: list[Node] = Field(min_length=1, max_length=limits.NODES)
    flows: list[Flow] = Field(default_factory=empty_list, max_length=limits.FLOWS)
    pools: list[Pool] = Field(default_factory=empty_list, max_length=limits.NODES)
    load_factor: Positive = Field(1.0, ge=1e-12, le=1e12, description="Scales every arrival rate.")

    def processes(self) -> Iterator[tuple[Location, Process]]:
        """Every `arrivals` of a node or a flow, with its place."""
        for field in ("nodes", "flows"):
            for at, part in enumerate(getattr(self, field)):
                if part.arrivals:
                    yield (field, at, "arrivals"), part.arrivals

    @model_validator(mode="after")
    def _check(self) -> Self:
        index = _index("nodes", self.nodes)
        _index("flows", self.flows)
        _index("pools", self.pools)
        self._check_nodes(index)
        self._check_flows(index, self._check_pools(index))
        if not any(node.is_link for node in self.nodes):
            self.require_arrivals(())
        self._check_load_factor()
        self._check_exits(index)
        self._check_blocking(index)
        return self

    def require_arrivals(self, place: Location) -> None:
        """A network of links may be without, until it is asked a question."""
        are_silent = all(flow.is_silent for flow in self.flows)
        if are_silent and not any(node.has_arrivals for node in self.nodes):
            advice = "give a node a positive arrival_rate, or arrivals"
            if any(node.is_link for node in self.nodes):
                advice = "add flows, each with a path, a rate and a size"
            refuse((*place, "nodes"), "no_arrivals", f"the network has no arrivals; {advice}")

    def _check_nodes(self, index: dict[str, int]) -> None:
        for at, node in enumerate(self.nodes):
            for destination in node.routes:
                where = ("nodes", at, "routes", destination)
                require_name("node", destination, index, where)
                if self.nodes[index[destination]].is_link:
                    detail = (
                        f"jobs that follow routes have no size, so they cannot enter the link "
                        f"{show(destination)}; send a flow with a size along this path"
                    )
                    refuse(where, "conflict", detail)
            for place, rule in node.rules():
                require_name("node", rule.watch, index, ("nodes", at, *place, "watch"))
            for place, pause in node.pauses():
                require_name("node", pause.watch, index, ("nodes", at, *place, "watch"))
                if pause.watch == node.name:
                    detail = f"{show(node.name)} would pause itself for ever; watch another node"
                    refuse(("nodes", at, *place, "watch"), "deadlock", detail)

    def _check_pools(self, index: dict[str, int]) -> dict[str, Pool]:
        """The pool of each node that has one."""
        pools: dict[str, Pool] = {}
        for at, pool in enumerate(self.pools):
            for place, name in enumerate(pool.nodes):
                where = ("pools", at, "nodes", place)
                require_name("node", name, index, where)
                node = self.nodes[index[name]]
                if name in pools:
                    detail = f"{show(name)} is already in the pool {show(pools[name].name)}"
                    refuse(where, "conflict", f"{detail}; a node can be in one pool, once")
                if pool.buffer is not None and not node.is_link:
                    detail = f"{show(name)} is a server, so its pool counts jobs; give a capacity"
                    refuse(("pools", at, "buffer"), "conflict", detail)
                if node.when_full == "block":
                    detail = f"{show(name)} blocks when full, but a pool loses what does not fit"
                    refuse(where, "conflict", detail)
                pools[name] = pool
        return pools

    def _check_flows(self, index: dict[str, int], pools: dict[str, Pool]) -> None:
        for at, flow in enumerate(self.flows):
            sizes = flow.sizes()
            for hop, name in enumerate(flow.path):
                require_name("node", name, index, ("flows", at, "path", hop))
                node = self.nodes[index[name]]
                if node.quanta and flow.priority >= len(node.quanta):
                    detail = (
                        f"{show(flow.name)} has priority {flow.priority}, but the quanta of "
                        f"{show(name)} end at priority {len(node.quanta) - 1}"
                    )
                    refuse(("nodes", index[name], "quanta"), "wrong_shape", detail)
                if not node.is_link:
                    continue
                if sizes is None:
                    detail = f"{show(flow.name)} crosses the link {show(name)}, so it needs a size"
                    refuse(("flows", at, "size"), "missing_field", detail)
                memories: list[Node | Pool] = [node, pools[name]] if name in pools else [node]
                for memory in memories:
                    if memory.buffer is not None and sizes.values[-1] > memory.buffer:
                        detail = (
                            f"a packet of size {sizes.values[-1]:g} is larger than the buffer of "
                            f"{show(memory.name)}, {show(memory.buffer)}, and would always be lost"
                        )
                        refuse(("flows", at, "size"), "out_of_range", detail)

    def _check_load_factor(self) -> None:
        for place, process in self.processes():
            if isinstance(process, OnOff) and process.scaled(self.load_factor).mean_off <= 0:
                detail = (
                    f"this source is on {process.share_on:.3g} of the time, so load_factor must be "
                    f"below {1 / process.share_on:.4g}; got {self.load_factor:g}"
                )
                refuse(place, "out_of_range", detail)

    def _check_exits(self, index: dict[str, int]) -> None:
        feeders: list[list[int]] = [[] for _ in self.nodes]
        for at, node in enumerate(self.nodes):
            for destination, probability in node.routes.items():
                if probability > 0:
                    feeders[index[destination]].append(at)
        exits = [at for at, node in enumerate(self.nodes) if node.exit_probability > 0]
        trapped = sorted(set(range(len(self.nodes))) - reachable(feeders, exits))
        if trapped:
            names = listing(self.nodes[at].name for at in trapped)
            detail = (
                f"no job can leave the network from {names}; "
                "let the routes of one of them add up to less than 1"
            )
            refuse(("nodes", trapped[0], "routes"), "no_exit", detail)

    def _check_blocking(self, index: dict[str, int]) -> None:
        """Full nodes that wait for each other in a circle never move again."""
        stuck = {node.name for node in self.nodes if _can_stay_full(node)}
        if not stuck:
            return
        hops = [(n.name, to) for n in self.nodes for to, share in n.routes.items() if share]
        hops += [hop for flow in self.flows for hop in pairwise(flow.path)]
        waits: list[set[int]] = [set() for _ in self.nodes]
        for source, destination in hops:
            if source != destination and {source, destination} <= stuck:
                waits[index[source]].add(index[destination])
        if circle := cycle(waits):
            detail = (
                f"blocking can deadlock: {listing(self.nodes[at].name for at in circle)} can be "
                'full and wait for each other for ever; let one of them lose jobs ("when_full": '
                '"lose"), or remove its capacity'
            )
            refuse(("nodes", circle[0], "when_full"), "deadlock", detail)


def _can_stay_full(node: Node) -> bool:
    """It blocks, and no waiting job makes room by giving up."""
    if node.when_full != "block" or node.capacity is None:
        return False
    return not node.abandon_rate or node.servers == "infinite" or node.capacity <= node.servers
