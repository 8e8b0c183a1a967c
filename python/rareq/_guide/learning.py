"""Learns a guide by policy iteration: survey where its walks go, then cancel the residuals there.

The mean log weight of walks that never split is a lower bound on ln p, and reaches it for
a perfect guide. It judges each step, and tells when learning has stalled. All effort is
counted in work, never by the clock, so one seed gives one guide.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rareq._core import Control
from rareq._core.guide import Guide, Survey
from rareq._engine.plan import PILOT_STREAMS, pack, unpack
from rareq._guide import layout as layouts
from rareq._guide.course import Course
from rareq._model.traffic import Array
from rareq._problem import Problem

_STREAMS_PER_LEARNER = 2**20
_STEP = 0.7
_SETTLING_STEPS = (0.5, 0.33, 0.25)
_MOST_RETREATS = 6
_LEAST_ROUNDS = 6
_MOST_ROUNDS = 60
_STAGES = 4
_MOST_CELLS = 9_000
_MOST_ORIGINS = 400
_STATES_PER_WALK = 100
_TRIALS = 40
# Good guides have about 0.5.
GOOD_SPREAD = 0.7
import os
TRACE = os.environ.get("TRACE")
def K(n,d): return float(os.environ.get(n,d))


@dataclass(frozen=True)
class Showing:
    """How a guide's trials went."""

    # The mean log weight, its standard error, and the spread of one log weight.
    bound: float
    error: float
    spread: float
    finished: float
    steps: float
    time: float
    # One family's variance over its squared mean, times its steps over a trial's.
    variance: float = math.inf

    @classmethod
    def of(cls, survey: Survey) -> "Showing":
        trials = survey.trials
        steps = float(np.mean([trial["steps"] for trial in trials]))
        done = [trial for trial in trials if trial["log_weight"] is not None]
        groups = [
            np.array([trial["log_weight"] for trial in done if trial["group"] == group])
            for group in sorted({trial["group"] for trial in done})
        ]
        if len(done) < 4:
            return cls(-math.inf, 0.0, math.inf, len(done) / len(trials), steps, math.inf)
        families = survey.families
        growth = sum(family["steps"] for family in families) / (steps * len(families) or 1)
        spread = math.sqrt(np.mean([weights.var() for weights in groups]))
        return cls(
            bound=float(np.mean([weights.mean() for weights in groups])),
            error=spread / math.sqrt(len(done)),
            spread=spread,
            finished=len(done) / len(trials),
            steps=steps,
            time=float(np.mean([t["time"] for t in done if t["group"] == done[0]["group"]])),
            variance=max(_relative_variance(families), spread**2 / 2) * max(growth, 1),
        )


def _relative_variance(families: list[dict[str, Any]]) -> float:
    """That of the worst group."""
    variances = []
    for group in {family["group"] for family in families}:
        logs = [family["log_weight"] for family in families if family["group"] == group]
        hits = np.array([value for value in logs if value is not None])
        if len(hits) < 2:
            return math.inf
        values = np.exp(hits - hits.max())
        variances.append(len(logs) * (values @ values) / values.sum() ** 2 - 1)
    return max(variances, default=math.inf)


class Learner:
    """One guide in the making. Learners with different `number`s are independent."""

    def __init__(self, problem: Problem, course: Course, number: int, control: Control) -> None:
        self.problem, self.course, self._control = problem, course, control
        self.layout = layouts.design(problem, course)
        self.rounds = self.stage = 0
        # Roughly nanoseconds.
        self.work = self._round_work = 0.0
        self._stream = PILOT_STREAMS + (number + 1) * _STREAMS_PER_LEARNER
        self._origins = [group[-_MOST_ORIGINS:].tolist() for group in course.origins]
        backlog = max(int(group[:, : problem.size].sum(axis=1).max()) for group in course.origins)
        nodes = len(self.layout.queues)
        self._scale = (course.level + backlog + 10) * max(nodes, 2)
        self.discount = 1 / course.horizon
        self._bounds: list[float] = []
        self._variances: list[float] = []
        self._haste = 0.3 * (number % 2)
        self.cells = np.zeros(0)

    def frozen(self) -> dict[str, Any]:
        """The guide as plain data, for `thaw`."""
        return {
            "course": self.course.for_kernel(self.discount),
            "layout": self.layout.for_kernel(),
            "cells": pack(self.cells),
        }

    @property
    def step_work(self) -> float:
        """The cost of a guided step; on few nodes, most steps are remembered."""
        fresh = 100 + 12 * len(self.layout.pairs) + 50 * self.problem.size
        return 25 + fresh * min(0.02 * 3.5 ** max(self.problem.chain.width - 2, 0), 1)

    def learn(self, error: float) -> None:
        """Go on until the guide has stalled, and finer tables would not repay their cost."""
        if not self.rounds:
            self._begin()
        while self.rounds < _MOST_ROUNDS:
            self._round(_STEP)
            variance = max(self._variances[-2:])
            sampling = variance * self.showing.steps * self.step_work / error**2
            is_enough = sampling < K("CHEAP",4) * self._round_work and variance < K("GOOD",1)
            if self.rounds >= _LEAST_ROUNDS and is_enough:
                break
            if self._has_stalled() and not is_enough and not self.refine():
                break
        for share in _SETTLING_STEPS[: self.stage]:
            self._round(share)

    def refine(self) -> bool:
        """Add knots where the walks go, and sample more; False at the finest stage."""
        if self.stage + 1 == _STAGES:
            return False
        self.stage += 1
        self._bounds.clear()
        states = self._survey.states.reshape(-1, self.problem.chain.width)
        for added in (6, 3, 1):
            layout, cells = layouts.refined(
                self.layout, self.cells, states, self._survey.counts, added
            )
            if layout.cell_count <= _MOST_CELLS * (self.stage + 1) / _STAGES:
                self.layout, self.cells = layout, cells
                self.guide = self._guide(cells)
                break
        return True

    def _has_stalled(self) -> bool:
        if len(self._bounds) < 4:
            return False
        rise = np.mean(self._bounds[-2:]) - np.mean(self._bounds[-4:-2])
        return bool(rise < max(self.showing.error, 0.1 * self.showing.spread**2, 0.02))

    def _begin(self) -> None:
        """From a guess whose walks never end, learning often fails: hurry it until they do."""
        for _ in range(12):
            self.cells = layouts.first_guess(self.problem, self.course, self.layout, self._haste)
            plan = self._survey_plan() | {"trials": 12, "families": 0, "detours": 0}
            plan["max_steps"] = 25 * self._scale
            if self._take_survey(self._guide(self.cells), plan)[1].finished == 1:
                break
            self._haste = 1.4 * self._haste + 0.2
        self.guide = self._guide(self.cells)
        self._survey, self.showing = self._take_survey(self.guide, self._survey_plan())

    def _round(self, share: float) -> None:
        before = self.work
        step, unknowns = self.guide.improve(self._survey, self._damping(), self._control)
        touched = min(4 * len(self.layout.pairs), unknowns)
        self.work += len(self._survey.counts) * (500 + touched**2) + unknowns**3 / 50
        least = self.showing.bound - 1 - self._adjust_discount()
        step = np.nan_to_num(step, nan=0, posinf=0, neginf=0)
        for _ in range(_MOST_RETREATS):
            cells = self.cells + share * step
            guide = self._guide(cells)
            survey, showing = self._take_survey(guide, self._survey_plan())
            margin = 3 * self.showing.error
            if showing.bound >= least - margin and showing.finished >= self.showing.finished - 0.1:
                break
            share /= 4
        else:
            cells, guide = self.cells, self._guide(self.cells)
            survey, showing = self._take_survey(guide, self._survey_plan())
        self.cells, self.guide, self._survey, self.showing = cells, guide, survey, showing
        self._bounds.append(showing.bound)
        self._variances.append(showing.variance)
        self.rounds += 1
        self._round_work = self.work - before
        if TRACE: print(f"  r{self.rounds} st{self.stage} share {share:.2f} bound {showing.bound:.2f} spread {showing.spread:.2f} var {showing.variance:.2f} fin {showing.finished:.2f} steps {showing.steps:.0f} unk {unknowns}/{len(cells)} states {len(survey.counts)} walked {survey.steps} work {self._round_work/1e6:.0f} disc {self.discount:.3g} time {showing.time:.3g}")

    def _adjust_discount(self) -> float:
        """Hurry walks that overrun the horizon; returns how far that may lower the bound."""
        horizon, time = self.course.horizon, self.showing.time
        if math.isinf(horizon) or 0.8 < time / horizon < 1.05:
            return 0.0
        before = self.discount
        self.discount = max(before * min(max(time / horizon, 0.6), 4.0), 1 / horizon)
        if self.discount != before:
            self._bounds.clear()
        return max(self.discount - before, 0.0) * min(time, 1e300)

    def _guide(self, cells: Array) -> Guide:
        course = self.course.for_kernel(self.discount)
        return Guide(self.problem.chain, course, self.layout.for_kernel(), cells)

    def _take_survey(self, guide: Guide, plan: dict[str, Any]) -> tuple[Survey, Showing]:
        self._stream += 1
        survey = guide.survey(plan, (self.problem.seed, self._stream), self._control)
        self.work += survey.steps * 2 * self.step_work
        return survey, Showing.of(survey)

    def _survey_plan(self) -> dict[str, Any]:
        length = min(self.showing.steps, 200) if self.rounds else 200
        walks = K("WALKS",40) * (1 + self.stage) * (200 / max(length, 20)) ** 0.5
        uses_families = self.rounds >= 2 and self.showing.spread < 3
        return {
            "origins": self._origins,
            "trials": int(walks * (0.75 if uses_families else 1)),
            "families": int(walks * K("FAM",2) * uses_families),
            "family_stride": max(self.showing.steps / 40, 1) if self.rounds else 1,
            "detours": int(walks * K("DET",1)),
            "backlog_nodes": self.layout.queues,
            "most_backlog": 1.5 * self.course.level,
            "states_per_walk": int(_STATES_PER_WALK * (1 + self.stage / 2)),
            "max_steps": int(min(100 * self._scale, 5 * self._scale + 8 * self.showing.steps)) if self.rounds else 50 * self._scale,
        }

    def _damping(self) -> dict[str, float]:
        return {
            "squares": K("SQ",3),
            "smoothing": K("SM",5e-5),
            "inertia": 1 / (5 * self._scale),
            "ridge": 5e-8,
            "most_fall": K("FALL",10),
            "optimism": K("OPT",0),
        }


def thaw(problem: Problem, frozen: dict[str, Any]) -> Guide:
    return Guide(problem.chain, frozen["course"], frozen["layout"], unpack(frozen["cells"]))
