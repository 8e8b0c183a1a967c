"""The result document. Its models keep fields that a newer server adds."""

from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, ConfigDict, Field

from rareq._errors import Fault
from rareq._model.base import empty_dict, empty_list

if TYPE_CHECKING:
    from os import PathLike

    from pandas import DataFrame


class _Report(BaseModel):
    model_config = ConfigDict(extra="allow", frozen=True, allow_inf_nan=False, defer_build=True)


def _optional(description: str) -> Any:
    """A field that only some results have, and the others leave out."""
    return Field(None, description=description, exclude_if=lambda value: value is None)


class Interval(_Report):
    """A confidence interval, or with no `confidence`, the bounds of a solve."""

    low: int | float | None = None
    high: int | float | None = None
    log10_low: float | None = None
    log10_high: float | None = None
    confidence: float | None = None


class Notice(_Report):
    """Something that the reader of a result should know, and what to try."""

    code: str
    message: str


class MethodReport(_Report):
    """The method that ran; it can be submitted again as a job's `method`."""

    name: str
    reason: str = "asked for by name"
    parameters: dict[str, Any] = Field(default_factory=empty_dict)


class Effort(_Report):
    """`runs`, `transitions` and `sampling_seconds` describe the runs that count."""

    runs: int = 0
    transitions: int = 0
    seconds: float = 0.0
    sampling_seconds: float = 0.0


class Diagnostics(_Report):
    """Evidence for the interval; null where it is unknown or has no meaning."""

    hits: int | None = None
    cut_runs: int | None = None
    effective_sample_size: float | None = None
    relative_variance: float | None = None
    exact_relative_variance: float | None = None
    variance_finite: bool | None = None
    largest_share: float | None = None
    variance_of_variance: float | None = None
    tail_index: float | None = None
    efficiency_index: float | None = None
    gain: float | None = None
    log10_gain: float | None = None


class PathPiece(_Report):
    """A straight piece of the most likely path, in lengths and time divided by the level."""

    start: dict[str, float]
    end: dict[str, float]
    duration: float | None = None
    arrival_rates: dict[str, float]
    service_rates: dict[str, float]
    routes: dict[str, dict[str, float]] | None = _optional("Tilted routing, where it changes.")


class TypicalPath(_Report):
    """Given overflow, each queue's mean length when the target sum first reaches each level."""

    levels: list[int]
    lengths: dict[str, list[float]]


class DistributionPoint(_Report):
    """The probability at another level, backlog or time than the one that was asked."""

    value: float
    estimate: float
    low: float
    high: float


class Culprit(_Report):
    """What a flow sends in the stretch of time that leads to the event."""

    name: str
    share: float = Field(description="Its part of all the traffic that is above the usual.")
    rate: float = Field(description="Its mean rate then, in size per time, or in jobs.")
    usual_rate: float


class HopWait(_Report):
    """How long a late packet waits at one hop."""

    name: str
    wait: float
    share: float = Field(description="Its part of the whole wait.")


class Explanation(_Report):
    """The typical way to the event in a network of flows."""

    duration: float | None = Field(None, description="How long the surge before it lasts.")
    flows: list[Culprit] = Field(default_factory=empty_list)
    hops: list[HopWait] = Field(default_factory=empty_list)


class Sensitivity(_Report):
    """d ln estimate / d ln value, for the field at `path`."""

    path: list[Any]
    elasticity: float
    low: float
    high: float


class Ratio(_Report):
    """An estimate over that of a sweep's first point."""

    estimate: float | None = None
    low: float | None = None
    high: float | None = None
    log10_estimate: float | None = None


class Failure(_Report):
    """Why a job, or a point of a sweep, has no result."""

    code: str
    detail: str
    errors: list[Fault] = Field(default_factory=empty_list)


class CurvePoint(_Report):
    """The measure at one value that a search tried."""

    value: int | float
    result: "Result"
    cost: float | None = _optional("tune_threshold: the cost at this threshold.")
    mean_sojourn: "Result | None" = _optional("tune_threshold: the delay at this threshold.")


class SweepPoint(_Report):
    """One combination of a sweep's values."""

    values: list[Any]
    result: "Result | None" = None
    error: Failure | None = None
    labels: list[str | None] | None = _optional("The label of each value, where axes have them.")
    ratio: Ratio | None = _optional("The estimate over the first point's.")


class NodeRow(_Report):
    """One node of a report."""

    name: str
    load: float
    stable: bool
    needed: "Result | None" = Field(None, description="The level or backlog that meets at_most.")
    loss: "Result | None" = Field(None, description="Where the node has a limit.")
    limit: "Result | None" = _optional("Where the loss is too high: the limit that would do.")
    same_as: str | None = _optional("The node, just like this one, whose figures it shares.")
    error: Failure | None = _optional("Why a figure of this row is missing.")


class FlowRow(_Report):
    """One flow of a report."""

    name: str
    loss: "Result | None" = None
    delay: "Result | None" = Field(None, description="The time exceeded by at_most of its packets.")
    error: Failure | None = _optional("Why a figure of this row is missing.")


class Result(_Report):
    """The answer to a job. What a double cannot hold is right in the `log10_` fields."""

    kind: str
    outcome: str = Field(
        "value", description="value, zero, infinite, no_hits, unfinished or infeasible."
    )
    estimate: int | float | None = None
    log10_estimate: float | None = None
    interval: Interval | None = None
    relative_error: float | None = None
    reliable: bool = Field(description="Every validity check passed.")
    warnings: list[Notice] = Field(default_factory=empty_list)
    method: MethodReport
    stopped_by: str | None = Field(description="Null in a running estimate.")
    target_met: bool
    effort: Effort = Field(default_factory=Effort)
    decay_rate: float | None = None
    diagnostics: Diagnostics = Field(default_factory=Diagnostics)
    seed: int
    version: str
    metadata: Any = _optional("The job's own labels.")
    unit: str | None = _optional(
        "Of the estimate, in a job with units: s for seconds, B for bytes."
    )
    units: dict[str, str] | None = _optional("In a job with units: those of all times and sizes.")
    measure: dict[str, Any] | None = _optional("The change of measure that was used.")
    details: dict[str, Any] | None = _optional("What else the method or question reports.")
    path: list[PathPiece] | None = _optional("decay: the most likely way to overflow.")
    typical_path: TypicalPath | None = _optional("With explain: the typical way to overflow.")
    explanation: Explanation | None = _optional("With explain: the flows and hops behind it.")
    distribution: list[DistributionPoint] | None = _optional("The levels that the runs cover.")
    sensitivities: list[Sensitivity] | None = _optional("With sensitivity: one for each rate.")
    nodes: list[NodeRow] | None = _optional("Reports: the nodes, worst first.")
    flows: list[FlowRow] | None = _optional("Reports: the named flows, worst first.")
    achieved: "Result | None" = _optional("Searches: the measure at the answer, or the best.")
    curve: list[CurvePoint] | None = _optional("Searches: the values tried, in rising order.")
    axes: list[list[Any]] | None = _optional("Sweeps: the path of each axis.")
    points: list[SweepPoint] | None = _optional("Sweeps: every combination, last axis fastest.")

    def to_csv(self, path: "str | PathLike[str] | None" = None) -> str:
        """A row for each point, node or flow, as CSV text; also written to `path` if given."""
        from rareq._model.render.table import to_csv

        return to_csv(self, path)

    def to_pandas(self) -> "DataFrame":
        """The rows of `to_csv` as a table."""
        from rareq._model.render.table import to_pandas

        return to_pandas(self)

    def __str__(self) -> str:
        from rareq._model.render.layout import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from rareq._model.render.layout import as_html

        return as_html(self)


class Progress(_Report):
    """How far a job has come."""

    stage: str = Field(
        description="planning, sampling, searching, sweeping, reporting or differencing."
    )
    fraction: float | None = Field(None, description="The share done, where it can be foreseen.")
    runs: int = 0
    transitions: int = 0
    seconds: float = 0.0
    estimate: int | float | None = None
    log10_estimate: float | None = None
    interval: Interval | None = None
    relative_error: float | None = None
    points_done: int | None = None
    points_total: int | None = None
    nodes: list[NodeRow] | None = _optional("Reports: the rows that are finished.")
    flows: list[FlowRow] | None = _optional("Reports: the rows that are finished.")
