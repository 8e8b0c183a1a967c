"""What a plain pilot run shows of a stable network: where it dwells, and how fast it forgets."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rareq._compiled.problem import Problem
from rareq._core import Control, nominal
from rareq._estimation.plan import PILOT_STREAMS
from rareq._methods.nominal.regimes import phases_of
from rareq._model.base import listing
from rareq._model.result import Notice

# One state of the chain per row.
States = NDArray[np.int32]

# Enough batch means for a variance good to a quarter.
_BATCHES = 32
# Rows to a batch: fewer for a wide chain, so that all take 64 MB, but enough that independent
# rows pass the test below.
_MOST_ROWS, _LEAST_ROWS, _MOST_ENTRIES = 1_024, 24, 16_000_000
# The steps of a batch in each try; the last try takes a few seconds.
_BATCH_STEPS = tuple(2_048 * 4**attempt for attempt in range(6))
# A queue has settled if its batch means vary by less than this share of its own variance.
_SETTLED = 0.15
# A phase that takes this share of the time must turn up in this many batches.
_WEIGHTY_SHARE, _BATCHES_SEEN = 1e-3, 6
# With fewer visits, the time between them is known too roughly to plan on.
_LEAST_REGENERATIONS = 10


@dataclass(frozen=True)
class PilotRun:
    problem: Problem
    # Evenly spaced states of the jump chain, and the steps between them.
    states: States
    stride: int
    step_time: float
    # The integrated autocorrelation time of the slowest coordinate, in steps.
    autocorrelation: float
    # The nodes whose behaviour the run was too short to see in full.
    unsettled: list[int]

    @property
    def doubts(self) -> list[Notice]:
        if not self.unsettled:
            return []
        names = listing(self.problem.network.names[at] for at in self.unsettled)
        message = (
            f"{names} did not settle within {self.stride * len(self.states):.0e} steps: the "
            "network may be unstable, or change too slowly to simulate; ask stability"
        )
        return [Notice(code="slow_mixing", message=message)]

    def share_at(self, nodes: list[int], level: int) -> float:
        """The share of the steps with at least `level` jobs at `nodes`."""
        return float(np.mean(self.states[:, nodes].sum(axis=1) >= level))

    def noise_of(self, holds: NDArray[np.bool_]) -> float:
        """The relative variance of the share of n steps at which something `holds`, times n."""
        shares = holds.reshape(_BATCHES, -1).mean(axis=1)
        batch_steps = self.stride * len(holds) / _BATCHES
        return float(shares.var() / max(shares.mean(), 1e-9) ** 2) * batch_steps

    def regeneration(self, empty: tuple[int, ...]) -> tuple[list[int], float] | None:
        """The commonest state with those nodes empty, and the mean steps between visits to it."""
        mixers = np.random.default_rng(0).integers(1, 2**31, self.states.shape[1], dtype=np.int32)
        rows = np.flatnonzero(~self.states[:, list(empty)].any(axis=1))
        digests = (self.states @ mixers)[rows]
        _, firsts, visits = np.unique(digests, return_index=True, return_counts=True)
        if visits.max(initial=0) < _LEAST_REGENERATIONS:
            return None
        return self.states[rows[firsts[visits.argmax()]]].tolist(), len(self.states) / int(
            visits.max()
        )


def pilot_run(problem: Problem, control: Control, most_steps: float = math.inf) -> PilotRun:
    """Ever longer runs, until one is many times as long as the autocorrelation time."""
    size, width = problem.network.size, problem.chain.width
    per_batch = min(max(_MOST_ENTRIES // (_BATCHES * width), _LEAST_ROWS), _MOST_ROWS)
    rows, empty = per_batch * _BATCHES, [0] * size
    followed = [*range(size), *(at for e in problem.declared.environments for at in e.coordinates)]
    for batch_steps in _BATCH_STEPS:
        stride = batch_steps // per_batch
        stream = problem.seed, PILOT_STREAMS + stride
        # The first ninth is the warm-up.
        flat, step_time = nominal.trajectory(
            problem.chain, empty, rows + rows // 8, stride, stream, control
        )
        states = flat.reshape(-1, width)[-rows:]
        batches = states.reshape(_BATCHES, per_batch, -1)
        own = batches[:, :, followed]
        spreads = own.mean(axis=1).var(axis=0) / np.maximum(
            own.var(axis=(0, 1), dtype=np.float32), 1e-9
        )
        slow = np.flatnonzero(spreads[:size] > _SETTLED).tolist()
        unsettled = sorted({*slow, *_with_unseen_phase(problem, batches)})
        if not unsettled or 4 * stride * rows > most_steps:
            break
    autocorrelation = max(float(spreads.max()) * per_batch * stride, 4.0 * size)
    return PilotRun(problem, states, stride, step_time, autocorrelation, unsettled)


def _with_unseen_phase(problem: Problem, batches: States) -> set[int]:
    """The nodes at which a phase that matters for the mean load was hardly ever entered."""
    lowest, highest = batches.min(axis=1), batches.max(axis=1)
    unseen = set()
    for phase in (each for each in phases_of(problem) if each.share > _WEIGHTY_SHARE):
        at = phase.coordinate
        seen = (highest[:, at] >= phase.low) & (lowest[:, at] <= phase.high)
        if seen.sum() < _BATCHES_SEEN:
            unseen.add(phase.node)
    return unseen
