"""Routers and their links. Each link is an arrow to the middle of its way, so that both
directions show, and is coloured by its load or by a report's figure."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import product

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.ticker import FuncFormatter

from rareq._arrays import Array
from rareq._compiled.network import Network as ResolvedNetwork
from rareq._model.render.display import quantity
from rareq._model.result import NodeRow, Result
from rareq._plots.canvas import INK, legend
from rareq._plots.layout import router_places
from rareq._plots.letters import short

_OVERLOADED, _UNKNOWN = "#6d1480", "#c4c9d2"
# The size of the drawing, and of a letter of a name, in the lengths of a typical link.
_INCHES, _MOST_INCHES, _LETTER = 1.1, 30.0, np.array([0.058, 0.13])
_CLEARANCE = np.array([0.02, 0.06])


def draw_loads(axes: Axes, network: ResolvedNetwork, may_resize: bool) -> None:
    loads = network.loads.tolist()
    _draw(axes, network, loads, Normalize(0, 1), "load", "{:.0%}".format, may_resize)


def draw_risks(axes: Axes, network: ResolvedNetwork, report: Result, may_resize: bool) -> None:
    """By loss if any link has a limit, and otherwise by the buffer that it needs."""
    named = {row.name: row for row in report.nodes or []}
    rows = [named.get(name) or NodeRow(name=name, load=0, stable=True) for name in network.names]
    at_most = (report.details or {})["at_most"]
    if any(row.loss for row in rows):
        # The target falls where the colours turn from cool to warm.
        scale = Normalize(2 * math.log10(at_most), 0)
        losses = [_log10(row.loss) for row in rows]
        title = f"loss (target {at_most:g})"
        _draw(axes, network, losses, scale, title, lambda y: f"{10**y:.1g}", may_resize)
        return
    sizes = [row.needed.estimate if row.needed else None for row in rows]
    scale = Normalize(0, max(filter(None, sizes), default=1))
    unit = "B" if report.units else None
    title = f"backlog reached {at_most:g} of the time"
    _draw(axes, network, sizes, scale, title, lambda size: quantity(size, unit), may_resize)


def _log10(loss: Result | None) -> float | None:
    if loss is None:
        return None
    return -math.inf if loss.outcome == "zero" else loss.log10_estimate


def _draw(
    axes: Axes,
    network: ResolvedNetwork,
    values: Sequence[float | None],
    scale: Normalize,
    title: str,
    spell: Callable[[float], str],
    may_resize: bool,
) -> None:
    links = [(node.ends[0], node.ends[1]) for node in network.nodes if node.ends]
    places = {name: np.array(place) for name, place in router_places(links).items()}
    points = np.array(list(places.values()))
    low, high = points.min(axis=0) - (0.9, 0.4), points.max(axis=0) + np.array([0.9, 0.4])
    zoom = min(_MOST_INCHES / (_INCHES * (high - low).max()), 1.0)
    if may_resize:
        width, height = (high - low) * _INCHES * zoom
        axes.figure.figure.set_size_inches(width + 1.2, max(height, 2.5))
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set_axis_off()
    colours, twins = matplotlib.colormaps["coolwarm"], Counter[tuple[str, str]]()
    keys: dict[str, Line2D] = {}
    for link, value, load in zip(links, values, network.loads, strict=True):
        share = 1.0 if load >= 1 else 0.0 if value is None else float(scale(value, clip=True))
        colour = _OVERLOADED if load >= 1 else _UNKNOWN if value is None else colours(share)
        style = ":" if value is None and load < 1 else "-"
        if isinstance(colour, str):
            keys["overloaded" if load >= 1 else "no figure"] = Line2D([], [], c=colour, ls=style)
        start, way = places[link[0]], places[link[1]] - places[link[0]]
        start = start + 0.08 * twins[link] * way[::-1] * (1, -1)
        twins[link] += 1
        arrow = FancyArrowPatch(
            tuple(start),
            tuple(start + way / 2),
            arrowstyle="-|>",
            mutation_scale=9 * zoom,
            shrinkA=0,
            shrinkB=0,
            color=colour,
            linestyle=style,
            linewidth=zoom * (1 + 2.5 * share),
            zorder=1 + share,
        )
        axes.add_patch(arrow)
    axes.scatter(points[:, 0], points[:, 1], 36 * zoom**2, "white", edgecolors=INK, zorder=3)
    _name(axes, places, links, 8 * zoom)
    legend(axes, keys)
    key = axes.figure.colorbar(ScalarMappable(scale, colours), ax=axes, label=title, shrink=0.7)
    key.formatter = FuncFormatter(lambda value, _: spell(value))


def _name(axes: Axes, places: dict[str, Array], links: list[tuple[str, str]], font: float) -> None:
    """Each name goes to the side of its router where it covers least."""
    shares = np.linspace(0, 0.5, 6)[:, None]
    covered = np.vstack([places[a] + shares * (places[b] - places[a]) for a, b in links])
    sides = np.array([side for side in product((0, 1, -1), repeat=2) if any(side)])
    for name, place in places.items():
        text = short(name)
        half = _LETTER * (len(text), 1) / 2
        centres = place + sides * (half + 0.07)
        hits = (abs(covered - centres[:, None]) < half + _CLEARANCE).all(axis=2).sum(axis=1)
        x, y = centre = centres[hits.argmin()]
        axes.text(x, y, text, ha="center", va="center", size=font, color=INK, zorder=4)
        # Many points along a name, so that the next avoids it before any link.
        covered = np.vstack([covered, centre + np.linspace(-1, 1, 40)[:, None] * (half[0], 0)])
