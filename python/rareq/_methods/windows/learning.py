"""A schedule learned from a pilot's hits, by the cross-entropy method.

The tilt of each class in each stretch before a hit is the one under which its weighed mean
features would be typical. That finds what the exponents do not know of, such as a last surge
while a pause is on the wire, or cross traffic that makes room.
"""

import numpy as np

from rareq._arrays import Array
from rareq._methods.windows.classes import Class, Steps
from rareq._methods.windows.mixture import Mixture
from rareq._methods.windows.traffic import Modulated, Periodic
from rareq._methods.windows.ways import Schedule

_LEAST_HITS = 10
# Weights are flattened until they are worth this many equal hits, so that no one hit is copied.
_WANTED_HITS = 12.0
# A tilt is kept if its gain is this many times what noise alone would give.
_SIGNIFICANT = 4.0
# The slots of an anchored run are joined by this many.
_JOINED = 5
_PRIOR = 0.25


def flattened(weights: Array, wanted: float) -> Array:
    """A power of the weights, with a sum of 1, that is worth at least `wanted` equal hits."""
    for power in np.linspace(1, 0, 21):
        flat = weights**power / (weights**power).sum()
        if 1 / (flat @ flat) >= min(wanted, len(weights) / 2):
            break
    return np.asarray(flat)


def learned(mixture: Mixture, weights: Array, features: Array) -> list[Schedule]:
    """None where one profile cannot stand for the hits."""
    has_offsets = (
        any(isinstance(it.law, Periodic) for it in mixture.classes) and mixture.is_anchored
    )
    if len(weights) < _LEAST_HITS or mixture.switches or has_offsets:
        return []
    flat = flattened(weights, _WANTED_HITS)
    means, edges = np.tensordot(flat, features, 1), mixture.timing.stretches
    start = means[0]
    if mixture.is_anchored:
        cuts = np.arange(1, len(means), _JOINED)
        means, edges = np.add.reduceat(means, cuts), np.append(edges[cuts], edges[-1])
    tilts: dict[int, Steps] = {}
    for sources in mixture.classes:
        if steps := _steps(mixture, sources, (start, means, edges), float(1 / (flat @ flat))):
            tilts |= dict.fromkeys(sources.members, steps)
    prior = _PRIOR * sum(mixture.priors)
    return [Schedule(tilts, mixture.length, prior)] if tilts else []


def _steps(
    mixture: Mixture, sources: Class, seen: tuple[Array, Array, Array], hits: float
) -> Steps | None:
    scene, law, (start, means, edges) = mixture.scene, sources.law, seen
    if isinstance(law, Periodic):
        return None
    path = scene.sources[sources.key].path if sources.key < len(scene.sources) else ()
    own, widths = means[:, sources.offset :][:, : law.width], means[:, 0]
    rows = law.fitted(own, widths, sources.amount, any(at not in scene.services for at in path))
    gains = law.log_ratios(rows, own, widths, sources.amount) * (widths > 0)
    # Neighbours vouch for each other, since a true tilt changes slowly.
    evidence = np.convolve(gains, [0.5, 1, 0.5])[1:-1] * hits
    if not (is_kept := (evidence > _SIGNIFICANT * law.width / 2) & (widths > 0)).any():
        return None
    rows[~is_kept] = sources.plain
    first, last = np.flatnonzero(is_kept)[[0, -1]]
    begins = sources.plain.copy()
    if mixture.is_anchored and isinstance(law, Modulated):
        counts = start[sources.offset :][: law.width][len(law.stationary) + 1 :]
        odds = np.append(sources.amount - counts.sum(), counts) / (law.stationary + 1e-300)
        odds += sources.amount / hits
        begins[2:] = np.log(odds[1:] / odds[0])
    return Steps(edges[first : last + 2], rows[first : last + 1], begins)
