"""A node, which is a server or a link, and the rules that slow or pause it."""

import math
from collections.abc import Iterator
from decimal import Decimal
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from rareq._errors import Location
from rareq._model import limits
from rareq._model.arrivals import Arrivals, Batch, check_source
from rareq._model.base import (
    Length,
    Model,
    Name,
    Positive,
    Probability,
    Whole,
    empty_dict,
    refuse,
    show,
)
from rareq._model.laws import Law
from rareq._model.units import Bandwidth, PositiveRate, PositiveSize, Rate, Size, Time

_SERVER_FIELDS = (
    *("service_rate", "service", "servers", "speeds", "slowdown", "abandon_rate", "when_full"),
    *("arrival_rate", "arrivals", "batch", "routes"),
)
_LINK_FIELDS = ("buffer", "pause", "ends")

RuleT = TypeVar("RuleT", bound=Model)


class Slowdown(Model):
    """While `watch` holds at least `threshold` jobs, each server works at `service_rate`."""

    watch: Name
    threshold: Length | None = None
    threshold_fraction: Annotated[float, Field(strict=True, ge=0, le=1_000)] | None = Field(
        None, description="In place of threshold: that share of the level, rounded up."
    )
    resume_threshold: Length | None = Field(
        None, description="The rule stays on until watch has fallen to this length."
    )
    service_rate: Rate

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.threshold is None) == (self.threshold_fraction is None):
            refuse(("threshold",), "conflict", "give exactly one of threshold, threshold_fraction")
        return self

    def threshold_at(self, level: int | None) -> int:
        """The threshold in jobs. A fraction is read as its decimal: 0.07 of 100 is 7, not 8."""
        if self.threshold is not None:
            return self.threshold
        assert level is not None, "a job with a threshold_fraction has a level"
        return math.ceil(Decimal(repr(self.threshold_fraction)) * level)


class Pause(Model):
    """A link starts no packet from `delay` after the backlog of `watch` has reached `xoff`,
    until `delay` after it has fallen to `xon`."""

    watch: Name
    xoff: PositiveSize
    xon: Size
    delay: Time = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.xon > self.xoff:
            detail = f"xon must not be above xoff, {show(self.xoff)}; got {show(self.xon)}"
            refuse(("xon",), "out_of_range", detail)
        return self


class Breakdown(Model):
    """The node goes down and comes up again, busy or not. Work in hand resumes."""

    failure_rate: PositiveRate = Field(description="1 / mean time up.")
    repair_rate: PositiveRate = Field(description="1 / mean time down.")


_ONE_OR_MANY = Discriminator(lambda given: "<many>" if isinstance(given, list | tuple) else "<one>")
_MANY = Field(max_length=limits.RULES)
_Slowdowns = Annotated[
    Annotated[Slowdown, Tag("<one>")] | Annotated[list[Slowdown], _MANY, Tag("<many>")],
    _ONE_OR_MANY,
]
_Pauses = Annotated[
    Annotated[Pause, Tag("<one>")] | Annotated[list[Pause], _MANY, Tag("<many>")], _ONE_OR_MANY
]
_Servers = Annotated[
    Annotated[int, Field(strict=True, ge=1, le=limits.SERVERS), Whole, Tag("<count>")]
    | Annotated[Literal["infinite"], Tag("<text>")],
    Discriminator(lambda given: "<text>" if isinstance(given, str) else "<count>"),
]
_Speed = Annotated[Positive, Field(ge=1e-12, le=1e12)]


def _by_priority(given: Any) -> Any:
    """An object whose keys are the priorities 0, 1, … reads as the list of its values."""
    if not isinstance(given, dict):
        return given
    values = {str(key): value for key, value in given.items()}
    if set(values) != set(map(str, range(len(given)))):
        refuse((), "wrong_shape", "give a size for each priority from 0 on, as a list")
    return [values[str(priority)] for priority in range(len(given))]


class Node(Model):
    """A queue before servers, or before a link. Its length counts the jobs in service too."""

    name: Name
    service_rate: PositiveRate | None = Field(
        None, description="Makes a server: 1 / mean service time of one server."
    )
    bandwidth: Bandwidth | None = Field(None, description="Makes a link: size sent per time.")
    arrival_rate: Rate = Field(0.0, description="Poisson arrivals from outside.")
    arrivals: Arrivals | None = Field(None, description="Other arrivals, in place of arrival_rate.")
    batch: Batch | None = Field(None, description="Jobs per arrival.")
    service: Law | None = Field(None, description="The shape of a service time.")
    servers: _Servers = 1
    speeds: Annotated[list[_Speed], Field(min_length=1, max_length=limits.VALUES)] | None = Field(
        None, description="In place of servers: factors on service_rate with 1, 2, … jobs."
    )
    capacity: Length | None = Field(None, description="A job that finds this many is lost.")
    buffer: PositiveSize | None = Field(None, description="A packet that does not fit is lost.")
    when_full: Literal["lose", "block"] = "lose"
    abandon_rate: Rate = Field(0.0, description="Each waiting job gives up at this rate.")
    breakdown: Breakdown | None = None
    discipline: Literal["fifo", "priority", "drr"] = "fifo"
    quanta: (
        Annotated[
            list[PositiveSize],
            Field(min_length=1, max_length=limits.PRIORITIES),
            BeforeValidator(_by_priority),
        ]
        | None
    ) = Field(None, description="For drr: a size for each priority, from 0 on.")
    delay: Time = Field(0.0, description="From the end of service to the next node.")
    routes: dict[Name, Probability] = Field(
        default_factory=empty_dict, description="Destination to probability; the remainder leaves."
    )
    slowdown: _Slowdowns | None = Field(None, description="The lowest active rate wins.")
    pause: _Pauses | None = Field(None, description="Any active rule pauses the link.")
    ends: Annotated[list[Name], Field(min_length=2, max_length=2)] | None = Field(
        None, description="For drawings: the routers that a link goes from and to."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_kind()
        if self.arrivals and self.arrival_rate:
            refuse(("arrivals",), "conflict", "give arrivals or arrival_rate, not both")
        if self.batch and not (self.arrivals or "arrival_rate" in self.model_fields_set):
            refuse(("batch",), "conflict", "batch needs an arrival_rate or arrivals beside it")
        check_source(self.arrivals, self.batch, is_sized=False)
        if self.speeds and self.servers != 1:
            refuse(("speeds",), "conflict", "speeds stands in place of servers; give one of them")
        if (self.discipline == "drr") != bool(self.quanta):
            detail = 'quanta, a size for each priority, goes with "discipline": "drr"; give both'
            refuse(("quanta",), "conflict" if self.quanta else "missing_field", detail)
        if self.when_full == "block" and self.capacity == 0:
            refuse(("capacity",), "deadlock", "a node that blocks needs a capacity of at least 1")
        total = math.fsum(self.routes.values())
        if total > 1 + limits.ROUNDING:
            detail = (
                f"the routes of {show(self.name)} add up to {total:.12g}; at most 1 is accepted"
            )
            refuse(("routes",), "wrong_sum", detail)
        return self

    def _check_kind(self) -> None:
        if self.service_rate is None and self.bandwidth is None:
            detail = 'the field "service_rate" is required, or "bandwidth" for a link'
            refuse(("service_rate",), "missing_field", detail)
        for field in self.changed_fields():
            if field in (_SERVER_FIELDS if self.is_link else _LINK_FIELDS):
                detail = (
                    f"{show(self.name)} has a bandwidth, so it is a link, but {field} belongs to "
                    "a server; a link's traffic comes from flows"
                    if self.is_link
                    else f"{show(self.name)} is a server, but {field} belongs to a link, which "
                    "has a bandwidth; a server has capacity and slowdown"
                )
                refuse((field,), "conflict", detail)

    @property
    def is_link(self) -> bool:
        return self.bandwidth is not None

    @property
    def has_arrivals(self) -> bool:
        return (self.arrivals.mean_rate(None) if self.arrivals else self.arrival_rate) > 0

    @property
    def exit_probability(self) -> float:
        """The remainder of the routes; rounding residue counts as none."""
        remainder = 1 - math.fsum(self.routes.values())
        return remainder if remainder > limits.ROUNDING else 0.0

    def rules(self) -> Iterator[tuple[Location, Slowdown]]:
        """Each slowdown rule with its place in this node."""
        return _placed("slowdown", self.slowdown)

    def pauses(self) -> Iterator[tuple[Location, Pause]]:
        """Each pause rule with its place in this node."""
        return _placed("pause", self.pause)


def _placed(field: str, rules: RuleT | list[RuleT] | None) -> Iterator[tuple[Location, RuleT]]:
    if isinstance(rules, list):
        yield from (((field, at), rule) for at, rule in enumerate(rules))
    elif rules:
        yield (field,), rules
