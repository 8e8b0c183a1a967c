"""Learns how rare each value of each coordinate is, a few e-folds deeper with every round.

A round splits by the tables so far, and its weighted counts estimate the plain law of each
coordinate. The tables end where the event is no longer rare.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rareq._arrays import Array
from rareq._core import Control, events
from rareq._estimation.plan import PILOT_STREAMS
from rareq._estimation.tally import Tally
from rareq._estimation.threads import side_by_side

_STREAMS = PILOT_STREAMS + 2**40
_FIRST_STEPS = 200_000
# A bin is trusted once so many readings have reached it.
_LEAST_READINGS = 40
# No splitting in the states that fill all but exp(−2) of the time: the nominal path has those.
_TYPICAL = 2.0
# How far a round may add to the depth. A table that is too steep by 1 costs e times the work.
_MOST_GROWTH = 5.0
# The last round must have seen this many runs' worth of hits.
_LEAST_HITS = 6
# A round is cut in two for the threads, where each half still has room for whole runs.
_SHARDS, _RUNS_PER_SHARD = 2, 2


@dataclass(frozen=True)
class Learned:
    tables: list[list[float]]
    # The last round.
    tally: Tally
    # The share of the stretches between readings that belong to the event.
    rarity: float
    depth: float
    steps: int
    # No table was still growing.
    is_settled: bool


def learn(
    build: Callable[[list[list[float]]], events.Splitting],
    count: int,
    *,
    most_steps: float,
    seed: int,
    control: Control,
) -> Learned:
    """`build` makes the sampler for tables of `count` coordinates."""
    tables, law, event = np.zeros((count, 1)), _Pooled(), _Pooled()
    steps, spent, reached, stream = _FIRST_STEPS, 0, np.zeros((count, 1)), _STREAMS
    run_steps = math.inf
    while True:
        shards = _SHARDS if steps > _SHARDS * _RUNS_PER_SHARD * run_steps else 1
        streams = [(seed, stream + 1 + number) for number in range(shards)]
        stream += shards
        tally, nominal, scoring, weights, readings = _survey(
            build(_trimmed(tables)), streams, steps, control
        )
        run_steps = tally.transitions / tally.runs
        spent += tally.transitions
        tails = law.add(_from_above(weights, count) / nominal, tables, nominal)
        rarity = float(event.add(scoring / nominal, tables.max(), nominal))
        reached = reached + _from_above(readings, count)
        top = -math.log(rarity) - _TYPICAL if rarity else math.inf
        depths = np.minimum(tables[:, -1] + _MOST_GROWTH, max(top, 0.0))
        fresh = -np.log(np.maximum(tails, 1e-300)) - _TYPICAL
        fresh = np.where((reached >= _LEAST_READINGS) & (tails > 0), fresh, 0.0)
        fresh = np.maximum.accumulate(np.clip(fresh, 0, depths[:, None]), axis=1)
        growth, tables = float((fresh[:, -1] - tables[:, -1]).max()), fresh
        has_hits = tally.hits and tally.effective_sample_size >= _LEAST_HITS
        is_settled = growth < 1
        if (is_settled and has_hits and not tally.cut) or spent > most_steps:
            depth = float(tables.max())
            return Learned(_trimmed(tables), tally, rarity, depth, spent, is_settled)
        steps = int(steps * (2 if is_settled or tally.cut else 1.1))


def _survey(
    sampler: events.Splitting, streams: list[tuple[int, int]], steps: int, control: Control
) -> tuple[Tally, float, float, Array, Array]:
    """The sums of the kernel's `Survey`, with the `steps` shared among the streams."""
    own = steps // len(streams)
    shards = side_by_side(lambda stream: sampler.survey(stream, own, control), streams, control)
    totals, weights, readings = zip(*shards, strict=True)
    return (
        sum((Tally.of(each["chunk"]) for each in totals), Tally()),
        max(sum(each["nominal"] for each in totals), 1),
        sum(each["scoring"] for each in totals),
        np.sum(weights, axis=0),
        np.sum(readings, axis=0),
    )


class _Pooled:
    """The mean of the rounds' estimates, each weighed by the copies that it had at that depth."""

    def __init__(self) -> None:
        self._sum: Array = np.zeros(())
        self._weight: Array = np.zeros(())

    def add(self, estimate: Array | float, depth: Array | float, nominal: float) -> Array:
        weight = nominal * np.exp(depth)
        self._sum, self._weight = self._sum + weight * estimate, self._weight + weight
        return self._sum / self._weight


def _from_above(counts: Array, rows: int) -> Array:
    return np.cumsum(counts.reshape(rows, -1)[:, ::-1], axis=1)[:, ::-1]


def _trimmed(tables: Array) -> list[list[float]]:
    """Each up to its greatest value, and rounded: they travel with every task."""
    return [np.round(table[: table.argmax() + 1], 2).tolist() for table in tables]
