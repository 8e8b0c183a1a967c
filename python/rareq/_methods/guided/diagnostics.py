"""How well a guide did in a round of training."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from rareq._core.guide import TrainingSet
from rareq._estimation.tally import Tally

# A group of origins whose mean log weight is this much lower adds a thousandth.
_NEGLIGIBLE = 7.0


@dataclass(frozen=True)
class Diagnostics:
    # Of the walks that never split: the mean log weight, its standard error, and the spread
    # of one log weight. The mean is a lower bound on ln p, and reaches it for a perfect guide.
    bound: float
    error: float
    spread: float
    finished: float
    steps: float
    # From the first group of origins to the goal.
    time: float
    # A tree's variance over its squared mean, times its steps over those of such a walk.
    variance: float
    # Per group of origins.
    trees: list[Tally]

    @classmethod
    def of(cls, sample: TrainingSet) -> Self:
        trials, trees = sample.trials, [Tally(**each) for each in sample.trees]
        steps = max(sum(trial["steps"] for trial in trials) / (len(trials) or 1), 1.0)
        done = [trial for trial in trials if trial["log_weight"] is not None]
        finished = 1 - sum(trial["is_trapped"] for trial in trials) / (len(trials) or 1)
        if len(done) < 4:
            return cls(-math.inf, 0.0, math.inf, finished, steps, math.inf, math.inf, trees)
        groups = sorted({trial["group"] for trial in done})
        logs = [np.array([t["log_weight"] for t in done if t["group"] == g]) for g in groups]
        spread = math.sqrt(np.mean([values.var() for values in logs]))
        # A group that adds next to nothing may well never get there within a horizon.
        least = logs[0].mean() - _NEGLIGIBLE
        variance = max(
            trees[g].relative_variance if trees[g].hits > 1 else math.inf
            for g, values in zip(groups, logs, strict=True)
            if trees[g].hits > 1 or values.mean() > least
        )
        runs = sum(tree.runs for tree in trees)
        growth = sum(tree.transitions for tree in trees) / (steps * runs or 1)
        return cls(
            bound=float(np.mean([values.mean() for values in logs])),
            error=spread / math.sqrt(len(done)),
            spread=spread,
            finished=finished,
            steps=steps,
            time=float(np.mean([trial["time"] for trial in done if trial["group"] == groups[0]])),
            variance=max(variance, spread**2 / 2) * max(growth, 1),
            trees=trees,
        )
