"""The job document, and the checks that tie its question to its network."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, ConfigDict, Discriminator, Field, Tag, model_validator

from rareq._model import limits
from rareq._model.base import (
    Flag,
    Json,
    Model,
    Number,
    Positive,
    Whole,
    refuse,
    show,
    suggest,
)
from rareq._model.network import Network, require_node
from rareq._model.question import Question, SizeBuffer, TuneThreshold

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
    """One field that a sweep varies. In `path`, a node is found by its name."""

    path: list[Json] = Field(min_length=1, max_length=limits.NESTING)
    values: list[Json] = Field(min_length=1, max_length=limits.SWEEP_POINTS)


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
    sweep: Annotated[list[Axis], Field(min_length=1, max_length=32)] | None = None
    metadata: Json = Field(None, description="The caller's own labels, handed back.")

    def to_dict(self) -> dict[str, Any]:
        """The job as JSON data, with the fields that were given."""
        return self.model_dump(mode="json", exclude_unset=True)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_names()
        self._check_rules()
        points = math.prod(len(axis.values) for axis in self.sweep or [])
        if points > limits.SWEEP_POINTS:
            detail = f"the sweep has {points} points; at most {limits.SWEEP_POINTS} are accepted"
            refuse(("sweep",), "out_of_range", detail)
        return self

    def _check_names(self) -> None:
        question = self.question
        nodes = {node.name: node for node in self.network.nodes}
        targets = getattr(question, "nodes", [])
        for at, name in enumerate(targets):
            require_node(name, nodes, ("question", "nodes", at))
            if name in targets[:at]:
                refuse(("question", "nodes", at), "duplicate_name", f"{show(name)} is listed twice")
        start = getattr(question, "start", None)
        for name, length in start.items() if isinstance(start, dict) else ():
            require_node(name, nodes, ("question", "start", name))
            capacity = nodes[name].capacity
            if capacity is not None and length > capacity:
                detail = f"{show(name)} starts with {length} jobs; its capacity is {capacity}"
                refuse(("question", "start", name), "out_of_range", detail)
        if isinstance(question, TuneThreshold):
            require_node(question.node, nodes, ("question", "node"))
            count = len(list(nodes[question.node].rules()))
            if count != 1:
                detail = f"{show(question.node)} must have one slowdown rule; it has {count}"
                refuse(("question", "node"), "conflict", detail)

    def _check_rules(self) -> None:
        level = getattr(self.question, "level", None)
        level_is_sought = isinstance(self.question, SizeBuffer) and self.question.measure != "loss"
        for at, node in enumerate(self.network.nodes):
            for place, rule in node.rules():
                where = ("network", "nodes", at, *place)
                if rule.threshold is None and level is None:
                    if level_is_sought:
                        continue
                    detail = "threshold_fraction needs a question with a level; give a threshold"
                    refuse((*where, "threshold_fraction"), "conflict", detail)
                threshold = rule.threshold_at(level)
                if rule.resume_threshold is not None and rule.resume_threshold >= threshold:
                    detail = (
                        f"resume_threshold must be below the threshold, {threshold}; "
                        f"got {rule.resume_threshold}"
                    )
                    refuse((*where, "resume_threshold"), "out_of_range", detail)
                watches_itself = rule.watch == node.name and threshold <= 1
                if rule.service_rate == 0 and (threshold == 0 or watches_itself):
                    detail = f"no job can leave {show(node.name)}: this rule always stops it"
                    refuse((*where, "service_rate"), "no_exit", detail)
