"""A short, typed way to write a job: build a `Network`, then ask it a question."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self, Unpack

from rareq._builder.keywords import (
    Amount,
    Cycle,
    Delayed,
    FixedTarget,
    FlowFields,
    LinkFields,
    Measure,
    NodeFields,
    Nodes,
    PoolFields,
    Quantile,
    Searching,
    Settings,
    Target,
    Timed,
)
from rareq._errors import InvalidJob
from rareq._model.base import show, suggest
from rareq._model.faults import parse
from rareq._model.job import Job
from rareq._model.question import Cause, Per


class Network(dict[str, Any]):
    """The `network` of a job document, as a dict with methods that fill it in.

    Each question returns a checked `Job`, for `rareq.run` or a `Client`; bad input raises
    `InvalidJob` there.

        net = Network().add_node("port", service_rate=1, arrival_rate=0.8)
        rareq.run(net.size_buffer("port", measure="loss", at_most=1e-9))
    """

    def add_node(self, name: str, *, service_rate: Amount, **fields: Unpack[NodeFields]) -> Self:
        self.setdefault("nodes", []).append({"name": name, "service_rate": service_rate, **fields})
        return self

    def add_link(self, name: str, *, bandwidth: Amount, **fields: Unpack[LinkFields]) -> Self:
        self.setdefault("nodes", []).append({"name": name, "bandwidth": bandwidth, **fields})
        return self

    def add_flow(self, name: str, path: Nodes, **fields: Unpack[FlowFields]) -> Self:
        self.setdefault("flows", []).append({"name": name, "path": _names(path), **fields})
        return self

    def add_pool(self, name: str, nodes: Nodes, **fields: Unpack[PoolFields]) -> Self:
        self.setdefault("pools", []).append({"name": name, "nodes": _names(nodes), **fields})
        return self

    def add_pause(
        self, name: str, *, watch: str, xoff: Amount, xon: Amount, delay: Amount | None = None
    ) -> Self:
        """Pause the link `name` from when the backlog of `watch` reaches `xoff` until `xon`."""
        return self._add_rule(name, "pause", _given(watch=watch, xoff=xoff, xon=xon, delay=delay))

    def add_route(self, source: str, destination: str, probability: float = 1.0) -> Self:
        node = self.node(source)
        node["routes"] = {**node.get("routes", {}), destination: probability}
        return self

    def add_slowdown(
        self,
        name: str,
        *,
        watch: str,
        service_rate: Amount,
        threshold: int | None = None,
        threshold_fraction: float | None = None,
        resume_threshold: int | None = None,
    ) -> Self:
        """Let `name` serve at `service_rate` while `watch` holds at least `threshold` jobs."""
        rule = _given(
            watch=watch,
            threshold=threshold,
            threshold_fraction=threshold_fraction,
            resume_threshold=resume_threshold,
            service_rate=service_rate,
        )
        return self._add_rule(name, "slowdown", rule)

    def _add_rule(self, name: str, field: str, rule: dict[str, Any]) -> Self:
        node = self.node(name)
        earlier = node.get(field) or []
        rules = [earlier, rule] if isinstance(earlier, Mapping) else [*earlier, rule]
        node[field] = rules if earlier else rule
        return self

    def node(self, name: str) -> dict[str, Any]:
        """The fields of a node, to read or change."""
        nodes: dict[str, dict[str, Any]] = {each["name"]: each for each in self.get("nodes", [])}
        if name not in nodes:
            detail = f"no node is named {show(name)}; {suggest(name, nodes)}"
            raise InvalidJob.at(("network", "nodes"), "unknown_node", detail)
        return nodes[name]

    def overflow(self, nodes: Nodes, *, level: int, **more: Unpack[Cycle]) -> Job:
        """The probability that the sum of `nodes` reaches `level` before `until` happens."""
        return self._ask("overflow", more, nodes=nodes, level=level)

    def overflow_within(
        self, nodes: Nodes, *, level: int, horizon: Amount, **more: Unpack[Timed]
    ) -> Job:
        """The probability that the sum reaches `level` by time `horizon`."""
        return self._ask("overflow_within", more, nodes=nodes, level=level, horizon=horizon)

    def time_to_overflow(self, nodes: Nodes, *, level: int, **more: Unpack[Timed]) -> Job:
        """The mean time until the sum first reaches `level`."""
        return self._ask("time_to_overflow", more, nodes=nodes, level=level)

    def tail(
        self,
        nodes: Nodes,
        *,
        level: int | None = None,
        backlog: Amount | None = None,
        **more: Unpack[Settings],
    ) -> Job:
        """The long-run share of time with the sum at or above `level`, or `backlog`."""
        return self._ask("tail", more, nodes=nodes, level=level, backlog=backlog)

    def loss(
        self,
        nodes: Nodes | None = None,
        *,
        flows: Nodes | None = None,
        per: Per = "visit",
        cause: Cause | None = None,
        **more: Unpack[Settings],
    ) -> Job:
        """Long-run losses at `nodes`, or of the packets of `flows` anywhere."""
        return self._ask("loss", more, nodes=nodes, flows=flows, per=per, cause=cause)

    def delay(self, nodes: Nodes | None = None, *, exceeds: Amount, **more: Unpack[Delayed]) -> Job:
        """The share of jobs that take longer than `exceeds`: at a node, of `flows`, or of all."""
        return self._ask("delay", more, nodes=nodes, exceeds=exceeds)

    def delay_quantile(
        self, nodes: Nodes | None = None, *, at_most: float, **more: Unpack[Quantile]
    ) -> Job:
        """The least time that is exceeded with a probability of at most `at_most`."""
        return self._ask("delay_quantile", more, nodes=nodes, at_most=at_most)

    def paused(self, nodes: Nodes, **more: Unpack[Settings]) -> Job:
        """The long-run share of time that one node is paused, or stopped by a rule."""
        return self._ask("paused", more, nodes=nodes)

    def time_between_overflows(self, nodes: Nodes, *, level: int, **more: Unpack[Settings]) -> Job:
        """The long-run mean time between steps of the sum up to `level`."""
        return self._ask("time_between_overflows", more, nodes=nodes, level=level)

    def mean_sojourn(self, **more: Unpack[Settings]) -> Job:
        """The mean time that an admitted job spends in the network."""
        return self._ask("mean_sojourn", more)

    def stability(self, **more: Unpack[Settings]) -> Job:
        """The factor by which all arrival rates can grow before the network is unstable."""
        return self._ask("stability", more)

    def decay(self, nodes: Nodes, *, level: int, **more: Unpack[Cycle]) -> Job:
        """The decay rate of the overflow probability, and the most likely path to overflow."""
        return self._ask("decay", more, nodes=nodes, level=level)

    def size_buffer(
        self,
        nodes: Nodes,
        *,
        measure: Measure,
        at_most: float,
        pool: str | None = None,
        **more: Unpack[Target],
    ) -> Job:
        """The smallest capacity, buffer or `pool` (for loss), or level, that meets `at_most`."""
        target = {"measure": measure, "at_most": at_most}
        return self._ask("size_buffer", more, nodes=nodes, pool=pool, **target)

    def size_servers(
        self,
        nodes: Nodes,
        *,
        measure: Measure | Literal["delay"],
        at_most: float,
        **more: Unpack[FixedTarget],
    ) -> Job:
        """The fewest servers at one node that meet `at_most`."""
        return self._ask("size_servers", more, nodes=nodes, measure=measure, at_most=at_most)

    def max_load(
        self,
        nodes: Nodes | None = None,
        *,
        measure: Measure | Literal["delay"],
        at_most: float,
        **more: Unpack[FixedTarget],
    ) -> Job:
        """The largest load factor that meets `at_most`."""
        return self._ask("max_load", more, nodes=nodes, measure=measure, at_most=at_most)

    def report(
        self,
        *,
        at_most: float,
        nodes: Nodes | None = None,
        flows: Nodes | None = None,
        **more: Unpack[Settings],
    ) -> Job:
        """Each node's load, needed buffer and loss; and the loss and delay of `flows`, or "all"."""
        return self._ask("report", more, at_most=at_most, nodes=nodes, flows=flows)

    def tune_threshold(
        self,
        node: str,
        nodes: Nodes,
        *,
        level: int,
        overflow_cost: float,
        delay_cost: float,
        **more: Unpack[Searching],
    ) -> Job:
        """The slowdown threshold of `node` that best trades overflow of `nodes` against delay."""
        costs = {"overflow_cost": overflow_cost, "delay_cost": delay_cost}
        return self._ask("tune_threshold", more, node=node, nodes=nodes, level=level, **costs)

    def _ask(self, kind: str, more: Mapping[str, Any], **fields: Any) -> Job:
        asked = FixedTarget.__optional_keys__ - Settings.__optional_keys__
        question = _given(**fields, **{key: more[key] for key in more if key in asked})
        for field in question.keys() & {"nodes", "flows"}:
            if (kind, field, question[field]) != ("report", "flows", "all"):
                question[field] = _names(question[field])
        settings = {key: more[key] for key in more if key not in asked}
        return parse(Job, {"network": self, "question": {"kind": kind, **question}, **settings})


def _names(given: Nodes) -> Sequence[str]:
    return [given] if isinstance(given, str) else given


def _given(**fields: Any) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}
