"""Learns a guide by policy iteration: survey where its walks go, then cancel the residuals there.

Learning starts on coarse tables, and adds knots only when it has stalled and the error that
was asked for repays them. Effort is counted in work, roughly nanoseconds, and never by the
clock, so one seed gives one guide.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rareq._arrays import Array
from rareq._compiled.problem import Problem
from rareq._core import Control
from rareq._core.guide import Guide, Survey
from rareq._estimation.plan import PILOT_STREAMS, pack, unpack
from rareq._estimation.tally import Tally
from rareq._methods.guided import layout as layouts
from rareq._methods.guided import walls
from rareq._methods.guided.course import Course
from rareq._methods.guided.showing import Showing

_STREAMS_PER_LEARNER = 2**20
# The share of each step that is taken; the smaller last ones average out the samples' noise.
_STEP = 0.85
_SETTLING_STEPS = (0.5, 0.33)
_MOST_RETREATS = 6
_LEAST_ROUNDS = 6
_MOST_ROUNDS = 60
_STAGES = 4
_MOST_CELLS = 9_000
_WALKS = 40
_MOST_ROAMING = 50_000
_STATES_PER_WALK = 100
_STATES_PER_FAMILY = 40
# Learning ends once a family's relative variance is below this, and the runs that count
# would cost less than this many further rounds.
_GOOD_VARIANCE = 1.0
_ROUNDS_WORTH = 4
# Unless its bound has just risen by this much, and by more than its noise.
_NOTABLE_RISE = 0.03
# The same for a guide that has stalled, since finer tables take several dearer rounds.
_FAIR_VARIANCE = 8.0
_STAGE_WORTH = 12
# A guide this close to perfect needs fewer rounds.
_SUPERB_VARIANCE = 0.05
_ROUNDS_SPARED = 2
# A guide that has cost less than this is refined all the same, to catch minor ways.
_SMALL_WORK = 4e7
# An exam costs this share of the learning, within limits, and fails if it finds this many
# times the variance that the rounds did.
_EXAM_SHARE = 0.3
_LEAST_EXAM_WORK, _MOST_EXAM_WORK = 2e7, 4e8
_SURPRISE = 3.0
_MOST_EXAMS = 3
_FAMILY_WORK = 300
# The extra weight of states where V is too low. The bold one pulls down a wall that hides this
# share of the overflows from walks this many times as long as a brisk one; it slows learning.
_OPTIMISM, _BOLD_OPTIMISM = 0.3, 3.0
_HIDDEN_SHARE = 0.005
_MOST_BOLD_ROUNDS = 12
_LINGERING = 3


class Learner:
    """One guide in the making. Learners with different `number`s are independent."""

    # Both are set when learning begins.
    guide: Guide
    _survey: Survey

    def __init__(self, problem: Problem, course: Course, number: int, control: Control) -> None:
        self.problem, self.course, self._control = problem, course, control
        self.layout = layouts.design(problem, course)
        self.cells = np.zeros(0)
        self.discount = _first_discount(problem, course)
        self.rounds = 0
        self._number = number
        self._stage = 0
        self._is_bold = False
        self._work = self._round_work = 0.0
        self._stream = PILOT_STREAMS + (number + 1) * _STREAMS_PER_LEARNER
        self._origins = [group.tolist() for group in course.origins]
        backlog = max(
            int(group[:, : problem.network.size].sum(axis=1).max()) for group in course.origins
        )
        # The steps of a brisk walk to the goal.
        self._scale = (course.level + backlog + 10) * max(problem.network.size, 2)
        # Since the tables or the discount last changed; and of the last two rounds.
        self._bounds: list[float] = []
        self._latest: list[Showing] = []

    @property
    def showing(self) -> Showing:
        return self._latest[-1]

    @property
    def variance(self) -> float:
        return max(showing.variance for showing in self._latest)

    @property
    def cost(self) -> float:
        """The work of the runs that count, times their squared relative error."""
        return self.variance * self.showing.steps * self.step_work

    @property
    def step_work(self) -> float:
        """The cost of a guided step; on few nodes, most steps are remembered."""
        fresh = 80 + 10 * len(self.layout.pairs) + 25 * self.problem.network.size
        return 25 + fresh * min(0.02 * 4 ** min(max(self.problem.network.size - 2, 0), 3), 1)

    @property
    def estimates(self) -> list[Tally]:
        """The latest families, per group of origins."""
        groups = zip(*(showing.families for showing in self._latest), strict=True)
        return [sum(tallies, Tally()) for tallies in groups]

    def frozen(self) -> dict[str, Any]:
        """The guide as plain data, for `thaw`."""
        return {
            "course": self.course.for_kernel(self.discount),
            "layout": self.layout.for_kernel(),
            "cells": pack(self.cells),
        }

    def learn(self, error: float, allowance: float, may_refine: bool = True) -> None:
        self._begin()
        self._iterate(error, allowance, _LEAST_ROUNDS, may_refine)
        self._examine(allowance)

    def learn_on(self, error: float, allowance: float) -> None:
        """Go on with finer tables, after a check has failed."""
        if self._work < allowance:
            self._refine()
            self._iterate(error, allowance, self.rounds + _LEAST_ROUNDS, may_refine=True)
            self._examine(allowance)

    def pull_down_walls(self, allowance: float) -> None:
        """Learn on, boldly, while walks linger and V keeps them from queues where they should."""
        if self.discount or self.showing.steps < _LINGERING * self._scale:
            return
        for _ in range(_MOST_BOLD_ROUNDS):
            share = walls.hidden_share(self.problem, self.course, self.layout, self.guide)
            if share < _HIDDEN_SHARE / (5 if self._is_bold else 1) or self._work > allowance:
                break
            if not self._is_bold:
                self._is_bold = True
                self._refine()
            self._round(_STEP)
        if self._is_bold:
            self._examine(allowance)

    def _examine(self, allowance: float) -> None:
        """A round's few families miss a way that the guide shuns. Follow many more, and learn
        from those that turn out large."""
        work = min(max(_EXAM_SHARE * self._work, _LEAST_EXAM_WORK), _MOST_EXAM_WORK, allowance / 4)
        for _ in range(_MOST_EXAMS):
            plan, expected = self._survey_plan(), self.variance
            families = int(work / (self.showing.steps * self.step_work + _FAMILY_WORK))
            if not 0 < 2 * plan["families"] < families or expected > _FAIR_VARIANCE**2:
                return
            stride = plan["family_stride"] * families / plan["families"] / 2
            changes = {"families": families, "family_stride": stride}
            self._survey, showing = self._take_survey(self.guide, changes)
            self._latest = [showing]
            if showing.variance < _SURPRISE * expected + 0.1 or self._work > allowance:
                return
            self._round(_STEP)
            self._round(_SETTLING_STEPS[0])

    def _iterate(self, error: float, allowance: float, least: int, may_refine: bool) -> None:
        last = self.rounds + _MOST_ROUNDS
        while self.rounds < last and self._work + self._round_work < allowance:
            self._round(_STEP)
            rounds_at_stake = self.cost / error**2 / self._round_work
            is_thorough = self._stage > 0 or self._work > _SMALL_WORK
            if rounds_at_stake < _ROUNDS_WORTH and self.variance < _GOOD_VARIANCE:
                if self._rise() > max(2.5 * self.showing.error, _NOTABLE_RISE):
                    continue
                spared = _ROUNDS_SPARED * (self.variance < _SUPERB_VARIANCE)
                if is_thorough and self.rounds >= least - spared:
                    return
                if self.rounds >= least:
                    self._refine()
                    least += _LEAST_ROUNDS // 2
            elif self._has_stalled():
                is_fair = rounds_at_stake < _STAGE_WORTH and self.variance < _FAIR_VARIANCE
                if (is_fair and is_thorough) or not (may_refine and self._refine()):
                    break
        for share in _SETTLING_STEPS[: self._stage + 1]:
            if self._work + self._round_work < allowance:
                self._round(share)

    def _rise(self) -> float:
        """Of the bound, over the last round."""
        return self._bounds[-1] - self._bounds[-2] if len(self._bounds) > 1 else 0.0

    def _has_stalled(self) -> bool:
        if len(self._bounds) < 4:
            return False
        if not np.isfinite(self._bounds[-4:]).all():
            return math.isinf(self._bounds[-1])
        rise = np.mean(self._bounds[-2:]) - np.mean(self._bounds[-4:-2])
        return bool(rise < max(self.showing.error, 0.1 * min(self.showing.spread, 2) ** 2, 0.02))

    def _refine(self) -> bool:
        """Add knots where the walks go, and sample more; False at the finest stage."""
        if self._stage + 1 == _STAGES:
            return False
        self._stage += 1
        self._bounds.clear()
        states, counts = self._survey.states, self._survey.counts
        states = states.reshape(-1, self.problem.chain.width)
        for added in (6, 3, 1) if len(states) else ():
            layout, cells = layouts.refined(self.layout, self.cells, states, counts, added)
            if layout.cell_count <= _MOST_CELLS * (self._stage + 1) / _STAGES:
                self.layout, self.cells = layout, cells
                self.guide = self._guide(cells)
                break
        return True

    def _begin(self) -> None:
        """From a guess whose walks never end, learning often fails: hurry it until they do."""
        haste = 0.0
        quick = {
            "trials": 12,
            "families": 0,
            "detours": 0,
            "glances": 0,
            "max_steps": 25 * self._scale,
        }
        for _ in range(12):
            self.cells = layouts.first_guess(
                self.problem, self.course, self.layout, haste, is_wary=not self._number
            )
            self.guide = self._guide(self.cells)
            if self._take_survey(self.guide, quick)[1].finished == 1:
                break
            haste = 1.4 * haste + 0.2
        self._survey, showing = self._take_survey(self.guide)
        self._latest = [showing]

    def _round(self, share: float) -> None:
        """One step, cut back while it makes the walks clearly worse."""
        began, before = self._work, self.showing
        step, work = self.guide.improve(self._survey, self._damping(), self._control)
        step = np.nan_to_num(step, nan=0, posinf=0, neginf=0).clip(-1e6, 1e6)
        self._work += work + len(self._survey.counts) * self.step_work
        least = before.bound - 1 - 3 * before.error - self._adjust_discount()
        for retreat in range(_MOST_RETREATS + 1):
            cells = self.cells + step * share / 4**retreat * (retreat < _MOST_RETREATS)
            guide = self._guide(cells)
            survey, showing = self._take_survey(guide)
            # A mean log weight above 0 comes only from a V too steep for a double.
            if least <= showing.bound < 1 and showing.finished >= before.finished - 0.1:
                break
        self.cells, self.guide, self._survey = cells, guide, survey
        self._latest = [before, showing]
        self._bounds.append(showing.bound)
        self.rounds += 1
        self._round_work = self._work - began

    def _adjust_discount(self) -> float:
        """Hurry walks that overrun the horizon; returns how far that may lower the bound."""
        horizon, time = self.course.horizon, self.showing.time
        if math.isinf(horizon) or math.isinf(time) or 0.8 < time / horizon < 1.05:
            return 0.0
        before = self.discount
        self.discount = max(before * min(max(time / horizon, 0.6), 3.0), 1 / horizon)
        if self.discount != before:
            self._bounds.clear()
        return max(self.discount - before, 0.0) * time

    def _guide(self, cells: Array) -> Guide:
        course = self.course.for_kernel(self.discount)
        return Guide(self.problem.chain, course, self.layout.for_kernel(), cells)

    def _take_survey(
        self, guide: Guide, changes: Mapping[str, float] | None = None
    ) -> tuple[Survey, Showing]:
        self._stream += 1
        plan = self._survey_plan() | dict(changes or {})
        survey = guide.survey(plan, (self.problem.seed, self._stream), self._control)
        self._work += survey.steps * 1.5 * self.step_work
        return survey, Showing.of(survey)

    def _survey_plan(self) -> dict[str, Any]:
        steps = self.showing.steps if self._latest else 6.0 * self._scale
        # Short walks give few states each.
        walks = _WALKS * (1 + self._stage) * math.sqrt(200 / min(max(steps, 20), 200))
        # Under a poor guide, families only grow until they are cut off. A bold one's spread
        # comes from lingering too long, which roulette ends.
        has_families = self.rounds >= 2 and (self.showing.spread < 3 or self._is_bold)
        return {
            "origins": self._origins,
            "horizon": self.course.horizon if self.discount else None,
            "trials": int(walks * (0.75 if has_families else 1)),
            "families": int(walks * has_families),
            "detours": int(walks * 1.8),
            "glances": 1.0,
            "backlog_nodes": self.layout.queues,
            "most_backlog": 1.5 * self.course.level,
            "most_roaming": min(4 * steps, _MOST_ROAMING),
            "states_per_walk": int(_STATES_PER_WALK * (1 + self._stage / 2)),
            "family_stride": max(steps / _STATES_PER_FAMILY, 1),
            "max_steps": int(min(5 * self._scale + 8 * steps, 200 * self._scale)),
        }

    def _damping(self) -> dict[str, float]:
        # With more squares or less smoothing, V stays too low where walks could linger on a long
        # queue, and that way to overflow is missed.
        return {
            "squares": 3,
            "smoothing": 3e-4,
            "inertia": 1 / (15 * self._scale),
            "ridge": 5e-8,
            "most_fall": 10.0,
            "optimism": _BOLD_OPTIMISM if self._is_bold else _OPTIMISM,
        }


def _first_discount(problem: Problem, course: Course) -> float:
    """Enough for one arrival per missing job within the horizon."""
    missing = course.level - int(course.origins[0][:, : problem.network.size].sum(axis=1).max())
    busiest = (
        problem.network.arrival_rates.sum()
        + (problem.network.service_rates * problem.network.servers).sum()
    )
    return max(1 / course.horizon, missing / course.horizon - float(busiest))


def thaw(problem: Problem, frozen: dict[str, Any]) -> Guide:
    return Guide(problem.chain, frozen["course"], frozen["layout"], unpack(frozen["cells"]))
