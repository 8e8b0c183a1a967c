"""Learns two guides independently, checks each against the other, and keeps the better.

A guide that misses a way to the goal gives a low value with a small error. The second one
starts from another guess and other random numbers, so it is unlikely to miss the same way.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from rareq._compiled.problem import Problem
from rareq._core import Control
from rareq._estimation.plan import PILOT_STREAMS
from rareq._methods.guided.course import Course
from rareq._methods.guided.learning import Learner
from rareq._model.result import Notice, TypicalPath

# Two guides disagree if they differ by this many standard errors, and by this many of
# those that the job asks for.
_STANDARD_ERRORS = 4.0
_NOTICEABLE = 1.0
# The error that sets the effort where a job asks for none, and the loosest that may set it.
_DEFAULT_ERROR = 0.003
_LOOSEST_ERROR = 0.05
# Learning may use this share of `max_seconds`, reckoned in work.
_TIME_SHARE = 0.4
# Above this cost of a step, the second guide only scouts: it is not refined unless it disagrees.
_CHEAP_STEP = 100
# A guide whose variance × work is this many times that of a good one is not trusted.
_POOR_VARIANCE = 100
_LARGE_EXAM = 2_000
_LEAST_VARIANCE = 0.04
_PATH_LEVELS = 50
_PATH_WORK = 300_000_000


@dataclass(frozen=True)
class Lesson:
    learner: Learner
    doubts: list[Notice]

    @property
    def details(self) -> dict[str, float | int | None]:
        learner = self.learner
        spread = learner.showing.spread
        return {
            "rounds": learner.rounds,
            "cells": len(learner.cells),
            "steps": round(learner.showing.steps),
            "log_weight_spread": spread if math.isfinite(spread) else None,
        }

    @property
    def least_variance(self) -> float:
        """Of one family from the first origins: an exam's larger sample may know better than the
        runs that count."""
        exam = self.learner.estimates[0]
        is_large = exam.hits >= _LARGE_EXAM and len(self.learner.course.origins[0]) == 1
        return max(exam.relative_variance if is_large else 0.0, _LEAST_VARIANCE)

    def typical_path(self, control: Control) -> TypicalPath | None:
        """Each queue's mean length as the target sum first reaches each level, given overflow."""
        learner, course = self.learner, self.learner.course
        problem, origins = learner.problem, course.origins[-1]
        lowest = int(origins[:, course.targets].sum(axis=1).max()) + 1
        spaced = np.linspace(lowest, course.level, _PATH_LEVELS).round().astype(int)
        levels = np.unique(spaced).tolist()
        steps = int(max(_PATH_WORK / learner.step_work, 200 * learner.showing.steps))
        plan = origins.tolist(), levels, course.horizon
        found = learner.guide.trace(plan, (problem.seed, PILOT_STREAMS), steps, control)
        if not all(found["weights"]):
            return None
        lengths = np.transpose(found["sums"]) / found["weights"]
        return TypicalPath(
            levels=levels, lengths=dict(zip(problem.network.names, lengths.tolist(), strict=True))
        )


def wanted_error(problem: Problem) -> float:
    """The relative error that the job's stopping rule will roughly reach."""
    stop = problem.job.stop
    errors = [stop.relative_error or 0.0, 0.5 / math.sqrt(stop.runs or math.inf)]
    return min(max(errors) or _DEFAULT_ERROR, _LOOSEST_ERROR)


def teach(problem: Problem, course: Course, control: Control, share: float = 1.0) -> Lesson:
    """`share` is this guide's part of the time for learning."""
    error = wanted_error(problem)
    allowance = share * _TIME_SHARE * (problem.job.stop.max_seconds or math.inf) * 1e9
    learners = [Learner(problem, course, number, control) for number in range(2)]
    first, second = learners
    scouts = first.step_work > _CHEAP_STEP
    with ThreadPoolExecutor(min(control.threads, 2)) as pool:
        lessons = [
            pool.submit(first.learn, error, 0.7 * allowance),
            pool.submit(second.learn, error, 0.3 * allowance, may_refine=not scouts),
        ]
        for lesson in lessons:
            lesson.result()
        if _is_short_of(first, second) or (_is_short_of(second, first) and not scouts):
            list(pool.map(lambda learner: learner.learn_on(error, 0.7 * allowance), learners))
    best, other = sorted(learners, key=_demerit)
    best.pull_down_walls(0.7 * allowance)
    doubts = []
    if _is_short_of(best, other):
        best = other
        message = (
            "two independent guides disagree, so the one in use may also miss a way to overflow "
            'and be too low; allow more time, or try the method "exact"'
        )
        doubts.append(Notice(code="guides_disagree", message=message))
    elif best.variance > _POOR_VARIANCE:
        message = (
            f"{best.rounds} rounds of learning found no good guide, so the estimate may be far "
            'too low; allow more time, or try the method "exact"'
        )
        doubts.append(Notice(code="poor_guide", message=message))
    return Lesson(best, doubts)


def _demerit(learner: Learner) -> float:
    """A guide that misses weight shows too low a variance, but its bound gives it away. Under
    a horizon each has its own discount, and bounds cannot be compared."""
    bound = 0.0 if learner.discount else learner.showing.bound
    return math.log(learner.cost + 1) - bound


def _is_short_of(one: Learner, other: Learner) -> bool:
    """Whether the first estimates clearly less than the second, for some group of origins."""
    for low, high in zip(one.estimates, other.estimates, strict=True):
        if high.hits < 2 or (low.hits and low.log_mean > high.log_mean):
            continue
        ratio = math.exp(low.log_mean - high.log_mean) if low.hits else 0.0
        variance = ratio**2 * low.relative_variance / low.runs if low.hits > 1 else math.inf
        spread = math.sqrt(variance + high.relative_variance / high.runs)
        if 1 - ratio > max(_STANDARD_ERRORS * spread, _NOTICEABLE * wanted_error(one.problem)):
            return True
    return False
