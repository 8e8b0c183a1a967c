"""Parts of the event that the exponents know of, but that no tilt can follow.

Such a part is left to chance. If it multiplies the second moment by V, the runs that matter come
about V times as seldom, and a sample without them looks sound but is too low. So a result must
rest on enough runs to have seen them.
"""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rareq._methods.windows.exponents import Queue, Unit
from rareq._methods.windows.mixture import Mixture
from rareq._methods.windows.timing import untilted
from rareq._methods.windows.traffic import Paced, Periodic, Renewal, log_mean_exp
from rareq._methods.windows.ways import in_size
from rareq._model.base import show
from rareq._model.result import Notice

# A window matters if its exponent is within this of the estimate's.
_MATTERS = 4.0
# The launches, or anchored runs, in which a tilted way is seen ten times or so.
_TRIALS = {False: 30, True: 200}


class BlindSpot(NamedTuple):
    trials: float
    cause: str

    @property
    def notice(self) -> Notice:
        message = (
            f"{self.cause}; the simulation cannot make that more frequent, so the estimate may be "
            "far too low; ask about a less rare event"
        )
        return Notice(code="missed_way", message=message)


def worst(mixture: Mixture, exponent: float) -> BlindSpot:
    """`exponent` is that of the event, as far as it is known."""
    spots = [*_coincidences(mixture, exponent), *_blockings(mixture, exponent), *_own_size(mixture)]
    log_factor, cause = max(spots, default=(0.0, ""))
    # At worst the whole event is left to the plain runs.
    log_factor = min(log_factor, exponent - mixture.stratum.penalty + 2, 100)
    return BlindSpot(_TRIALS[mixture.is_anchored] * math.exp(log_factor), cause)


def _coincidences(mixture: Mixture, exponent: float) -> Iterator[tuple[float, str]]:
    """For a normal sum, the second moment's factor is the square of the mean weight's."""
    scene, found = mixture.scene, []
    kinds = (Paced, Renewal) if mixture.is_anchored else (Paced, Renewal, Periodic)
    for way in (way for way in mixture.stratum.ways if way.exponent < exponent + _MATTERS):
        queue, level, _, _ = way.parts[0]
        if any(isinstance(scene.laws[index], kinds) for index in scene.visits[queue.at]):
            excess = queue.exponents(level) - queue.best(level)[0] + way.exponent
            for window in np.flatnonzero(excess < exponent + _MATTERS).tolist():
                found.append(untilted(scene, queue.pulses(level, window), kinds))
    if switches := mixture.switches:
        # The schedules serve one hop at a time, and the switches no periodic source.
        by_switch = []
        for switch, lengths in enumerate(switches.lengths):
            cues = switches.cues.items()
            tilts = {key: (it.pulse,) for key, its in cues for it in its if it.switch == switch}
            left = untilted(scene, tilts, (*kinds, Periodic))
            on = float(np.mean(~np.isnan(lengths)))
            by_switch.append(Counter({key: own * on for key, own in left.items()}))
        found.append(sum(sorted(by_switch, key=Counter.total)[:-1], Counter[int]()))
    for left in filter(None, found):
        source = scene.sources[left.most_common(1)[0][0]]
        name = show(source.name or scene.network.names[source.path[0]])
        yield 2 * left.total(), f"the event can come about when single packets of {name} coincide"


def _blockings(mixture: Mixture, exponent: float) -> Iterator[tuple[float, str]]:
    def log_factor(queue: Queue, slope: float) -> float:
        once, twice = queue.log_blocking(np.array([slope, 2 * slope])).tolist()
        return float(twice - 2 * once)

    cause = "a late packet may wait for packets of lower priority that have only just begun"
    for spread in mixture.stratum.spreads:
        slope = spread.slope()
        yield sum(log_factor(term.queue, slope) for term in spread.terms), cause
    for way in (way for way in mixture.stratum.ways if way.exponent < exponent + _MATTERS):
        queue, level, _, _ = way.parts[0]
        if queue.unit is Unit.TIME:
            # Where such packets are tilted, only their wait behind others is left to chance.
            left = 0.5 if queue.blockers(level, 0) else 1.0
            yield left * log_factor(queue, queue.slope(level)), cause


def _own_size(mixture: Mixture) -> Iterator[tuple[float, str]]:
    """The packet that a run is given has a plain size, though a large one is likelier late."""
    observable, index, best = mixture.observable, mixture.palm, mixture.best
    if index is None or best is None:
        return
    queue, level, _, _ = best.parts[0]
    per_size = queue.slope(level) * level / in_size(queue, level)
    if observable.question.kind == "delay":
        sending = observable.least_time(index, 1.0) - observable.least_time(index, 0.0)
        per_size = queue.slope(level) * sending
    once, twice = log_mean_exp(mixture.scene.laws[index].sizes, per_size * np.array([1.0, 2.0]))
    yield float(twice - 2 * once), "the event is far likelier for a flow's rare large packets"
