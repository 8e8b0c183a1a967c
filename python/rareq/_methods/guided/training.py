"""Trains a guide, and checks it against a second one where no complete audit does.

A guide that misses a way to the goal gives a low value with a small error. The second one
starts from another guess and other random numbers, so it is unlikely to miss the same way.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from operator import call
from typing import Any

import numpy as np

from rareq._compiled.problem import Problem
from rareq._core import Control
from rareq._estimation.pilot import wanted_error
from rareq._estimation.plan import PILOT_STREAMS
from rareq._estimation.results import time_to_allow
from rareq._estimation.threads import side_by_side
from rareq._methods.guided.first_passage import FirstPassage
from rareq._methods.guided.learner import Learner
from rareq._methods.guided.schedule import Schedule
from rareq._methods.guided.settings import LAUNCHING, SCHEDULE, VALIDATION
from rareq._methods.nominal.pilot_run import PilotRun, pilot_run
from rareq._model.result import Notice, TypicalPath


@dataclass(frozen=True)
class Trained:
    learner: Learner
    doubts: list[Notice]
    # The least relative variance that a tree is taken to have.
    floor: float
    # Where two independent guides last agreed; None if they have not.
    checked_level: int | None

    @property
    def precedents(self) -> list[dict[str, Any]]:
        """What a later part of a search may begin from."""
        learner, bound = self.learner, self.learner.diagnostics.bound
        if self.doubts or not (self.checked_level and learner.is_dear and math.isfinite(bound)):
            return []
        known = {"stage": learner.stage, "slope": -bound / learner.passage.level}
        return [learner.frozen() | known | {"checked_level": self.checked_level}]

    @property
    def details(self) -> dict[str, float | int | None]:
        learner = self.learner
        spread = learner.diagnostics.spread
        return {
            "rounds": learner.rounds,
            "cells": len(learner.cells),
            "steps": round(learner.diagnostics.steps),
            "log_weight_spread": spread if math.isfinite(spread) else None,
        }

    @property
    def least_variance(self) -> float:
        """Of one tree from the first origins, which a large validation run may know best."""
        tally, origins = self.learner.estimates[0], self.learner.passage.origins[0]
        is_large = tally.hits >= VALIDATION.large_sample and len(origins.states) == 1
        return max(tally.relative_variance if is_large else 0.0, self.floor)

    def launch(self, log_quota: float, mean_chance: float, reward: object) -> dict[str, Any]:
        """A state gets a tree with probability exp(its lookahead − `log_quota`)."""
        return {
            "guide": self.learner.frozen(),
            "log_quota": log_quota if math.isfinite(log_quota) else 0.0,
            "least_chance": LAUNCHING.least_chance * min(mean_chance, 1.0),
            "reward": reward,
        }

    def typical_path(self, control: Control) -> TypicalPath | None:
        """Each queue's mean length as the target sum first reaches each level, given overflow."""
        learner, passage = self.learner, self.learner.passage
        problem, origins = learner.problem, passage.origins[-1]
        if not problem.job.explain:
            return None
        lowest = int(origins.states[:, passage.targets].sum(axis=1).max()) + 1
        spaced = np.linspace(lowest, passage.level, LAUNCHING.path_levels).round().astype(int)
        levels = np.unique(spaced).tolist()
        steps = int(max(LAUNCHING.path_work / learner.step_work, 200 * learner.diagnostics.steps))
        plan = origins.for_kernel(), levels, passage.horizon
        found = learner.guide.trace(plan, (problem.seed, PILOT_STREAMS), steps, control)
        if not all(found["weights"]):
            return None
        lengths = (np.transpose(found["sums"]) / found["weights"]).tolist()
        return TypicalPath(
            levels=levels, lengths=dict(zip(problem.network.names, lengths, strict=True))
        )


@dataclass(frozen=True)
class Trainer:
    problem: Problem
    control: Control
    # States that an audit has found to matter.
    landmarks: Sequence[list[int]] = ()
    # A complete audit will check the guide, and can stand in for it.
    is_backed: bool = False

    @property
    def error(self) -> float:
        return wanted_error(self.problem.job.stop)

    @cached_property
    def pilot(self) -> PilotRun:
        most_steps = LAUNCHING.spare_pilot_steps if self.is_backed else math.inf
        return pilot_run(self.problem, self.control, most_steps)

    def train(self, passage: FirstPassage, share: float = 1.0, is_moot: bool = False) -> Trained:
        """`share` is this guide's part of the time for learning. It `is_moot` if the result will
        be doubted however good the guide."""
        seconds = self.problem.job.stop.max_seconds or math.inf
        allowance = share * SCHEDULE.time_share * seconds * 1e9
        checked_level = None
        if self.is_backed or is_moot:
            best = other = self._learner(passage, 1)
            Schedule(self.error, min(allowance, share * SCHEDULE.spare_work)).learn(best)
        else:
            learners, checked_level = self._train_checked(passage, allowance)
            best, other = min(learners, key=_demerit), max(learners[::-1], key=_demerit)
        doubts = []
        advice = f"try a max_seconds of {time_to_allow(seconds)}, or " * math.isfinite(seconds)
        advice += "ask about a lower level or a smaller part of the network"
        if is_short_of(best, other):
            best = other
            message = (
                "two attempts to learn how this network overflows disagree, so the estimate may "
                f"miss a cause and be too low; {advice}"
            )
            doubts.append(Notice(code="guides_disagree", message=message))
        elif best.variance > VALIDATION.poor_variance:
            message = (
                f"the method could not learn how this network overflows in {best.rounds} rounds, "
                f"so the estimate may be far too low; {advice}"
            )
            doubts.append(Notice(code="poor_guide", message=message))
        floor = VALIDATION.least_audited_variance if self.is_backed else VALIDATION.least_variance
        return Trained(best, doubts, floor, checked_level)

    def _learner(self, passage: FirstPassage, number: int) -> Learner:
        return Learner(self.problem, passage, number, self.control, self.landmarks)

    def _train_checked(self, passage: FirstPassage, allowance: float) -> tuple[list[Learner], int]:
        """Two guides, or one from a precedent; and the level of the check."""
        first, second = learners = [self._learner(passage, number) for number in range(2)]
        full = Schedule(self.error, SCHEDULE.first_share * allowance)
        brief = Schedule(self.error, (1 - SCHEDULE.first_share) * allowance)
        tasks = [partial(full.learn, first), partial(brief.learn, second, not first.is_dear)]
        if first.precedent:
            tasks.pop(0)()
            if first.precedent:
                return [first], first.precedent.checked_level
        side_by_side(call, tasks, self.control)
        if is_short_of(first, second) or (is_short_of(second, first) and not first.is_dear):
            side_by_side(full.learn_on, learners, self.control)
        return learners, passage.level


def _demerit(learner: Learner) -> float:
    """A guide that misses weight shows too low a variance, but its bound gives it away. Under
    a horizon each has its own discount, and bounds cannot be compared."""
    bound = 0.0 if learner.discount else learner.diagnostics.bound
    return math.log(learner.cost + 1) - bound


def is_short_of(one: Learner, other: Learner) -> bool:
    """Whether the first estimates clearly less than the second, for some group of origins."""
    for low, high in zip(one.estimates, other.estimates, strict=True):
        if high.hits < 2 or not low.runs or (low.hits and low.log_mean > high.log_mean):
            continue
        ratio = math.exp(low.log_mean - high.log_mean) if low.hits else 0.0
        # With hardly a hit, its trees are taken to vary as the other's do.
        variance = ratio**2 * low.relative_variance if low.hits > 1 else high.relative_variance
        spread = math.sqrt(variance / low.runs + high.relative_variance / high.runs)
        if 1 - ratio > max(VALIDATION.disagreement * spread, wanted_error(one.problem.job.stop)):
            return True
    return False
