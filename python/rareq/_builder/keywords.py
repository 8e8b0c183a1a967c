"""The keyword arguments of the builder's methods, for editors and type checkers."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NotRequired, TypedDict

from rareq._model.job import MethodName
from rareq._model.question import Cause, Part, Per, Until

Nodes = str | Sequence[str]
# A bare number, or text with a unit, such as "100 Gb/s".
Amount = float | str
Start = Mapping[str, int] | Literal["stationary", "steady_state"]
Measure = Literal["loss", "overflow", "tail"]


class QueueFields(TypedDict, total=False):
    """What servers and links both have."""

    capacity: int | None
    discipline: Literal["fifo", "priority", "drr"]
    quanta: Sequence[Amount]
    delay: Amount
    breakdown: Mapping[str, Amount]


class NodeFields(QueueFields, total=False):
    arrival_rate: Amount
    arrivals: Mapping[str, Any]
    batch: Mapping[str, Any]
    service: Mapping[str, Any]
    servers: int | Literal["infinite"]
    speeds: Sequence[float]
    when_full: Literal["lose", "block"]
    abandon_rate: Amount
    routes: Mapping[str, float]


class LinkFields(QueueFields, total=False):
    buffer: Amount | None
    ends: Sequence[str]


class FlowFields(TypedDict, total=False):
    arrival_rate: Amount
    rate: Amount
    arrivals: Mapping[str, Any]
    count: int
    size: Amount | Mapping[str, Any]
    priority: int
    batch: Mapping[str, Any]


class PoolFields(TypedDict, total=False):
    buffer: Amount
    capacity: int
    alpha: float


class Stop(TypedDict, total=False):
    relative_error: float
    runs: int
    max_seconds: float


class Search(TypedDict, total=False):
    min: Amount
    max: Amount


class Axis(TypedDict):
    path: Sequence[str | int]
    values: Sequence[Any]
    labels: NotRequired[Sequence[str]]


class Settings(TypedDict, total=False):
    """The fields of a job beside its network and question."""

    method: MethodName | Mapping[str, Any]
    stop: Stop
    confidence: float
    seed: int
    explain: bool
    sensitivity: bool
    sweep: Sequence[Axis]
    metadata: Any


class Timed(Settings, total=False):
    start: Start
    start_phases: Mapping[str, Any]


class Cycle(Timed, total=False):
    until: Until


class Searching(Cycle, total=False):
    search: Search


class Target(Searching, total=False):
    per: Per
    cause: Cause
    flows: Nodes


class FixedTarget(Target, total=False):
    """The fields of a measure, while something else is sought."""

    level: int | None
    backlog: Amount
    exceeds: Amount
    part: Part


class Delayed(Settings, total=False):
    flows: Nodes
    part: Part


class Quantile(Delayed, total=False):
    search: Search
