"""Ranked bars: the buffers that a report's nodes need, and the rates that move an answer."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from rareq._model.render.display import answer
from rareq._model.result import Interval, NodeRow, Result
from rareq._plots.canvas import ALERT, CALM, INK, label_amounts
from rareq._plots.letters import short

_MOST_BARS = 30
_INCHES_PER_BAR = 0.26


def draw_report(axes: Axes, result: Result, may_resize: bool) -> None:
    rows, at_most = result.nodes or [], (result.details or {})["at_most"]
    _frame(axes, [short(row.name) for row in rows], "Nodes, worst first", may_resize)
    for at, row in enumerate(rows[:_MOST_BARS]):
        is_bad = row.load >= 1 or bool(row.loss and (row.loss.estimate or 0) > at_most)
        size = (row.needed and row.needed.estimate) or 0
        ends = (row.needed and size and row.needed.interval) or Interval()
        _bar(axes, at, size, ends.low or size, ends.high or size, ALERT if is_bad else CALM)
        beside = axes.get_yaxis_transform()
        colour = ALERT if is_bad else INK
        axes.text(1.02, at, _remark(row), transform=beside, va="center", size="small", color=colour)
    units = {row.needed.unit for row in rows if row.needed and row.needed.estimate}
    axes.set(xlabel=f"backlog or length that is reached {at_most:g} of the time", xlim=(0, None))
    label_amounts(axes.xaxis, units.pop() if len(units) == 1 else None)


def _remark(row: NodeRow) -> str:
    figures = [each for each in (row.needed, row.loss) if each]
    parts = [
        f"load {row.load:.0%}",
        row.loss and f"loss {answer(row.loss, 2)}",
        "overloaded" if row.load >= 1 else row.error and "no figures",
        not all(each.reliable for each in figures) and "unreliable",
    ]
    return ", ".join(part for part in parts if part)


def draw_sensitivities(axes: Axes, result: Result, may_resize: bool) -> None:
    rates = sorted(result.sensitivities or [], key=lambda rate: -abs(rate.elasticity))
    fields = (" ".join(map(str, rate.path[3:])).replace("_", " ") for rate in rates)
    names = [f"{short(rate.path[2])} {field}" for rate, field in zip(rates, fields, strict=True)]
    _frame(axes, names, "The rates that matter most", may_resize)
    for at, rate in enumerate(rates[:_MOST_BARS]):
        _bar(axes, at, rate.elasticity, rate.low, rate.high, ALERT if rate.elasticity > 0 else CALM)
    axes.axvline(0, color=INK, linewidth=0.8)
    axes.set_xlabel("change of the answer in %, if the rate grows by 1%")


def _frame(axes: Axes, names: Sequence[str], title: str, may_resize: bool) -> None:
    shown = names[:_MOST_BARS]
    if may_resize:
        axes.figure.figure.set_size_inches(8, 1.3 + _INCHES_PER_BAR * len(shown))
    cut = f" (the first {len(shown)} of {len(names)})" if len(names) > len(shown) else ""
    axes.set_title(title + cut, loc="left")
    axes.set_yticks(range(len(shown)), shown)
    axes.set_ylim(len(shown) - 0.4, -0.6)
    axes.grid(False, axis="y")


def _bar(axes: Axes, at: int, value: float, low: float, high: float, colour: str) -> None:
    axes.barh(at, value, height=0.65, color=colour)
    axes.plot([low, high], [at, at], color=INK, linewidth=1)
