"""The questions that a job can ask."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from rareq._model import limits
from rareq._model.base import Length, Level, Model, Name, Number, Positive, empty_dict, refuse
from rareq._model.unions import ByKind
from rareq._model.units import Horizon, LowerEnd, PositiveSize, Time, UpperEnd

Nodes = Annotated[
    list[Name],
    Field(min_length=1, max_length=limits.NODES, description="Their lengths are added up."),
]
OneNode = Annotated[list[Name], Field(min_length=1, max_length=1)]
Flows = Annotated[list[Name], Field(min_length=1, max_length=limits.FLOWS)]
Until = Literal["network_empty", "nodes_empty"]
Per = Literal["visit", "job"]
Cause = Literal["full", "abandoned", "any"]
Part = Literal["total", "wait"]
Start = Annotated[
    Annotated[dict[Name, Length], Tag("<lengths>")]
    | Annotated[Literal["stationary", "steady_state"], Tag("<law>")],
    Discriminator(lambda given: "<law>" if isinstance(given, str) else "<lengths>"),
]
Cost = Annotated[Number, Field(ge=0, le=1e100)]
AtMost = Annotated[Positive, Field(lt=1)]


def _require_one(question: Model, first: str, second: str, *, or_neither: bool = False) -> None:
    given = [field for field in (first, second) if getattr(question, field) is not None]
    if len(given) == 2:
        refuse((second,), "conflict", f"give {first} or {second}, not both")
    if not given and not or_neither:
        refuse((first,), "missing_field", f'the field "{first}" is required, or "{second}"')


class StartPhases(Model):
    """Fixes what the start would draw."""

    down: list[Name] | None = Field(None, description="The nodes that are down; the rest are up.")
    flows: dict[Name, list[Length]] = Field(
        default_factory=empty_dict, description="For a flow, how many copies are in each phase."
    )


class _Passage(Model):
    """A question about the first time that the sum reaches `level`."""

    kind: str
    nodes: Nodes
    level: Level
    start: Start | None = None
    start_phases: StartPhases | None = None


class Overflow(_Passage):
    """The probability that the sum reaches `level` before `until` happens."""

    kind: Literal["overflow"]
    until: Until = "network_empty"


class OverflowWithin(_Passage):
    """The probability that the sum reaches `level` by time `horizon`."""

    kind: Literal["overflow_within"]
    horizon: Horizon


class TimeToOverflow(_Passage):
    """The mean time until the sum first reaches `level`."""

    kind: Literal["time_to_overflow"]


class Tail(Model):
    """The long-run share of time with the sum at or above `level`, or `backlog`."""

    kind: Literal["tail"]
    nodes: Nodes
    level: Level | None = None
    backlog: PositiveSize | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require_one(self, "level", "backlog")
        return self


class Loss(Model):
    """Long-run losses at `nodes`, per attempt to enter them or per outside arrival; or the
    share of the packets of `flows` that are lost anywhere."""

    kind: Literal["loss"]
    nodes: Nodes | None = None
    flows: Flows | None = None
    per: Per = "visit"
    cause: Cause = "full"

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require_one(self, "nodes", "flows")
        return self


class _Timed(Model):
    """A question about the time of a job: of these flows, at one node, or of all jobs."""

    kind: str
    nodes: OneNode | None = None
    flows: Flows | None = None
    part: Part = "total"

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require_one(self, "nodes", "flows", or_neither=True)
        return self


class Delay(_Timed):
    """The long-run share of the jobs that get through whose time is above `exceeds`."""

    kind: Literal["delay"]
    exceeds: Time


class Paused(Model):
    """The long-run share of time that a node is paused, or stopped by a rule."""

    kind: Literal["paused"]
    nodes: OneNode


class TimeBetweenOverflows(Model):
    """The long-run mean time between steps of the sum from `level` − 1 to `level`."""

    kind: Literal["time_between_overflows"]
    nodes: Nodes
    level: Level


class MeanSojourn(Model):
    """The mean time that an admitted job spends in the network."""

    kind: Literal["mean_sojourn"]


class Stability(Model):
    """The factor by which all arrival rates can grow before the network is unstable."""

    kind: Literal["stability"]


class Decay(Model):
    """γ with p ≈ exp(−γ · level), and the most likely path to overflow."""

    kind: Literal["decay"]
    nodes: Nodes
    level: Level
    until: Until = "network_empty"
    start: Start | None = None


class Range(Model):
    """Where a search looks, both ends included."""

    min: LowerEnd | None = None
    max: UpperEnd | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            refuse(("min",), "out_of_range", f"min ({self.min:g}) exceeds max ({self.max:g})")
        return self


class DelayQuantile(_Timed):
    """The least time that is exceeded with a probability of at most `at_most`."""

    kind: Literal["delay_quantile"]
    at_most: AtMost
    search: Range | None = None


class Target(Model):
    """A measure that must stay at or below `at_most`."""

    # The fields that each measure takes beside `nodes`.
    OWNED: ClassVar[dict[str, tuple[str, ...]]] = {
        "loss": ("flows", "per", "cause"),
        "overflow": ("level", "until", "start", "start_phases"),
        "tail": ("level", "backlog"),
        "delay": ("flows", "exceeds", "part"),
    }

    kind: str
    nodes: Nodes | None
    flows: Flows | None = None
    measure: str
    at_most: AtMost
    search: Range | None = None
    per: Per | None = None
    cause: Cause | None = None
    until: Until | None = None
    start: Start | None = None
    start_phases: StartPhases | None = None

    @model_validator(mode="after")
    def _check_measure(self) -> Self:
        for field in self.changed_fields():
            owners = [measure for measure, owned in self.OWNED.items() if field in owned]
            if owners and self.measure not in owners:
                named = " or ".join(f'"{owner}"' for owner in owners)
                detail = f'{field} belongs to the measure {named}, not to "{self.measure}"'
                refuse((field,), "conflict", detail)
        return self


class SizeBuffer(Target):
    """The smallest capacity or buffer (for loss), level or backlog, or size of a pool, whose
    upper bound meets `at_most`."""

    kind: Literal["size_buffer"]
    nodes: Nodes
    measure: Literal["loss", "overflow", "tail"]
    pool: Name | None = Field(None, description="The pool to size, for the loss at nodes.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.pool is not None and self.measure != "loss":
            refuse(("measure",), "conflict", 'a pool is sized for the measure "loss"')
        if self.measure == "loss" and self.pool is None and len(self.nodes) > 1:
            detail = f"a capacity belongs to one node; got {len(self.nodes)}"
            refuse(("nodes",), "out_of_range", detail)
        return self


class _FixedTarget(Target):
    """A target whose measure has all its fields, while something else is sought."""

    measure: Literal["loss", "overflow", "tail", "delay"]
    level: Level | None = None
    backlog: PositiveSize | None = None
    exceeds: Time | None = None
    part: Part | None = None

    @model_validator(mode="after")
    def _check_fields(self) -> Self:
        if self.level is None and self.backlog is None and "level" in self.OWNED[self.measure]:
            refuse(("level",), "missing_field", f'the measure "{self.measure}" needs a level')
        _require_one(self, "level", "backlog", or_neither=True)
        if self.measure == "delay" and self.exceeds is None:
            refuse(("exceeds",), "missing_field", 'the measure "delay" needs exceeds, a time')
        return self


class MaxLoad(_FixedTarget):
    """The largest load factor that meets `at_most`."""

    kind: Literal["max_load"]
    nodes: Nodes | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require_one(self, "nodes", "flows", or_neither=self.measure == "delay")
        return self


class SizeServers(_FixedTarget):
    """The fewest servers at a node that meet `at_most`: there, or for `flows`."""

    kind: Literal["size_servers"]
    nodes: OneNode


class TuneThreshold(Model):
    """The slowdown threshold of `node` that minimises −α / ln p + β · mean sojourn."""

    kind: Literal["tune_threshold"]
    node: Name
    nodes: Nodes
    level: Level
    overflow_cost: Cost = Field(description="α")
    delay_cost: Cost = Field(description="β")
    search: Range | None = None
    until: Until = "network_empty"
    start: Start | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.overflow_cost or self.delay_cost):
            refuse(("overflow_cost",), "out_of_range", "one of the two costs must be positive")
        return self


class Report(Model):
    """Each node's load, needed buffer and loss, and the loss and delay of the named flows."""

    kind: Literal["report"]
    at_most: AtMost
    nodes: Nodes | None = None
    flows: (
        Annotated[
            Annotated[Flows, Tag("<names>")] | Annotated[Literal["all"], Tag("<all>")],
            Discriminator(lambda given: "<all>" if isinstance(given, str) else "<names>"),
        ]
        | None
    ) = None


Search = SizeBuffer | MaxLoad | TuneThreshold | SizeServers | DelayQuantile
Question = Annotated[
    Overflow
    | OverflowWithin
    | TimeToOverflow
    | Tail
    | Loss
    | Delay
    | DelayQuantile
    | Paused
    | TimeBetweenOverflows
    | MeanSojourn
    | Stability
    | Decay
    | SizeBuffer
    | SizeServers
    | MaxLoad
    | TuneThreshold
    | Report,
    ByKind(),
]
