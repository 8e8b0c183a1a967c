"""Guides that earlier parts of a search have learned, at other levels of the same network.

Between the short queues and the last steps before the level, V is close to linear in the target
sum. So a guide is moved to another level by stretching that middle part.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from rareq._arrays import Array
from rareq._compiled.problem import Problem
from rareq._estimation.plan import unpack
from rareq._methods.guided.first_passage import FirstPassage
from rareq._methods.guided.layout import Axis, Layout
from rareq._methods.guided.settings import PRECEDENTS


@dataclass(frozen=True)
class Precedent:
    """An earlier guide, moved to the level in hand."""

    layout: Layout
    cells: Array
    stage: int
    # Where two independent guides last agreed.
    checked_level: int

    @classmethod
    def nearest(cls, problem: Problem, passage: FirstPassage, fresh: Layout) -> Self | None:
        """Of the problem's precedents, with the axes of the `fresh` layout."""
        own = [
            known
            for known in problem.precedents
            if known["passage"]["targets"] == passage.targets
            and abs(known["checked_level"] / passage.level - 1) <= PRECEDENTS.most_change
            and _forms(known["layout"]["axes"]) == _forms(fresh.for_kernel()["axes"])
        ]
        known = min(own, key=lambda it: abs(it["passage"]["level"] - passage.level), default=None)
        return cls._moved(known, problem, passage, fresh) if known else None

    @classmethod
    def _moved(
        cls, known: dict[str, Any], problem: Problem, passage: FirstPassage, fresh: Layout
    ) -> Self | None:
        level = known["passage"]["level"]
        rise, (bottom, top) = passage.level - level, PRECEDENTS.middle
        marks = [rule.threshold for rule in problem.network.rules if rule.watch in passage.targets]
        marks += [problem.network.servers[at] for at in passage.targets]
        # A threshold near the level, or between the two, leaves no middle part.
        met = (mark for mark in marks if mark <= max(level, passage.level))
        middle = max(bottom * level, *met, 0), top * level
        if middle[1] - middle[0] <= 2 * abs(rise):
            return None
        axes, old_knots = [], [np.array(axis["knots"]) for axis in known["layout"]["axes"]]
        for axis, knots in zip(fresh.axes, old_knots, strict=True):
            weight = dict(axis.form).get(passage.targets[0], 0)
            shifts = np.interp(knots / (weight or 1), middle, (0, weight * rise))
            axes.append(_with_knots_near(axis, knots + shifts))
        pairs = tuple((a, b) for a, b in known["layout"]["pairs"])
        layout, cells = replace(fresh, axes=tuple(axes), pairs=pairs), unpack(known["cells"])
        fall = np.interp(old_knots[0], middle, (known["slope"] * rise, 0))
        next(table for a, _, table in layout.tables(cells) if a == 0)[:] -= fall[:, None]
        return cls(layout, cells, known["stage"], known["checked_level"])


def _forms(axes: Iterable[dict[str, Any]]) -> list[list[tuple[int, ...]]]:
    return [list(map(tuple, axis["form"])) for axis in axes]


def _with_knots_near(axis: Axis, places: Array) -> Axis:
    ranks = np.arange(len(places))
    knots = np.maximum.accumulate(places.round().astype(int) - ranks) + ranks
    return replace(axis, knots=tuple(knots.tolist()))
