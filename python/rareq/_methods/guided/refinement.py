"""Finer tables for a guide, where its walks go."""

from dataclasses import replace

import numpy as np

from rareq._arrays import Array
from rareq._methods.guided.layout import Axis, Layout
from rareq._methods.guided.settings import TABLES
from rareq._methods.nominal.pilot_run import States


def refined(
    layout: Layout, cells: Array, states: States, counts: Array, added: int
) -> tuple[Layout, Array]:
    """The same V with up to `added` more knots on each axis, where the walks have gone."""
    axes = tuple(_with_knots(axis, axis.read(states), counts, added) for axis in layout.axes)
    pairs = zip(layout.axes, axes, strict=True)
    moves = [_interpolation(old.knots, new.knots) for old, new in pairs]
    tables = [moves[a] @ table @ moves[b].T for a, b, table in layout.tables(cells)]
    return replace(layout, axes=axes), np.concatenate([table.ravel() for table in tables])


def _interpolation(old: tuple[int, ...], new: tuple[int, ...]) -> Array:
    return np.array([np.interp(new, old, unit) for unit in np.eye(len(old))]).T


def _with_knots(axis: Axis, values: States, counts: Array, added: int) -> Axis:
    """Halve the gaps that hold the most visits, a wide gap counting for more."""
    knots = list(axis.knots)
    if counts[values > knots[-1]].sum() > TABLES.least_gap_share * counts.sum():
        knots.append(max(int(values.max()), knots[-1] * 3 // 2))
    passed = np.concatenate([[0], np.bincount(values, counts, minlength=knots[-1] + 1).cumsum()])
    for _ in range(added):
        gaps = np.diff(knots)
        shares = np.diff(passed[knots]) / passed[-1]
        needs = np.where(shares > TABLES.least_gap_share, shares * np.sqrt(gaps - 1), 0)
        if not needs.any():
            break
        at = int(needs.argmax())
        knots.insert(at + 1, (knots[at] + knots[at + 1]) // 2)
    return replace(axis, knots=tuple(knots))
