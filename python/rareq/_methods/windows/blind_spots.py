"""Ways to the event that the exponents know of, but that no tilt can follow."""

from collections import Counter

import numpy as np

from rareq._methods.windows.mixture import Mixture
from rareq._methods.windows.traffic import Periodic
from rareq._model.base import show
from rareq._model.result import Notice

# A window matters if its exponent is within this of the estimate's.
_MATTERS = 4.0
# What is left to chance multiplies the variance by about the exponential of twice itself. Beyond
# this, the runs that matter may never be seen.
_MOST_UNTILTED = 2.5
# Below this exponent, plain runs find the event.
_COMMON = 7.0


def doubts(mixture: Mixture, exponent: float) -> list[Notice]:
    """`exponent` is that of the event, as far as it is known."""
    scene = mixture.scene
    if exponent - mixture.stratum.penalty < _COMMON:
        return []
    for way in mixture.stratum.ways:
        queue, level, _, _ = way.parts[0]
        excess = queue.exponents(level) - queue.best(level)[0] if way.exponent < np.inf else []
        for window in np.flatnonzero(np.add(excess, way.exponent) < exponent + _MATTERS)[::2]:
            left, known = Counter[int](), {}
            for key, (*_, pulse) in queue.pulses(level, float(window)).items():
                if key < len(scene.sources) and not isinstance(law := scene.laws[key], Periodic):
                    tilt = (*pulse[2:], pulse.length)
                    if (law, tilt) not in known:
                        known[law, tilt] = law.untilted(*tilt)
                    left[key] = known[law, tilt] * scene.amounts[key]
            if left.total() > _MOST_UNTILTED:
                return [_notice(mixture, left.most_common(1)[0][0])]
    return []


def _notice(mixture: Mixture, index: int) -> Notice:
    source = mixture.scene.sources[index]
    name = show(source.name or mixture.scene.network.names[source.path[0]])
    message = (
        f"the event can come about when single packets of many copies of {name} happen to "
        "coincide, which windows cannot make more likely, so the estimate may be far too low; "
        "model them as periodic or Poisson to see that effect"
    )
    return Notice(code="missed_way", message=message)
