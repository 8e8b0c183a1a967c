"""The simplest member of the family whose profile matches the trace's."""

import math
from collections.abc import Iterator
from dataclasses import astuple, replace

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit, logit, logsumexp

from rareq._arrays import Array
from rareq._fit.scales import Profile
from rareq._fit.sources import Group, Traffic
from rareq._model import limits
from rareq._model.laws import Discrete

# Six single sources have 64 phases; a seventh would pass the limit.
_MOST_GROUPS = 6
_STAGES = (1, 2, 3, 5, 8, 16, 33, 50, 100)
# A parameter must lower the sum of squares by this much, and by this share. Neighbouring points
# share their noise, so the usual 2 of Akaike's criterion would let a model fit that noise.
_PRICE, _RELATIVE_PRICE = 6.0, 0.04
# Phases slow every later solve, so the limit of 100 costs as much as half a parameter.
_PRICE_OF_A_PHASE = 0.03
# Shorter bursts than this could only mimic a steady stream.
_SHORTEST_BURST = 0.5
_MOST_STEPS = 40


def search(profile: Profile, sizes: Discrete) -> Traffic:
    """Adds groups for as long as one of the last two has paid its price."""
    if not len(profile.lengths):
        return Traffic()
    fit = _Search(profile, sizes)
    best = min((Traffic(stages=stages) for stages in _STAGES), key=fit.score)
    grown = Traffic()
    while len(grown.groups) < min(len(best.groups) + 2, _MOST_GROUPS):
        # No larger model could win, even if it fitted exactly.
        if fit.score(best) <= _PRICE * (3 * len(grown.groups) + 2):
            break
        grown = min(fit.extensions(grown), key=fit.misfit)
        forms = (grown, replace(grown, background=0.0))
        best = min(best, *(each for form in forms for each in fit.whole(form)), key=fit.score)
    return best


class _Search:
    def __init__(self, profile: Profile, sizes: Discrete) -> None:
        self._profile = profile
        # A tilt of θ on the work is one of ln E exp(θ · size) on the count of packets.
        exponents = np.outer(profile.tilts, sizes.values) / sizes.mean
        self._packet_tilts = np.minimum(logsumexp(exponents, 1, sizes.probabilities), 50)

    def misfit(self, traffic: Traffic) -> float:
        return float(np.square(self._residuals(traffic)).sum())

    def score(self, traffic: Traffic) -> float:
        """The misfit, with a price on each parameter."""
        count = sum(3 + (group.count > 1) for group in traffic.groups)
        count += (traffic.background > 0) - 1
        price = _PRICE * (count + (traffic.stages > 1) / 2) + _PRICE_OF_A_PHASE * traffic.phases
        return self.misfit(traffic) * (1 + _RELATIVE_PRICE) ** count + price

    def extensions(self, traffic: Traffic) -> Iterator[Traffic]:
        """`traffic` with one more group: a common and a rare one at each of several scales."""
        for burst in np.geomspace(2, self._profile.lengths.max(), 4).tolist():
            for share, duty in ((0.25, 0.3), (0.02, 0.01)):
                groups = (*traffic.groups, Group(1, share, duty, burst))
                start = Traffic(groups, max(traffic.background, 0.02))
                yield self._solve(start, _most_sources(start))

    def whole(self, traffic: Traffic) -> Iterator[Traffic]:
        """With whole counts of sources, and more and more stages for as long as they help."""
        least = math.inf
        for stages in _STAGES:
            traffic = replace(traffic, stages=stages)
            if not _most_sources(traffic):
                return
            traffic = self._solve(traffic, _most_sources(traffic))
            groups = tuple(replace(group, count=round(group.count)) for group in traffic.groups)
            yield self._solve(replace(traffic, groups=groups), None)
            if (misfit := self.misfit(traffic)) > 0.97 * least:
                return
            least = misfit

    def _residuals(self, traffic: Traffic) -> Array:
        return self._profile.residuals(traffic.log_mgf(self._packet_tilts, self._profile.lengths))

    def _solve(self, start: Traffic, most_sources: int | None) -> Traffic:
        """Least squares from `start`. With no `most_sources`, the counts stay as they are, and
        a background of 0 always does."""
        size, duration = len(start.groups), self._profile.duration
        counts, shares, duties, bursts = np.array(list(map(astuple, start.groups))).T
        # The shares are relative to the first group's.
        odds = np.append(shares[1:], [start.background] * (start.background > 0)) / shares[0]
        # Each part is its start and its bounds. Nothing is rarer than once in the trace.
        parts = [
            (logit(duties), -math.log(duration), logit(0.999)),
            (np.log(bursts), math.log(_SHORTEST_BURST), math.log(duration / 4)),
            (np.log(odds), -math.log(duration), math.log(duration)),
        ]
        if most_sources and most_sources > 1:
            parts.append((np.log(counts), 0.0, math.log(most_sources)))
        lengths = [len(part[0]) for part in parts]
        lows, highs = (np.repeat([part[end] for part in parts], lengths) for end in (1, 2))

        def traffic_at(point: Array) -> Traffic:
            duties, bursts, odds, *free = np.split(point, np.cumsum(lengths[:-1]))
            weights = np.exp(np.append(0, odds))
            shares = (weights / weights.sum()).tolist()
            sources = np.exp(free[0]) if free else counts.clip(1, most_sources)
            fields = sources.tolist(), shares, expit(duties).tolist(), np.exp(bursts).tolist()
            return Traffic(tuple(map(Group, *fields)), sum(shares[size:]), start.stages)

        found = least_squares(
            lambda point: self._residuals(traffic_at(point)),
            np.concatenate([part[0] for part in parts]).clip(lows, highs),
            bounds=(lows, highs),
            ftol=1e-3,
            max_nfev=_MOST_STEPS,
        )
        return traffic_at(found.x)


def _most_sources(traffic: Traffic) -> int:
    """In each group, within the limit on phases."""
    return int((limits.PHASES // traffic.stages + 0.5) ** (1 / len(traffic.groups))) - 1
