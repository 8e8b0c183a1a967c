"""The questions that a job can ask."""

from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from rareq._model import limits
from rareq._model.base import Length, Level, Model, Name, Number, Positive, refuse, show

Nodes = Annotated[
    list[Name],
    Field(min_length=1, max_length=limits.NODES, description="Their lengths are added up."),
]
Until = Literal["network_empty", "nodes_empty"]
Per = Literal["visit", "job"]
Start = Annotated[
    Annotated[dict[Name, Length], Tag("<lengths>")]
    | Annotated[Literal["stationary"], Tag("<stationary>")],
    Discriminator(lambda given: "<stationary>" if isinstance(given, str) else "<lengths>"),
]
Cost = Annotated[Number, Field(ge=0, le=1e100)]


class Overflow(Model):
    """The probability that the sum reaches `level` before `until` happens."""

    kind: Literal["overflow"]
    nodes: Nodes
    level: Level
    until: Until = "network_empty"
    start: Start | None = None


class OverflowWithin(Model):
    """The probability that the sum reaches `level` by time `horizon`."""

    kind: Literal["overflow_within"]
    nodes: Nodes
    level: Level
    horizon: Positive = Field(le=1e100)
    start: Start | None = None


class Tail(Model):
    """The long-run share of time with the sum at or above `level`."""

    kind: Literal["tail"]
    nodes: Nodes
    level: Level


class Loss(Model):
    """Long-run losses at `nodes`, per attempt to enter them or per outside arrival."""

    kind: Literal["loss"]
    nodes: Nodes
    per: Per = "visit"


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

    min: Annotated[Number, Field(ge=0, le=limits.LENGTH)] | None = None
    max: Annotated[Positive, Field(le=limits.LENGTH)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            refuse(("min",), "out_of_range", f"min ({self.min:g}) exceeds max ({self.max:g})")
        return self


def _require_whole(search: Range | None) -> None:
    for end, value in search or ():
        if value is not None and not float(value).is_integer():
            detail = f"{end} counts jobs, so it must be a whole number; got {show(value)}"
            refuse(("search", end), "invalid_type", detail)


class _Target(Model):
    """A measure of overflow that must stay at or below `at_most`."""

    nodes: Nodes
    measure: Literal["loss", "overflow", "tail"]
    at_most: Positive = Field(lt=1)
    search: Range | None = None
    per: Per | None = None
    until: Until | None = None
    start: Start | None = None

    @model_validator(mode="after")
    def _check_measure(self) -> Self:
        for field, owner in (("per", "loss"), ("until", "overflow"), ("start", "overflow")):
            if getattr(self, field) is not None and self.measure != owner:
                detail = f'{field} belongs to the measure "{owner}", not to "{self.measure}"'
                refuse((field,), "conflict", detail)
        return self


class SizeBuffer(_Target):
    """The smallest capacity (for loss) or level whose upper bound meets `at_most`."""

    kind: Literal["size_buffer"]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.measure == "loss" and len(self.nodes) > 1:
            detail = f"a capacity belongs to one node; got {len(self.nodes)}"
            refuse(("nodes",), "out_of_range", detail)
        _require_whole(self.search)
        return self


class MaxLoad(_Target):
    """The largest load factor that meets `at_most`."""

    kind: Literal["max_load"]
    level: Level | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.measure == "loss" and self.level is not None:
            refuse(("level",), "conflict", 'the measure "loss" has no level; it uses capacities')
        if self.measure != "loss" and self.level is None:
            refuse(("level",), "missing_field", f'the measure "{self.measure}" needs a level')
        return self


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
        _require_whole(self.search)
        return self


Search = SizeBuffer | MaxLoad | TuneThreshold
Question = Annotated[
    Overflow
    | OverflowWithin
    | Tail
    | Loss
    | TimeBetweenOverflows
    | MeanSojourn
    | Stability
    | Decay
    | SizeBuffer
    | MaxLoad
    | TuneThreshold,
    Field(discriminator="kind"),
]
