"""How long a guide learns.

Learning starts on coarse tables, and adds knots only when it has stalled and the error that was
asked for repays them. It ends with a validation run.
"""

import math
from dataclasses import dataclass

import numpy as np

from rareq._methods.guided.learner import Learner
from rareq._methods.guided.settings import PRECEDENTS, ROUNDS, SCHEDULE, VALIDATION


@dataclass(frozen=True)
class Schedule:
    """For runs that are to reach `error`, with learning that may take `allowance` in work."""

    error: float
    allowance: float

    def learn(self, learner: Learner, may_refine: bool = True) -> None:
        learner.begin()
        if not learner.precedent:
            self._iterate(learner, may_refine, SCHEDULE.least_rounds)
        elif not self._is_enough(learner):
            self._iterate(learner, may_refine, PRECEDENTS.least_rounds)
        self._validate(learner)

    def learn_on(self, learner: Learner) -> None:
        """With finer tables, after a check has failed."""
        if learner.work < self.allowance:
            learner.refine()
            self._iterate(learner, True, SCHEDULE.least_rounds)
            self._validate(learner)

    def _can_afford(self, learner: Learner) -> bool:
        return learner.work + learner.round_work < self.allowance

    def _rounds_at_stake(self, learner: Learner) -> float:
        """The work of the runs that count, in rounds of learning."""
        return learner.cost / self.error**2 / learner.round_work

    def _is_enough(self, learner: Learner) -> bool:
        if _has_levelled_off(learner):
            return self._rounds_at_stake(learner) < SCHEDULE.stage_worth
        is_good = learner.variance < SCHEDULE.good_variance
        return is_good and self._rounds_at_stake(learner) < SCHEDULE.rounds_worth

    def _iterate(self, learner: Learner, may_refine: bool, least_rounds: int) -> None:
        least, last = learner.rounds + least_rounds, learner.rounds + SCHEDULE.most_rounds
        while learner.rounds < last and self._can_afford(learner):
            was_levelled = _has_levelled_off(learner)
            learner.step(ROUNDS.settling_steps[0] if was_levelled else ROUNDS.step)
            is_thorough = learner.stage > 0 or learner.work > SCHEDULE.small_work
            if self._is_enough(learner):
                if _is_rising(learner):
                    continue
                spared = SCHEDULE.rounds_spared * (learner.variance < SCHEDULE.superb_variance)
                if is_thorough and learner.rounds >= least - spared:
                    return
                if learner.rounds >= least:
                    learner.refine()
                    least += SCHEDULE.least_rounds // 2
            elif _has_stalled(learner):
                is_cheap = self._rounds_at_stake(learner) < SCHEDULE.stage_worth
                is_fair = is_cheap and learner.variance < SCHEDULE.fair_variance
                if (is_fair and is_thorough) or not (may_refine and learner.refine()):
                    break
        for share in ROUNDS.settling_steps[: learner.stage + 1]:
            if self._can_afford(learner):
                learner.step(share)

    def _validate(self, learner: Learner) -> None:
        """A round's few trees miss a way that the guide shuns. Follow many more, and learn from
        those that turn out large."""
        least, most = VALIDATION.work_limits
        work = min(max(VALIDATION.work_share * learner.work, least), most, self.allowance / 4)
        for _ in range(VALIDATION.most_runs):
            expected = learner.variance
            if expected > SCHEDULE.fair_variance**2 or not learner.validate(work):
                return
            is_cut = any(tally.cut for tally in learner.estimates)
            is_surprise = is_cut or learner.variance > VALIDATION.surprise * expected + 0.1
            if not is_surprise or learner.work > self.allowance:
                return
            learner.step(ROUNDS.step)
            learner.step(ROUNDS.settling_steps[0])


def _has_levelled_off(learner: Learner) -> bool:
    """With many tables, a whole step adds about as much noise to a fair guide as it removes."""
    return learner.is_dear and learner.variance < SCHEDULE.fair_variance


def _is_rising(learner: Learner) -> bool:
    """The bound has just risen by more than its noise."""
    rise = learner.bounds[-1] - learner.bounds[-2] if len(learner.bounds) > 1 else 0.0
    return rise > max(2.5 * learner.diagnostics.error, SCHEDULE.notable_rise)


def _has_stalled(learner: Learner) -> bool:
    """The last two bounds are above the two before by less than their noise, or than a small
    part of what is still to be gained, which is about half the variance of a log weight."""
    bounds, diagnostics = learner.bounds, learner.diagnostics
    if len(bounds) < 4:
        return False
    if not np.isfinite(bounds[-4:]).all():
        return math.isinf(bounds[-1])
    rise = np.mean(bounds[-2:]) - np.mean(bounds[-4:-2])
    return bool(rise < max(diagnostics.error, 0.1 * min(diagnostics.spread, 2) ** 2, 0.02))
