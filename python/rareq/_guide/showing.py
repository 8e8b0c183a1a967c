"""How well a guide did in a survey."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rareq._core.guide import Survey

Trials = list[dict[str, Any]]


@dataclass(frozen=True)
class Showing:
    # Of the walks that never split: the mean log weight, its standard error, and the spread
    # of one log weight. The mean is a lower bound on ln p, and reaches it for a perfect guide.
    bound: float
    error: float
    spread: float
    finished: float
    steps: float
    # From the first group of origins to the goal.
    time: float
    # A family's variance over its squared mean, times its steps over those of such a walk.
    variance: float
    families: Trials

    @classmethod
    def of(cls, survey: Survey) -> Self:
        trials, families = survey.trials, survey.families
        steps = max(float(np.mean([trial["steps"] for trial in trials])), 1.0)
        done = [trial for trial in trials if trial["log_weight"] is not None]
        finished = len(done) / len(trials)
        if len(done) < 4:
            return cls(-math.inf, 0.0, math.inf, finished, steps, math.inf, math.inf, families)
        groups = sorted({trial["group"] for trial in done})
        logs = [np.array([t["log_weight"] for t in done if t["group"] == g]) for g in groups]
        spread = math.sqrt(np.mean([values.var() for values in logs]))
        counts = [sum(family["group"] == group for family in families) for group in groups]
        variance = max(
            count * estimate(families, group)[1] ** 2 if count else math.inf
            for group, count in zip(groups, counts, strict=True)
        )
        growth = sum(family["steps"] for family in families) / (steps * len(families) or 1)
        return cls(
            bound=float(np.mean([values.mean() for values in logs])),
            error=spread / math.sqrt(len(done)),
            spread=spread,
            finished=finished,
            steps=steps,
            time=float(np.mean([trial["time"] for trial in done if trial["group"] == groups[0]])),
            variance=max(variance, spread**2 / 2) * max(growth, 1),
            families=families,
        )


def estimate(families: Trials, group: int) -> tuple[float, float]:
    """The logarithm of the mean value of a group's families, and its relative error."""
    logs = [family["log_weight"] for family in families if family["group"] == group]
    hits = np.array([value for value in logs if value is not None])
    if len(hits) < 2:
        return -math.inf, math.inf
    values = np.exp(hits - hits.max())
    variance = max(np.square(values).sum() / values.sum() ** 2 - 1 / len(logs), 0.0)
    return float(hits.max() + math.log(values.sum() / len(logs))), math.sqrt(variance)
