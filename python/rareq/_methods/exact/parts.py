"""Joins the long runs of parts of a network that do not affect each other."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rareq._arrays import Array
from rareq._core import Control

# Terms are convolved in bands of this many powers of e, so that no product leaves a double.
_BAND = 300.0


def joined(
    parts: Sequence[tuple[list[int], dict[str, Any]]], control: Control, *, crossings: bool
) -> dict[str, Any]:
    """The kernel's `LongRun` of the whole, from each part's nodes and its own. The crossings
    are joined only where they are asked for."""
    (_, first), *others = parts
    if not others:
        return first
    law, rates = np.array(first["distribution"]), np.array(first["crossings"])
    for _, solved in others:
        control.check()
        own_law, own_rates = np.array(solved["distribution"]), np.array(solved["crossings"])
        if crossings:
            rates = np.logaddexp(_convolved(rates, own_law), _convolved(law, own_rates))[: len(law)]
        total = _convolved(law, own_law)
        law = np.append(total[: len(law) - 1], np.logaddexp.reduce(total[len(law) - 1 :]))
    sums = {
        name: np.logaddexp.reduce([solved[name] for _, solved in parts], axis=0).tolist()
        for name in ("stopped", "jobs", "counters", "escape")
    }
    return sums | {
        "distribution": law.tolist(),
        "crossings": rates.tolist(),
        "error": sum(solved["error"] for _, solved in parts),
        "states": sum(solved["states"] for _, solved in parts),
        "surveys": [_survey(parts)],
    }


def _survey(parts: Sequence[tuple[list[int], dict[str, Any]]]) -> dict[str, Any]:
    size = sum(len(nodes) for nodes, _ in parts)
    profiles: dict[int, list[float]] = {}
    escapes = []
    for nodes, solved in parts:
        (survey,) = solved["surveys"]
        profiles.update(zip(nodes, survey["profiles"], strict=True))
        for lengths, flow in survey["escapes"][:: len(parts) // 16 + 1]:
            everywhere = np.zeros(size, dtype=np.int64)
            everywhere[nodes] = lengths
            escapes.append((everywhere, flow))
    return {"profiles": [profiles[at] for at in range(size)], "escapes": escapes}


def _convolved(first: Array, second: Array) -> Array:
    """The convolution of two sequences, all as logarithms."""
    logs = np.full(len(first) + len(second) - 1, -np.inf)
    for start, top, terms in _bands(first):
        for other_start, other_top, other_terms in _bands(second):
            products = np.convolve(terms, other_terms)
            with np.errstate(divide="ignore"):
                part = logs[start + other_start :][: len(products)]
                np.logaddexp(part, np.log(products) + top + other_top, out=part)
    return logs


def _bands(logs: Array) -> list[tuple[int, float, Array]]:
    """Where each band begins, the logarithm of its scale, and its terms."""
    tops, bands = _BAND * np.ceil(logs / _BAND), []
    for top in np.unique(tops[np.isfinite(tops)]).tolist():
        first, last = np.flatnonzero(tops == top)[[0, -1]]
        own = np.where(tops == top, logs - top, -np.inf)[first : last + 1]
        bands.append((int(first), top, np.exp(own)))
    return bands
