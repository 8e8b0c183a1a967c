"""The first-passage problem of a guide: where a walk starts, its goal, and what it must avoid."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from rareq._arrays import Array
from rareq._compiled.problem import Problem
from rareq._core import nominal
from rareq._estimation.plan import PILOT_STREAMS
from rareq._methods.guided.settings import RECURRENCE
from rareq._methods.nominal import upstream
from rareq._methods.nominal.observables import Reward, watched_nodes
from rareq._methods.nominal.pilot_run import PilotRun, States
from rareq._methods.nominal.regimes import RARE

_START_STREAM = PILOT_STREAMS + 2**40


@dataclass(frozen=True)
class Region:
    """A set of states with short queues; the kernel's `Region`. Its first group is the targets."""

    groups: list[tuple[list[int], int]]
    most: list[tuple[int, int]] = field(default_factory=list)
    barred: list[tuple[int, int]] = field(default_factory=list)

    def contains(self, states: States) -> NDArray[np.bool_]:
        inside = np.ones(len(states), dtype=np.bool_)
        for nodes, most in self.groups:
            inside &= states[:, nodes].sum(axis=1) <= most
        for at, most in self.most:
            inside &= states[:, at] <= most
        for at, value in self.barred:
            inside &= states[:, at] != value
        return inside


@dataclass(frozen=True)
class Origins:
    """A law of states to start from."""

    states: States
    log_shares: Array

    @classmethod
    def even(cls, states: States) -> Self:
        return cls(states, np.full(len(states), -math.log(len(states))))

    @classmethod
    def of_start(cls, problem: Problem) -> Self:
        """The question's start, with every phase that it can have, however rare."""
        lengths, stream = list(problem.question.start), (problem.seed, _START_STREAM)
        starts = nominal.starts(problem.chain, lengths, _most_origins(problem), stream)
        shares, states = zip(*starts, strict=True)
        return cls(np.array(states, dtype=np.int32), np.log(shares))

    @classmethod
    def of_visits(cls, pilot: PilotRun, region: Region) -> tuple[Self, float]:
        """Typical states of `region`, and its share of the steps."""
        inside = np.flatnonzero(region.contains(pilot.states))
        if not len(inside):
            return cls.even(np.zeros_like(pilot.states[:1])), 1 / len(pilot.states)
        spaced = pilot.states[inside[:: math.ceil(len(inside) / _most_origins(pilot.problem))]]
        is_one_state = (spaced == spaced[0]).all()
        return cls.even(spaced[:1] if is_one_state else spaced), len(inside) / len(pilot.states)

    def for_kernel(self) -> list[dict[str, Any]]:
        pairs = zip(self.states.tolist(), self.log_shares.tolist(), strict=True)
        return [{"state": state, "log_share": log_share} for state, log_share in pairs]

    def log_mean(self, logs: Array) -> float:
        """Of a value for each state, given by its logarithm."""
        return float(np.logaddexp.reduce(self.log_shares + logs))


def _most_origins(problem: Problem) -> int:
    return min(RECURRENCE.origins, RECURRENCE.origin_entries // problem.chain.width)


@dataclass(frozen=True)
class FirstPassage:
    """From `origins`, reach `level` jobs at `targets` before a step that ends in `recurrence`."""

    targets: list[int]
    level: int
    recurrence: Region
    # Groups of equal concern.
    origins: list[Origins]
    # A walk that begins in the recurrence set may stay there until it first leaves.
    lingers: bool = False
    horizon: float = math.inf

    def for_kernel(self, discount: float) -> dict[str, Any]:
        return {
            "targets": self.targets,
            "level": self.level,
            "recurrence": asdict(self.recurrence),
            "lingers": self.lingers,
            "discount": discount,
        }


def until_region(problem: Problem) -> Region:
    return Region([(list(problem.question.targets), 0)], [(at, 0) for at in watched_nodes(problem)])


def recurrence_set(pilot: PilotRun, reward: Reward, empty: Sequence[int] = ()) -> Region:
    """A small region that is visited often, and earns nothing; the nodes of `empty` are empty.

    Every queue is bounded, so that no rare build-up can hide inside it. Those bounds are
    loose, since no sum of pair tables can keep a walk out of a tight box of many queues.
    The tight ones are on two sums that the tables have: the targets, and all their feeders.
    """
    size, states = pilot.problem.network.size, pilot.states[::4]
    groups = [reward.nodes, upstream.feeders(pilot.problem, reward.nodes)]
    totals = np.column_stack([states[:, nodes].sum(axis=1) for nodes in groups])
    sums = np.quantile(totals, RECURRENCE.quantiles, axis=0, method="lower")
    sums[:, 0] = sums[:, 0].clip(max=reward.level - 1)
    own = np.maximum(RECURRENCE.quantiles, 1 - RECURRENCE.loose_share / size)
    bounds = np.quantile(states[:, :size], own, axis=0, method="lower")
    bounds[:, list(empty)] = 0
    barred = _rare_settings(pilot) + ([(reward.latch, 1)] if reward.latch else [])
    regions = [
        Region(list(zip(groups, together, strict=True)), list(enumerate(each)), barred)
        for together, each in zip(sums.tolist(), bounds.tolist(), strict=True)
    ]
    shares = [region.contains(states).mean() for region in regions]
    enough = min(RECURRENCE.share, max(shares) / 2)
    return next(each for each, share in zip(regions, shares, strict=True) if share >= enough)


def _rare_settings(pilot: PilotRun) -> list[tuple[int, int]]:
    """Phases and latches that lie outside the recurrence set, so that guides lead into them."""
    chain, states = pilot.problem.declared, pilot.states
    counts = [latch.coordinate for latch in chain.latches]
    counts += [phases[k] for phases in chain.service_phases for k in range(len(phases))]
    counts += [at for each in chain.environments if each.copies > 1 for at in each.coordinates]
    # Where every stage of a service is rare, it is the node that is seldom busy.
    busy = {at: each.node for at, each in enumerate(chain.coordinates) if each.kind == "in_service"}
    shares = np.count_nonzero(states, axis=0) / len(states)
    usual = {at: shares[node] / len(chain.service_phases[node]) for at, node in busy.items()}
    rare = [(at, 1) for at in counts if shares[at] <= RARE * usual.get(at, 1.0)]
    for each in (each for each in chain.environments if each.copies == 1):
        visits = np.bincount(states[:, each.coordinates[0]], minlength=len(each.rates))
        rare += [
            (each.coordinates[0], int(k)) for k in np.flatnonzero(visits < RARE * visits.max())
        ]
    return rare
