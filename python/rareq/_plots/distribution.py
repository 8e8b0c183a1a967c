"""The probability at every time, backlog or level that a simulation's runs cover."""

import math

from matplotlib.axes import Axes

from rareq._model.render.display import QUANTITIES, answer
from rareq._model.result import Result
from rareq._plots.canvas import ALERT, label_amounts, label_logarithms, legend


def draw(axes: Axes, result: Result, along: str, unit: str | None) -> None:
    points = [point for point in result.distribution or [] if point.estimate > 0]
    xs = [point.value for point in points]
    (line,) = axes.plot(xs, [math.log10(point.estimate) for point in points], linewidth=1.6)
    # An interval that reaches 0 is drawn down to a hundredth of the estimate.
    lows = [math.log10(max(point.low, point.estimate / 100)) for point in points]
    highs = [math.log10(point.high) for point in points]
    axes.fill_between(xs, lows, highs, color=line.get_color(), alpha=0.22, linewidth=0)
    if result.log10_estimate is not None:
        asked = f"as asked: {answer(result)}{'' if result.reliable else ', unreliable'}"
        legend(axes, {asked: axes.axhline(result.log10_estimate, color=ALERT, ls="--", lw=1)})
    axes.set(xlabel=along, ylabel=QUANTITIES[result.kind])
    label_amounts(axes.xaxis, unit)
    label_logarithms(axes)
