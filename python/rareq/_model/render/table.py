"""A result as rows: one for each point of a sweep or curve, or node and flow of a report."""

from __future__ import annotations

import csv
import io
import json
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rareq._extras import require

if TYPE_CHECKING:
    from pandas import DataFrame

    from rareq._model.result import FlowRow, NodeRow, Ratio, Result

Row = dict[str, Any]
# A spreadsheet runs a cell that begins with one of these.
_FORMULA_MARKS = ("=", "+", "-", "@")
_FIGURES = (
    "outcome",
    "estimate",
    "low",
    "high",
    "log10_estimate",
    "log10_low",
    "log10_high",
    "relative_error",
    "reliable",
    "method",
    "stopped_by",
    "runs",
    "seconds",
    "warnings",
)
_RATIO = {"ratio": "estimate", "ratio_low": "low", "ratio_high": "high"}
_REPORTED = ("needed", "loss", "limit", "delay")
_PARTS = [["network", field] for field in ("nodes", "flows", "pools")]


def axis_names(result: Result) -> list[str]:
    """A name for each axis of a sweep: its path, less the steps that every path has."""
    names: list[str] = []
    for path in result.axes or []:
        skipped = 2 if path[:2] in _PARTS and path[2:] else int(path[0] in ("network", "question"))
        name = ".".join(map(str, path[skipped:] or path))
        while name in (*names, *_FIGURES, *_RATIO, "error"):
            name = f"sweep.{name}"
        names.append(name)
    return names


def rows(result: Result) -> list[Row]:
    if result.points is not None:
        names = axis_names(result)
        return [
            dict(zip(names, point.values, strict=True))
            | _figures(point.result)
            | {"error": point.error.detail if point.error else None}
            | _ratio(point.ratio)
            | _labels(names, point.labels)
            for point in result.points
        ]
    if result.nodes is not None:
        return [
            *(_reported("node", row) for row in result.nodes),
            *(_reported("flow", row) for row in result.flows or ()),
        ]
    if not result.curve:
        return [_figures(result)]
    table = []
    for each in result.curve:
        row = {"value": each.value} | _figures(each.result)
        if result.kind == "tune_threshold":
            delay = each.mean_sojourn.estimate if each.mean_sojourn else None
            row |= {"mean_sojourn": delay, "cost": each.cost}
        table.append(row)
    return table


def _ratio(ratio: Ratio | None) -> Row:
    return {column: getattr(ratio, field, None) for column, field in _RATIO.items()}


def _labels(names: list[str], labels: list[str | None] | None) -> Row:
    named = zip(names, labels or (), strict=False)
    return {f"{name}.label": label for name, label in named if label is not None}


def _reported(kind: str, given: NodeRow | FlowRow) -> Row:
    row = {"kind": kind} | {key: getattr(given, key, None) for key in ("name", "load", "stable")}
    results = {name: getattr(given, name, None) for name in _REPORTED}
    for name, result in results.items():
        figures = _figures(result)
        row[name] = figures["estimate"]
        row |= {f"{name}_{end}": figures[end] for end in ("low", "high")}
    found = [result for result in results.values() if result]
    codes = dict.fromkeys(warning.code for result in found for warning in result.warnings)
    return row | {
        "log10_loss": _figures(given.loss)["log10_estimate"],
        "reliable": not given.error and all(result.reliable for result in found),
        "warnings": " ".join(codes),
        "error": given.error.detail if given.error else None,
    }


def _figures(result: Result | None) -> Row:
    if result is None:
        return dict.fromkeys(_FIGURES)
    known = {
        **vars(result),
        **(vars(result.interval) if result.interval else {}),
        **vars(result.effort),
        "method": result.method.name,
        "warnings": " ".join(warning.code for warning in result.warnings),
    }
    return {name: known.get(name) for name in _FIGURES}


def to_csv(result: Result, path: str | PathLike[str] | None = None) -> str:
    table = rows(result)
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(map(_cell, table[0]))
    writer.writerows(map(_cell, row.values()) for row in table)
    if path is not None:
        Path(path).write_text(buffer.getvalue(), encoding="utf-8", newline="")
    return buffer.getvalue()


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(_FORMULA_MARKS) else value
    return "" if value is None else json.dumps(value, ensure_ascii=False)


def to_pandas(result: Result) -> DataFrame:
    frame: DataFrame = require("pandas", "table").DataFrame(rows(result))
    return frame
