"""The three samplers as plain data for a plan, and back."""

import math
from typing import Any

import numpy as np

from rareq._arrays import Array
from rareq._compiled.problem import Problem
from rareq._core import guide, steady
from rareq._estimation.plan import Plan, Sampler
from rareq._methods.guided.learning import Learner, thaw

# The work of one plain step, and of a first chunk.
PLAIN_STEP_WORK = 50
_CHUNK_WORK = 2_000_000


def chunk_runs(run_work: float) -> int:
    return max(int(_CHUNK_WORK / (run_work + 200)), 1)


def log_mean(logs: Array | list[float]) -> float:
    return float(np.logaddexp.reduce(logs)) - math.log(len(logs))


def launch(learner: Learner, log_quota: float, reward: dict[str, Any] | None) -> dict[str, Any]:
    """A guide that a trunk launches at a state with probability exp(promise − `log_quota`)."""
    finite_quota = log_quota if math.isfinite(log_quota) else 0.0
    return {"guide": learner.frozen(), "log_quota": finite_quota, "reward": reward}


def sampler(problem: Problem, plan: Plan) -> Sampler:
    data = plan.data
    if "roots" in data:
        return guide.roots(
            thaw(problem, data["roots"]), list(problem.question.start), data["max_steps"]
        )
    launches = [
        (thaw(problem, each["guide"]), each["log_quota"], each["reward"])
        for each in data["launches"]
    ]
    if "cycles" in data:
        return steady.cycles(problem.chain, data["cycles"], launches)
    return steady.passage(problem.chain, data["passage"], launches[0])
