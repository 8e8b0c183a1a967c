"""The way to overflow: each queue's length along the most likely, or the typical, path."""

import itertools

from matplotlib.axes import Axes

from rareq._model.render.display import number
from rareq._model.result import PathPiece, Result
from rareq._plots.canvas import legend
from rareq._plots.letters import short

_MOST_QUEUES = 10


def draw(axes: Axes, result: Result) -> None:
    if result.typical_path:
        xs, lengths = [*map(float, result.typical_path.levels)], result.typical_path.lengths
        title, along, up = "Typical way to overflow", "level first reached", "mean length"
    else:
        xs, lengths, along = _corners(result.path or [])
        title, up = "Most likely way to overflow", "length / level"
        if result.kind == "decay" and result.estimate is not None:
            title += f" (decay rate {number(result.estimate)})"
    longest = sorted(lengths, key=lambda name: -max(lengths[name], default=0))[:_MOST_QUEUES]
    lines = {short(name): axes.plot(xs, lengths[name], linewidth=2)[0] for name in longest}
    axes.set_title(title, loc="left")
    axes.set(xlabel=along, ylabel=up)
    legend(axes, lines)


def _corners(path: list[PathPiece]) -> tuple[list[float], dict[str, list[float]], str]:
    """Against time; or against the count of pieces, if one of them has no duration."""
    is_timed = all(piece.duration is not None for piece in path)
    spans = [(piece.duration or 0.0) if is_timed else 1.0 for piece in path]
    corners = [path[0].start, *(piece.end for piece in path)]
    names = dict.fromkeys(name for corner in corners for name in corner)
    lengths = {name: [corner.get(name, 0.0) for corner in corners] for name in names}
    return [0.0, *itertools.accumulate(spans)], lengths, "time / level" if is_timed else "piece"
