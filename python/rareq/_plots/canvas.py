"""What all plots share: the figure, its style, and an axis for values of any size."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import EngFormatter, FuncFormatter, LinearLocator, MaxNLocator

from rareq._model.render.display import number, quantity

INK, MUTED, ALERT, CALM = "#1f2937", "#6b7280", "#c2410c", "#4d9fd0"


class _NotebookFigure(Figure):
    """A figure that a notebook shows, though pyplot and its global state know nothing of it."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


@contextmanager
def drawing(axes: Axes | None, file: str | PathLike[str] | None) -> Iterator[tuple[Figure, Axes]]:
    # A node named $x$ is text, not a formula.
    with matplotlib.rc_context({"text.parse_math": False, "text.usetex": False}):
        if axes is None:
            axes = _NotebookFigure(figsize=(7, 4.2), dpi=110, layout="constrained").add_subplot()
            axes.spines[["top", "right"]].set_visible(False)
            axes.grid(color="#e5e7eb")
            axes.set_axisbelow(True)
        figure = axes.figure.figure
        assert isinstance(figure, Figure)
        usual = matplotlib.rcParams["font.family"]
        yield figure, axes
        # Names may have brought in fonts, which must outlast this style.
        if (families := matplotlib.rcParams["font.family"]) != usual:
            axes.tick_params(labelfontfamily=families)
            for text in axes.findobj(Text):
                text.set_fontfamily(families)
        if file is not None:
            figure.savefig(file, dpi=150)


def legend(axes: Axes, lines: dict[str, Line2D]) -> None:
    """With the labels given outright, Matplotlib keeps one that begins with an underscore."""
    if lines:
        axes.legend(list(lines.values()), list(lines), frameon=False, fontsize="small")


def label_amounts(axis: Axis, unit: str | None) -> None:
    if unit:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(FuncFormatter(lambda value, _: quantity(value, unit)))
    if unit == "B/s":
        axis.set_major_locator(LinearLocator(5))
        bits = EngFormatter("b/s", places=1)
        axis.set_major_formatter(FuncFormatter(lambda value, _: bits(8 * value)))


def label_logarithms(axes: Axes) -> None:
    """The heights are log10 values, which go on where doubles end; label them as powers."""
    low, high = axes.get_ylim()
    if high - low >= 2:
        axes.yaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10], integer=True))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"1e{y:.0f}" if y else "1"))
        return
    shift = math.floor(low)
    ticks = MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(
        10 ** (low - shift), 10 ** (high - shift)
    )
    heights = [y for tick in ticks if tick > 0 and low <= (y := math.log10(tick) + shift) <= high]
    digits = min(max(2 - math.floor(math.log10(high - low)), 2), 8)
    labels = [number(10**y if abs(y) < 300 else None, y, digits) for y in heights]
    axes.set_yticks(heights, labels)
