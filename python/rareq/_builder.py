"""A short, typed way to write a job: build a `Network`, then ask it a question."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self, TypedDict, Unpack

from rareq._errors import InvalidJob
from rareq._model.base import show, suggest
from rareq._model.faults import parse
from rareq._model.job import Job, MethodName
from rareq._model.question import Per, Until

Nodes = str | Sequence[str]
Start = Mapping[str, int] | Literal["stationary"]
Measure = Literal["loss", "overflow", "tail"]


class NodeFields(TypedDict, total=False):
    arrival_rate: float
    arrivals: Mapping[str, Any]
    service: Mapping[str, Any]
    servers: int
    capacity: int | None
    routes: Mapping[str, float]


class Stop(TypedDict, total=False):
    relative_error: float
    runs: int
    max_seconds: float


class Search(TypedDict, total=False):
    min: float
    max: float


class Axis(TypedDict):
    path: Sequence[str | int]
    values: Sequence[Any]


class Settings(TypedDict, total=False):
    """The fields of a job beside its network and question."""

    method: MethodName | Mapping[str, Any]
    stop: Stop
    confidence: float
    seed: int
    explain: bool
    sweep: Sequence[Axis]
    metadata: Any


class Timed(Settings, total=False):
    start: Start


class Cycle(Timed, total=False):
    until: Until


class Searching(Cycle, total=False):
    search: Search


class Target(Searching, total=False):
    per: Per


class Network(dict[str, Any]):
    """The `network` of a job document, as a dict with methods that fill it in.

    Each question returns a checked `Job`, for `rareq.run` or a `Client`; bad input raises
    `InvalidJob` there.

        net = Network().add_node("port", service_rate=1, arrival_rate=0.8)
        rareq.run(net.size_buffer("port", measure="loss", at_most=1e-9))
    """

    def add_node(self, name: str, *, service_rate: float, **fields: Unpack[NodeFields]) -> Self:
        self.setdefault("nodes", []).append({"name": name, "service_rate": service_rate, **fields})
        return self

    def add_route(self, source: str, destination: str, probability: float = 1.0) -> Self:
        node = self.node(source)
        node["routes"] = {**node.get("routes", {}), destination: probability}
        return self

    def add_slowdown(
        self,
        name: str,
        *,
        watch: str,
        service_rate: float,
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
        node = self.node(name)
        earlier = node.get("slowdown") or []
        rules = [earlier, rule] if isinstance(earlier, Mapping) else [*earlier, rule]
        node["slowdown"] = rules if earlier else rule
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
        self, nodes: Nodes, *, level: int, horizon: float, **more: Unpack[Timed]
    ) -> Job:
        """The probability that the sum reaches `level` by time `horizon`."""
        return self._ask("overflow_within", more, nodes=nodes, level=level, horizon=horizon)

    def tail(self, nodes: Nodes, *, level: int, **more: Unpack[Settings]) -> Job:
        """The long-run share of time with the sum at or above `level`."""
        return self._ask("tail", more, nodes=nodes, level=level)

    def loss(self, nodes: Nodes, *, per: Per = "visit", **more: Unpack[Settings]) -> Job:
        """Long-run losses at `nodes`, per attempt to enter them or per outside arrival."""
        return self._ask("loss", more, nodes=nodes, per=per)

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
        self, nodes: Nodes, *, measure: Measure, at_most: float, **more: Unpack[Target]
    ) -> Job:
        """The smallest capacity (for loss) or level that meets `at_most`."""
        return self._ask("size_buffer", more, nodes=nodes, measure=measure, at_most=at_most)

    def max_load(
        self,
        nodes: Nodes,
        *,
        measure: Measure,
        at_most: float,
        level: int | None = None,
        **more: Unpack[Target],
    ) -> Job:
        """The largest load factor that meets `at_most`."""
        fields = _given(nodes=nodes, measure=measure, at_most=at_most, level=level)
        return self._ask("max_load", more, **fields)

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

    def _ask(self, kind: str, more: Mapping[str, Any], **question: Any) -> Job:
        if isinstance(question.get("nodes"), str):
            question["nodes"] = [question["nodes"]]
        job: dict[str, Any] = {"network": self, "question": {"kind": kind, **question}}
        asked = Target.__optional_keys__ - Settings.__optional_keys__
        for field, value in more.items():
            (job["question"] if field in asked else job)[field] = value
        return parse(Job, job)


def _given(**fields: Any) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}
