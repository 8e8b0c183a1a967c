"""Pilot runs that correct the theory: how far to aim, which ways matter, and their shares."""

import math
from dataclasses import dataclass

import numpy as np

from rareq._arrays import Array
from rareq._core import TooLarge, events, windows
from rareq._estimation.plan import PILOT_STREAMS
from rareq._estimation.tally import Tally
from rareq._estimation.threads import side_by_side
from rareq._methods.windows.learning import learned
from rareq._methods.windows.mixture import Mixture

# Launches, or anchored runs, in one pilot.
_TRIALS = {False: 240, True: 1200}
_ROUNDS, _GROWTH = 7, 1.5
# With this many effective hits for each trial, there is little left to learn.
_ENOUGH_HITS = {False: 0.06, True: 0.02}
# With fewer hits, the schedules fall short of the level.
_FEW_HITS = 0.03
_HIGHER_AIMS, _HIGHER_PRIOR = (1.3, 1.7, 2.5, 4.0), 0.09
# A glance, of a quarter of the trials, must do this much better than enough.
_PLAINLY = 2.4
# Learning may cost this share of the runs that a pilot says are needed.
_AFFORDED = 0.25
# The part of the shares that is never taken from the theory.
_KEPT = 0.3
# An estimate is usually within the exponential of this below Chernoff's bound.
_PREFACTOR = 5.0
# That a pilot may keep: 200 MB.
_MOST_NUMBERS = 25_000_000
# Means over this many effective hits are good to a few percent of their spread.
_TELLING_HITS = 60
# A pilot is cut into at most so many pieces for the threads, each of some 20 ms at least.
_SHARDS, _SHARD_EVENTS = 4, 300_000


@dataclass
class Survey:
    tally: Tally
    trials: int
    # For each hit: its weight, up to a common factor; each member's part in the mixture's ratio;
    # the features of the stretches before it; and a late packet's wait at each hop.
    weights: Array
    parts: Array
    features: Array
    waits: Array

    @property
    def effective_hits(self) -> float:
        return float(self.weights.sum() ** 2 / (self.weights**2).sum()) if len(self.weights) else 0


class Tuner:
    def __init__(self, mixture: Mixture, net: events.Net, seed: int, stream: int) -> None:
        self.mixture, self._net, self._seed = mixture, net, seed
        self._stream = PILOT_STREAMS + (stream << 16)
        # Of the event: by theory, until a pilot has seen that it is rarer.
        self.exponent = mixture.exponent
        mixture.lay_out()
        self.shares = _normalised(np.array(mixture.priors))

    def survey(self, trials: int) -> Survey:
        mixture = self.mixture
        sampler = windows.Sampler(self._net, [mixture.design(self.shares.tolist())])
        stretches = len(mixture.timing.stretches) - 1
        width = 1 + sum(sources.law.width for sources in mixture.classes)
        if mixture.timing.history * width > _MOST_NUMBERS:
            raise TooLarge("its sources have time scales that are too far apart")
        trials = min(trials, _MOST_NUMBERS // (stretches * width + len(self.shares)))
        runs = max(math.ceil(trials / mixture.timing.launches), 3)
        count = max(min(int(runs * mixture.timing.run_cost / _SHARD_EVENTS), runs, _SHARDS), 1)
        runs, control = math.ceil(runs / count), mixture.scene.control
        streams = [(self._seed, self._stream + 1 + number) for number in range(count)]
        self._stream += count
        shards = side_by_side(lambda it: sampler.survey(it, runs, control), streams, control)
        tallies, arrays = zip(*shards, strict=True)
        logs, parts, features, waits = map(np.concatenate, zip(*arrays, strict=True))
        hits = len(logs)
        return Survey(
            sum(map(Tally.of, tallies), Tally()),
            count * runs * mixture.timing.launches,
            np.exp(logs - logs.max(initial=-math.inf)),
            parts.reshape(hits, len(self.shares)),
            features.reshape(hits, stretches, width),
            waits,
        )

    def thorough_survey(self) -> Survey:
        trials = _TRIALS[self.mixture.is_anchored]
        for growth in (4, 16):
            if (seen := self.survey(growth * trials)).effective_hits >= _TELLING_HITS:
                break
        return seen

    def tune(self, error: float) -> None:
        """Ends once more pilots would cost about as much as the runs to this relative error."""
        mixture, has_aimed_higher, spent = self.mixture, False, 0
        trials, enough = _TRIALS[mixture.is_anchored], _ENOUGH_HITS[mixture.is_anchored]
        for round_ in range(_ROUNDS):
            # A glance is enough where the theory is plainly right.
            seen = self.survey(trials if round_ else trials // 4)
            count, is_glance = len(mixture.schedules), seen.trials < trials
            if is_glance and seen.effective_hits < _PLAINLY * enough * seen.trials:
                continue
            spent += seen.trials
            if len(seen.weights):
                self._reweigh(seen)
            is_dear = spent * seen.effective_hits * error**2 > _AFFORDED * seen.trials
            if (
                len(seen.weights) < _FEW_HITS * seen.trials
                and mixture.best
                and not has_aimed_higher
            ):
                has_aimed_higher = True
                for aim in _HIGHER_AIMS:
                    mixture.add(mixture.best.aimed(aim), _HIGHER_PRIOR)
            elif (
                seen.effective_hits < enough * seen.trials and round_ < _ROUNDS - 1 and not is_dear
            ):
                mixture.schedules += learned(mixture, seen.weights, seen.features)
                trials = round(max(trials, seen.trials) * _GROWTH)
            if len(mixture.schedules) == count:
                return
            self._extend(count)

    def _reweigh(self, seen: Survey) -> None:
        """A way that was left out beside a likelier one counts if that one proves rarer."""
        self._reshare(seen)
        self.exponent = max(self.mixture.exponent, -seen.tally.log_mean - _PREFACTOR)
        self.mixture.admit(self.exponent)

    def _extend(self, count: int) -> None:
        """Gives the schedules after the first `count` their priors."""
        priors = _normalised(np.array(self.mixture.priors))
        new = priors[count : len(self.mixture.schedules)]
        self.shares = np.insert(self.shares * (1 - new.sum()), count, new)
        self.mixture.lay_out()

    def _reshare(self, seen: Survey) -> None:
        """Half by each member's part in the mean, and half by its part in the variance."""
        priors = _normalised(np.array(self.mixture.priors))
        is_fixed = np.zeros(len(priors), dtype=bool)
        is_fixed[: len(self.mixture.schedules)] = [it.is_fixed for it in self.mixture.schedules]
        learned = _normalised(seen.weights @ seen.parts) + _normalised(seen.weights**2 @ seen.parts)
        trust = (1 - _KEPT) * seen.effective_hits / (seen.effective_hits + 3)
        shares = (1 - trust) * priors + trust * learned / 2
        self.shares = _normalised(np.maximum(shares, priors * is_fixed))


def _normalised(shares: Array) -> Array:
    return np.asarray(shares / shares.sum())
