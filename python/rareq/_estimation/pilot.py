"""Runs that inform a plan, and do not count."""

import math
from functools import partial

from rareq._core import Control
from rareq._estimation import verdict
from rareq._estimation.plan import PILOT_STREAMS, Plan, Sampler
from rareq._estimation.tally import Tally
from rareq._estimation.threads import side_by_side
from rareq._model.job import Stop

_SIZING_STREAMS = PILOT_STREAMS + 2**61
_REHEARSAL_STREAMS = _SIZING_STREAMS + 2**60
# The error that sets the effort where a job asks for none, and the loosest that may set it.
_DEFAULT_ERROR, _LOOSEST_ERROR = 0.003, 0.05
# After this many transitions, the next ones repay starting a thread.
_WORTH_THREADS = 100_000


def pilot(sampler: Sampler, seed: int, transitions: int, control: Control) -> Tally:
    """Runs, until they have made about `transitions` transitions."""
    tally, runs, index = Tally(), 2, _SIZING_STREAMS
    while (spent := max(tally.transitions, tally.runs)) < transitions:
        if spent:
            runs = min(4 * tally.runs, tally.runs * (transitions - spent) // spent + 1)
        index += 1
        tally += _chunk(sampler, seed, runs, control, index)
    return tally


def wanted_error(stop: Stop) -> float:
    """The relative error that a stopping rule will roughly reach, which sets a plan's effort."""
    errors = [stop.relative_error or 0.0, 0.5 / math.sqrt(stop.runs or math.inf)]
    return min(max(errors) or _DEFAULT_ERROR, _LOOSEST_ERROR)


def rehearsal(
    plan: Plan, sampler: Sampler, seed: int, error: float, transitions: float, control: Control
) -> Tally:
    """The plan's own runs, until they reach `error` or have made about `transitions`."""
    tally, index = Tally(), _REHEARSAL_STREAMS
    while tally.transitions < transitions and not tally.cut:
        reached = verdict.sampling_error(plan, tally) or math.inf
        if reached <= error and 4 * tally.runs >= plan.min_runs:
            break
        runs = max(tally.runs // 2, min(plan.chunk_runs, plan.min_runs // 4), 1)
        count = min(runs, 2 if tally.transitions > _WORTH_THREADS else 1)
        chunk = partial(_chunk, sampler, seed, runs // count, control)
        tally = sum(side_by_side(chunk, range(index + 1, index + 1 + count), control), tally)
        index += count
    return tally


def _chunk(sampler: Sampler, seed: int, runs: int, control: Control, index: int) -> Tally:
    return Tally.of(sampler.chunk(seed, index, runs, control))
