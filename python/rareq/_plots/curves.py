"""Estimates with their bands: along a sweep or a search, and as the runs add up."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from rareq._errors import InvalidJob
from rareq._model.render.display import QUANTITIES, SEARCHED, answer, label
from rareq._model.render.table import axis_names
from rareq._model.result import Interval, Progress, Result, SweepPoint
from rareq._model.units import BASE_UNITS, Dimension, read_amount
from rareq._plots.canvas import ALERT, INK, MUTED, label_amounts, label_logarithms, legend
from rareq._plots.letters import short

Point = tuple[Any, Result | Progress]
# What runs along, its unit, and the lines by their names.
_Series = tuple[str, str | None, dict[str, list[Point]]]
_LINEAR_KINDS = ("mean_sojourn", "stability", "decay", *SEARCHED)
_MOST_LABELLED = 12


def draw(axes: Axes, result: Result, target: float | None) -> None:
    along, unit, series = _sweep_series(result) if result.points else _search_series(result)
    first = next((each for points in series.values() for _, each in points), None)
    if not isinstance(first, Result):
        errors = [point.error.detail for point in result.points or [] if point.error]
        raise InvalidJob.at((), "nothing_to_plot", f"every point failed: {''.join(errors[:1])}")
    is_log = first.kind not in _LINEAR_KINDS
    lines = {name: _band(axes, points, is_log) for name, points in series.items()}
    lines = lines if 1 < len(lines) <= _MOST_LABELLED else {}
    doubtful = [
        (x, _heights(each, is_log)[1])
        for points in series.values()
        for x, each in points
        if isinstance(each, Result) and not each.reliable
    ]
    if doubtful:
        (lines["unreliable"],) = axes.plot(*zip(*doubtful, strict=True), "x", color=ALERT, ms=9)
    if target is not None and is_log:
        lines[f"target {target:g}"] = axes.axhline(math.log10(target), color=ALERT, ls="--", lw=1)
    if result.curve and result.estimate is not None:
        found = f"{QUANTITIES[result.kind]}: {answer(result)}"
        lines[found] = axes.axvline(result.estimate, color=INK, ls=":")
    if result.curve and result.kind == "tune_threshold":
        lines["cost"] = _costs(axes, result)
    if all(type(x) is int for points in series.values() for x, _ in points):
        axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    axes.set(xlabel=along, ylabel=_heading(first, is_log))
    label_amounts(axes.xaxis, unit)
    if is_log:
        label_logarithms(axes)
    else:
        label_amounts(axes.yaxis, first.unit)
    legend(axes, lines)


def _heading(result: Result, is_log: bool) -> str:
    unit = f" ({result.unit})" if result.unit and is_log else ""
    return QUANTITIES.get(result.kind, result.kind) + unit


def _search_series(result: Result) -> _Series:
    points: list[Point] = [(each.value, each.result) for each in result.curve or []]
    return SEARCHED.get(result.kind, "value"), result.unit, {"": points}


def _sweep_series(result: Result) -> _Series:
    """The numeric axis with the most values runs along; the others each make lines."""
    names, points = axis_names(result), result.points or []
    texts = list(zip(*map(_texts, points), strict=True))
    numbers = [[_number(point, at) for point in points] for at in range(len(names))]
    is_numeric = [None not in column for column in numbers]
    along = max(range(len(names)), key=lambda at: (is_numeric[at], len(set(texts[at]))))
    series: dict[str, list[Point]] = {}
    for row, point in enumerate(points):
        others = (at for at in range(len(names)) if at != along)
        name = ", ".join(f"{short(names[at])} = {texts[at][row]}" for at in others)
        x = numbers[along][row] if is_numeric[along] else texts[along][row]
        if point.result:
            series.setdefault(name, []).append((x, point.result))
    for line in series.values() if is_numeric[along] else ():
        line.sort(key=lambda point: point[0])
    dimension = getattr(numbers[along][-1], "dimension", None) if is_numeric[along] else None
    return short(names[along]), dimension and BASE_UNITS[dimension], series


def _texts(point: SweepPoint) -> list[str]:
    labels = point.labels or [None] * len(point.values)
    return [short(own or label(value)) for own, value in zip(labels, point.values, strict=True)]


def _number(point: SweepPoint, axis: int) -> float | None:
    """The value on an axis of numbers or quantities; none if it has a label in their place."""
    value = point.values[axis]
    if point.labels and point.labels[axis]:
        return None
    if isinstance(value, str):
        with suppress(ValueError):
            return read_amount(value, *Dimension)
    return value if type(value) in (int, float) else None


def _heights(each: Result | Progress, is_log: bool) -> list[float]:
    """Low, estimate and high; NaN, which leaves a gap, where there is none."""
    ends = each.interval or Interval()
    logs = (ends.log10_low, each.log10_estimate, ends.log10_high)
    figures = logs if is_log else (ends.low, each.estimate, ends.high)
    return [math.nan if figure is None else figure for figure in figures]


def _band(axes: Axes, points: Sequence[Point], is_log: bool, marker: str = "o") -> Line2D:
    xs = [x for x, _ in points]
    lows, centres, highs = zip(*(_heights(each, is_log) for _, each in points), strict=True)
    (line,) = axes.plot(xs, centres, marker=marker, markersize=3.5, linewidth=1.6)
    axes.fill_between(xs, lows, highs, color=line.get_color(), alpha=0.22, linewidth=0)
    # With no hit there is only an upper bound.
    bounds = [high if math.isnan(y) else math.nan for y, high in zip(centres, highs, strict=True)]
    axes.plot(xs, bounds, "v", color=line.get_color(), fillstyle="none")
    return line


def _costs(axes: Axes, result: Result) -> Line2D:
    beside = axes.twinx()
    beside.spines["top"].set_visible(False)
    beside.set_ylabel("Cost", color=MUTED)
    costs = [
        (each.value, math.nan if each.cost is None else each.cost) for each in result.curve or []
    ]
    return beside.plot(*zip(*costs, strict=True), "s-", color=MUTED, markersize=3)[0]


def draw_convergence(axes: Axes, result: Result, history: Sequence[Progress]) -> None:
    points: list[Point] = [(each.runs, each) for each in history if each.runs < result.effort.runs]
    _band(axes, [*points, (max(result.effort.runs, 1), result)], is_log=True, marker=".")
    if result.log10_estimate is not None:
        axes.axhline(result.log10_estimate, color=MUTED, linestyle=":", linewidth=1)
    verdict = "" if result.reliable else ", unreliable"
    axes.set_title(f"{result.method.name}: {answer(result)}{verdict}", loc="left")
    axes.set(xlabel="runs", ylabel=_heading(result, True), xlim=(0, None))
    label_logarithms(axes)
