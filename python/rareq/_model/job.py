"""The job document."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, ConfigDict, Discriminator, Field, Tag, model_validator

from rareq._model import coherence, limits
from rareq._model.base import (
    Flag,
    Json,
    Model,
    Name,
    Number,
    Positive,
    Whole,
    refuse,
    show,
    suggest,
)
from rareq._model.network import Network
from rareq._model.question import Question

MethodName = Literal[
    "auto",
    "exact",
    "monte_carlo",
    "static_is",
    "dynamic_is",
    "simplified_is",
    "subsolution_is",
    "custom_is",
    "jackson_is",
    "splitting",
    "restart",
    "reversal",
    "guided",
    "windows",
]
METHOD_NAMES: tuple[str, ...] = get_args(MethodName)


def _known_method(name: Any) -> Any:
    if not isinstance(name, str) or name not in METHOD_NAMES:
        refuse((), "unknown_name", f"unknown method {show(name)}; {suggest(name, METHOD_NAMES)}")
    return name


_KnownMethod = Annotated[MethodName, BeforeValidator(_known_method)]


class Method(Model):
    """A method's name, with its parameters beside it or under `parameters`."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Json]

    name: _KnownMethod

    @model_validator(mode="before")
    @classmethod
    def _flatten(cls, given: Any) -> Any:
        """Accept the `method` of a result as it stands."""
        if not isinstance(given, Mapping) or not isinstance(given.get("parameters"), Mapping):
            return given
        beside = {key: given[key] for key in given if key not in ("parameters", "reason")}
        for key in beside.keys() & given["parameters"].keys():
            refuse((key,), "conflict", f"{show(key)} is given both here and under parameters")
        return {**beside, **given["parameters"]}


class Stop(Model):
    """A simulation ends at the first of these that is given."""

    relative_error: Annotated[Positive, Field(ge=1e-9, le=1)] | None = Field(
        None, description="Standard error / estimate."
    )
    runs: Annotated[int, Field(strict=True, ge=1, le=limits.SEED), Whole] | None = None
    max_seconds: Annotated[Positive, Field(le=1e9)] | None = Field(
        None, description="Planning and learning count; time in a queue does not."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if all(value is None for _, value in self):
            refuse((), "missing_field", "give at least one of relative_error, runs, max_seconds")
        return self


class Axis(Model):
    """One field that a sweep varies. In `path`, a node, flow or pool is found by its name."""

    path: list[Json] = Field(min_length=1, max_length=limits.NESTING)
    values: list[Json] = Field(min_length=1, max_length=limits.SWEEP_POINTS)
    labels: list[Name] | None = Field(None, description="A name for each value.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.labels is not None and len(self.labels) != len(self.values):
            detail = f"{len(self.values)} values need as many labels; got {len(self.labels)}"
            refuse(("labels",), "wrong_shape", detail)
        return self


class Job(Model):
    """A network and a question about it."""

    schema_version: Annotated[int, Field(strict=True, ge=1, le=1), Whole] = 1
    network: Network
    question: Question
    method: Annotated[
        Annotated[_KnownMethod, Tag("<name>")] | Annotated[Method, Tag("<object>")],
        Discriminator(lambda given: "<name>" if isinstance(given, str) else "<object>"),
    ] = "auto"
    stop: Stop = Field(default_factory=lambda: Stop(relative_error=0.01, max_seconds=60))
    confidence: Number = Field(0.95, gt=0, le=1 - 1e-12)
    seed: Annotated[int, Field(strict=True, ge=0, le=limits.SEED), Whole] | None = None
    explain: Flag = Field(False, description="Also estimate the typical way to overflow.")
    sensitivity: Flag = Field(False, description="Also estimate how each rate moves the answer.")
    sweep: Annotated[list[Axis], Field(min_length=1, max_length=32)] | None = None
    metadata: Json = Field(None, description="The caller's own labels, handed back.")

    @property
    def method_name(self) -> str:
        return self.method if isinstance(self.method, str) else self.method.name

    @property
    def method_parameters(self) -> dict[str, Any]:
        return {} if isinstance(self.method, str) else self.method.model_extra or {}

    def to_dict(self) -> dict[str, Any]:
        """The job as JSON data, with the fields that were given."""
        return self.model_dump(mode="json", exclude_unset=True)

    @model_validator(mode="after")
    def _check(self) -> Self:
        coherence.check(self.network, self.question)
        points = math.prod(len(axis.values) for axis in self.sweep or [])
        if points > limits.SWEEP_POINTS:
            detail = f"the sweep has {points} points; at most {limits.SWEEP_POINTS} are accepted"
            refuse(("sweep",), "out_of_range", detail)
        return self
