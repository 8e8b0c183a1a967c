"""What a plain pilot trajectory shows of a stable network: where it dwells, how fast it forgets."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rareq._compiled.problem import Problem
from rareq._core import Control, steady
from rareq._estimation.plan import PILOT_STREAMS
from rareq._methods.guided import upstream
from rareq._methods.guided.course import Region, States
from rareq._model.base import listing
from rareq._model.result import Notice
from rareq._theory.excursions import trap_depth

_BATCHES = 32
_ROWS_PER_BATCH = 1_024
_STRIDES = (2, 8, 32, 128, 512, 2_048)
# A phase that takes this share of the time must turn up in this many batches.
_WEIGHTY_SHARE = 1e-3
_BATCHES_SEEN = 6
# Home is the smallest region of these quantiles that holds this share of the steps.
_QUANTILES = (0, 0.1, 0.3, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.997, 0.999)
_HOME_SHARE = 0.02
# The queues' own bounds together leave out at most this share of the steps.
_LOOSE_SHARE = 0.03
# A phase or latch setting that is rarer than this lies outside home, so that guides lead into it.
_RARE_SETTING = 0.02
_LEAST_ANCHOR_VISITS = 10
_ORIGINS = 300
# The logarithm of the factor by which a trap may prolong a stay, past what runs can follow.
_DEEP_TRAP = 16.0


@dataclass(frozen=True)
class Habits:
    problem: Problem
    # Evenly spaced states of the jump chain.
    states: States
    stride: int
    # The steps in which the slowest queue forgets its length.
    memory: float
    # The nodes whose behaviour the pilot was too short to see in full.
    restless: list[int]

    @property
    def doubts(self) -> list[Notice]:
        if trap_depth(self.problem.structure) > _DEEP_TRAP:
            message = (
                "long queues can keep slowdown rules on that keep those queues long; a simulation "
                'never sees such a trap, though it may rule the long run; try the method "exact"'
            )
            return [Notice(code="trap", message=message)]
        if not self.restless:
            return []
        message = (
            f"{listing(self.problem.network.names[at] for at in self.restless)} "
            "did not settle within "
            f"{_STRIDES[-1] * len(self.states):.0e} steps: the network may be unstable, or change "
            'too slowly to simulate; try the method "exact", or ask stability'
        )
        return [Notice(code="slow_mixing", message=message)]

    def share_at(self, nodes: list[int], level: int) -> float:
        """The share of the steps with at least `level` jobs at `nodes`."""
        return float(np.mean(self.states[:, nodes].sum(axis=1) >= level))

    def home(self, targets: list[int], most_together: int, empty: list[int]) -> Region:
        """A small region that is visited often, with the nodes of `empty` empty.

        Every queue is bounded, so that no rare build-up can hide inside it. Those bounds are
        loose, since no sum of pair tables can keep a walk out of a tight box of many queues.
        The tight ones are on two sums that the tables have: the targets, and all their feeders.
        """
        size, states = self.problem.network.size, self.states[::4]
        groups = [targets, upstream.feeders(self.problem, targets)]
        totals = np.column_stack([states[:, nodes].sum(axis=1) for nodes in groups])
        sums = np.quantile(totals, _QUANTILES, axis=0, method="lower")
        sums[:, 0] = sums[:, 0].clip(max=most_together)
        own = np.maximum(_QUANTILES, 1 - _LOOSE_SHARE / size)
        bounds = np.quantile(states[:, :size], own, axis=0, method="lower")
        bounds[:, empty] = 0
        barred = self._rare_settings()
        regions = [
            Region(list(zip(groups, together, strict=True)), list(enumerate(each)), barred)
            for together, each in zip(sums.tolist(), bounds.tolist(), strict=True)
        ]
        shares = [region.contains(self.states).mean() for region in regions]
        enough = min(_HOME_SHARE, max(shares) / 2)
        return next(each for each, share in zip(regions, shares, strict=True) if share >= enough)

    def sample_of(self, home: Region) -> tuple[States, float]:
        """Typical states of `home`, and its share of the steps."""
        inside = self.states[home.contains(self.states)]
        if not len(inside):
            return np.zeros_like(self.states[:1]), 1 / len(self.states)
        spaced = inside[:: math.ceil(len(inside) / _ORIGINS)]
        distinct = np.unique(spaced, axis=0)
        return distinct if len(distinct) == 1 else spaced, len(inside) / len(self.states)

    def noise_of(self, home: Region) -> float:
        """The relative variance of the share of n steps that are at `home`, times n."""
        shares = home.contains(self.states).reshape(_BATCHES, -1).mean(axis=1)
        return float(shares.var() / max(shares.mean(), 1e-9) ** 2) * _ROWS_PER_BATCH * self.stride

    def anchor(self, empty: list[int]) -> tuple[list[int], float] | None:
        """The commonest state with those nodes empty, and the mean steps between visits to it."""
        candidates = self.states[~self.states[:, empty].any(axis=1)]
        mixers = np.random.default_rng(0).integers(1, 2**62, self.states.shape[1])
        _, firsts, visits = np.unique(candidates @ mixers, return_index=True, return_counts=True)
        if visits.max(initial=0) < _LEAST_ANCHOR_VISITS:
            return None
        return candidates[firsts[visits.argmax()]].tolist(), len(self.states) / int(visits.max())

    def _rare_settings(self) -> list[tuple[int, int]]:
        chain = self.problem.declared
        counters = [latch.coordinate for latch in chain.latches]
        counters += [at for phases in chain.service_phases for at in phases]
        rare = [(at, 1) for at in counters if np.mean(self.states[:, at] > 0) < _RARE_SETTING]
        for each in chain.environments:
            visits = np.bincount(self.states[:, each.coordinates[0]], minlength=len(each.rates))
            seldom = np.flatnonzero(visits < _RARE_SETTING * visits.max())
            rare += [(each.coordinates[0], int(phase)) for phase in seldom]
        return rare


def observe(problem: Problem, control: Control) -> Habits:
    """Run ever longer pilots, until one is many times as long as the network's memory."""
    rows = _ROWS_PER_BATCH * _BATCHES
    for stride in _STRIDES:
        stream = problem.seed, PILOT_STREAMS + stride
        empty = [0] * problem.network.size
        flat = steady.trajectory(problem.chain, empty, rows + rows // 8, stride, stream, control)
        states = flat.reshape(-1, problem.chain.width)[-rows:]
        batches = states.reshape(_BATCHES, _ROWS_PER_BATCH, -1)
        spreads = batches.mean(axis=1).var(axis=0) / np.maximum(states.var(axis=0), 1e-9)
        slow = spreads[: problem.network.size] > 0.15
        restless = np.flatnonzero(slow | _has_unseen_phase(problem, batches)).tolist()
        if not restless:
            break
    memory = max(float(spreads.max()) * _ROWS_PER_BATCH * stride, 4.0 * problem.network.size)
    return Habits(problem, states, stride, memory, restless)


def _has_unseen_phase(problem: Problem, batches: States) -> NDArray[np.bool_]:
    """Per node: a phase that matters for the mean load was hardly ever entered."""
    unseen = np.zeros(problem.network.size, dtype=np.bool_)
    for at, services in enumerate(problem.declared.service_phases):
        service, visits = problem.structure.nodes[at].service, []
        for source in (each for each in problem.declared.environments if each.node == at):
            jobs = source.law * source.rates / (problem.network.arrival_rates[at] or 1)
            weighty = np.flatnonzero(np.maximum(source.law, jobs) > _WEIGHTY_SHARE)
            visits += [batches[:, :, source.coordinates[0]] == phase for phase in weighty]
        if services:
            leaving = np.diag(service.switch_rates.sum(axis=1) + service.exit_rates)
            times = np.linalg.solve((leaving - service.switch_rates).T, service.initial)
            weighty = np.flatnonzero(times * (batches[:, :, at] > 0).mean() > _WEIGHTY_SHARE)
            visits += [batches[:, :, services[phase]] > 0 for phase in weighty]
        unseen[at] = any(seen.any(axis=1).sum() < _BATCHES_SEEN for seen in visits)
    return unseen
