"""What runs on the event-driven kernel tell beside their estimate."""

import math
from statistics import NormalDist
from typing import Any

from rareq._compiled.events.question import NO_GRID
from rareq._compiled.question import Question
from rareq._estimation.plan import Plan
from rareq._estimation.tally import Tally
from rareq._model.job import Job
from rareq._model.result import DistributionPoint, Notice

_GRID_LEVELS = 64
# A point of the distribution needs this many runs' worth of hits.
_LEAST_POINT_RUNS = 30
_NOTABLE_LOSS = 0.01


def grid_of(question: Question, least: float, most: float) -> dict[str, Any]:
    """Round levels from `least` to about `most`, for a tail or a delay."""
    least = max(least, 0.0)
    if question.kind not in ("tail", "delay") or not most > least:
        return NO_GRID
    step = (most - least) / _GRID_LEVELS
    if question.level:
        return {"origin": math.ceil(step), "step": math.ceil(step), "count": _GRID_LEVELS}
    step = float(f"{step:.1e}")
    return {"origin": (least // step + 1) * step, "step": step, "count": _GRID_LEVELS}


def asked_level(question: Question) -> float:
    return float(question.backlog or question.level or question.exceeds)


def describe(job: Job, plan: Plan, tally: Tally) -> dict[str, Any]:
    """The `distribution`: the same ratio at each level of the grid that enough batches reached."""
    grid, (base, base_square, _) = plan.data.get("grid", NO_GRID), tally.denominator
    z, points = -NormalDist().inv_cdf((1 - job.confidence) / 2), []
    series = zip(tally.side.get("levels", ()), tally.side.get("products", ()), strict=True)
    for at, (sums, product) in enumerate(series):
        if not base or not sums.first or sums.first**2 < _LEAST_POINT_RUNS * sums.second:
            continue
        spread = sums.second / sums.first**2 - 2 * product.first / (sums.first * base)
        margin = math.exp(z * math.sqrt(max(spread + base_square / base**2, 0.0)))
        share, value = min(sums.first / base, 1.0), grid["origin"] + at * grid["step"]
        low, high = share / margin, min(share * margin, 1.0)
        points.append(DistributionPoint(value=value, estimate=share, low=low, high=high))
    return {"distribution": points} if points else {}


def loss_notes(lost: float, delivered: float) -> list[Notice]:
    if not lost or (share := lost / (lost + delivered)) < _NOTABLE_LOSS:
        return []
    message = f"about {share:.0%} of these jobs are lost, and only those that get through count"
    return [Notice(code="only_delivered", message=f"{message}; ask loss too")]
