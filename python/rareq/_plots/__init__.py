"""Plots of a job or its result. Each kind has a module, whose `draw` fills Matplotlib axes."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from rareq._errors import InvalidJob
from rareq._extras import require
from rareq._model.base import listing, show, suggest
from rareq._model.faults import parse
from rareq._model.job import Job
from rareq._model.network import Network
from rareq._model.result import Result
from rareq._plots import subjects
from rareq._plots.layout import is_topology
from rareq._plots.subjects import Kind

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SUFFIXES = (".png", ".svg", ".pdf")


def plot(
    subject: Job | Result | Mapping[str, Any],
    kind: Kind | None = None,
    *,
    file: str | PathLike[str] | None = None,
    ax: "Axes | None" = None,
    threads: int | None = None,
) -> "Figure":
    """Draw a network, a job or a result; a job is run if the plot needs its numbers.

    network: the nodes with their loads, routes, flows and rules; or a map of routers.
    curve: a sweep or a search with its band; for any other job, a sweep of level or load.
    distribution: the probability of every delay, backlog or length, on a log scale.
    report: the buffer that each node needs, worst first.
    map: a topology, with its links coloured by a report.
    sensitivities: how much each rate moves the answer.
    path: the most likely way to overflow.
    convergence: the estimate and its interval as the runs add up.

    `file` is a .png, .svg or .pdf to write; `ax` is Matplotlib axes to draw on.
    """
    require("matplotlib", "plot")
    from rareq._plots import bars, canvas, curves, distribution, network, paths, topology

    if kind is not None and kind not in get_args(Kind):
        detail = f"unknown plot {show(kind)}; {suggest(kind, get_args(Kind))}"
        raise InvalidJob.at((), "unknown_name", detail)
    if file is not None and Path(file).suffix.lower() not in _SUFFIXES:
        detail = f"a plot's file name ends in one of {listing(_SUFFIXES)}; got {show(str(file))}"
        raise InvalidJob.at((), "unknown_name", detail)
    given = _recognise(subject)
    kind, may_resize = kind or subjects.natural_kind(given), ax is None
    with canvas.drawing(ax, file) as (figure, axes):
        if kind == "network":
            resolved, targets = subjects.network(given)
            if is_topology(resolved.document):
                topology.draw_loads(axes, resolved, may_resize)
            else:
                network.draw(axes, resolved, targets, may_resize)
        elif kind == "map":
            resolved = subjects.topology(given)
            topology.draw_risks(axes, resolved, subjects.report(given, threads), may_resize)
        elif kind == "report":
            bars.draw_report(axes, subjects.report(given, threads), may_resize)
        elif kind == "sensitivities":
            bars.draw_sensitivities(axes, subjects.sensitivities(given, threads), may_resize)
        elif kind == "distribution":
            distribution.draw(axes, *subjects.distribution(given, threads))
        elif kind == "curve":
            curves.draw(axes, subjects.curve(given, threads), subjects.target(given))
        elif kind == "path":
            paths.draw(axes, subjects.path(given, threads))
        else:
            curves.draw_convergence(axes, *subjects.history(given, threads))
    return figure


def _recognise(subject: object) -> subjects.Subject:
    if isinstance(subject, Result | Job):
        return subject
    if isinstance(subject, Mapping):
        if "reliable" in subject:
            return parse(Result, subject)
        if "nodes" in subject:
            return parse(Network, subject)
        if list(subject) == ["network"]:
            return parse(Network, subject["network"], within=("network",))
    return parse(Job, subject)
