"""One guide in the making: rounds of policy iteration, each a sample and a step.

A round samples the states that the guide's walks go through, and those that they shun, and then
cancels the residuals of the first-step equations there. `schedule` says how many rounds to make.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rareq._arrays import Array
from rareq._compiled.problem import Problem
from rareq._core import Control
from rareq._core.guide import Guide, TrainingSet
from rareq._estimation.plan import PILOT_STREAMS, pack, unpack
from rareq._estimation.tally import Tally
from rareq._methods.guided.diagnostics import Diagnostics
from rareq._methods.guided.first_guess import first_guess
from rareq._methods.guided.first_passage import FirstPassage, Origins
from rareq._methods.guided.layout import design
from rareq._methods.guided.precedents import Precedent
from rareq._methods.guided.refinement import refined
from rareq._methods.guided.settings import ROUNDS, SCHEDULE, TABLES

_STREAMS_PER_LEARNER = 2**20


class Learner:
    """Learners with different `number`s are independent. Explorers also start at `landmarks`.
    The first begins from a precedent, where there is one and learning is dear."""

    # Both are set by `begin`.
    guide: Guide
    _sample: TrainingSet

    def __init__(
        self,
        problem: Problem,
        passage: FirstPassage,
        number: int,
        control: Control,
        landmarks: Sequence[list[int]] = (),
    ) -> None:
        self.problem, self.passage, self._control = problem, passage, control
        self.layout = design(problem, passage)
        self.cells = np.zeros(0)
        self.discount = _first_discount(problem, passage)
        self.rounds = self.stage = 0
        self.work = self.round_work = 0.0
        # Of each round since the tables or the discount last changed.
        self.bounds: list[float] = []
        self._latest: list[Diagnostics] = []
        self._number, self._stream = number, PILOT_STREAMS + (number + 1) * _STREAMS_PER_LEARNER
        self._origins = [group.for_kernel() for group in passage.origins]
        self._landmarks = [
            x for x in landmarks if sum(x[at] for at in passage.targets) < passage.level
        ]
        backlog = max(_backlog(problem, group) for group in passage.origins)
        # The steps of a brisk walk to the goal.
        self._brisk = (passage.level + backlog + 10) * max(problem.network.size, 2)
        may_inherit = not number and self.is_dear and not self.discount
        self.precedent = Precedent.nearest(problem, passage, self.layout) if may_inherit else None

    @property
    def diagnostics(self) -> Diagnostics:
        return self._latest[-1]

    @property
    def variance(self) -> float:
        """The worse of the last two rounds'."""
        return max(each.variance for each in self._latest)

    @property
    def cost(self) -> float:
        """The work of the runs that count, times their squared relative error."""
        return self.variance * self.diagnostics.steps * self.step_work

    @property
    def step_work(self) -> float:
        """The cost of a guided step, as measured; on few nodes, most steps are remembered."""
        size = self.problem.network.size
        fresh = 80 + 5 * len(self.layout.pairs) + 15 * min(size, 12) + 3 * size
        return 25 + fresh * min(0.02 * 4 ** min(max(size - 2, 0), 3), 1)

    @property
    def is_dear(self) -> bool:
        return self.step_work > SCHEDULE.cheap_step

    @property
    def estimates(self) -> list[Tally]:
        """The latest trees, per group of origins."""
        groups = zip(*(each.trees for each in self._latest), strict=True)
        return [sum(tallies, Tally()) for tallies in groups]

    def lookaheads(self, origins: Origins) -> Array:
        return np.array(self.guide.lookaheads(origins.states.tolist()))

    def frozen(self) -> dict[str, Any]:
        """The guide as plain data, for `thaw`."""
        return {
            "passage": self.passage.for_kernel(self.discount),
            "layout": self.layout.for_kernel(),
            "cells": pack(self.cells),
        }

    def begin(self) -> None:
        """Takes the precedent; or the first guess, with its slope raised until its walks end."""
        if not self._inherit():
            extra_slope, is_wary = 0.0, not self._number
            for _ in range(ROUNDS.most_guesses):
                guess = first_guess(self.problem, self.passage, self.layout, extra_slope, is_wary)
                if self._try_out(guess).finished == 1:
                    break
                extra_slope = 1.4 * extra_slope + 0.2
        began = self.work
        self._sample, diagnostics = self._take_sample(self.guide)
        # The solve of a round costs about as much as its sample.
        self._latest, self.round_work = [diagnostics], 2 * (self.work - began)

    def _inherit(self) -> bool:
        """A precedent whose walks do not end is dropped."""
        if precedent := self.precedent:
            fresh, self.layout = self.layout, precedent.layout
            if (diagnostics := self._try_out(precedent.cells)).finished == 1:
                self.stage, self._latest = precedent.stage, [diagnostics]
                return True
            self.layout, self.precedent = fresh, None
        return False

    def _try_out(self, cells: Array) -> Diagnostics:
        self.cells, self.guide = cells, self._guide(cells)
        quick = {"trials": ROUNDS.first_trials, "trees": 0, "explorers": 0, "neighbours": 0}
        return self._take_sample(self.guide, quick | {"max_steps": 25 * self._brisk})[1]

    def step(self, share: float) -> None:
        """One round. Its step is cut back while it makes the walks clearly worse."""
        began, before = self.work, self.diagnostics
        step, work = self.guide.improve(self._sample, self._damping(), self._control)
        step = np.nan_to_num(step, nan=0, posinf=0, neginf=0).clip(-1e6, 1e6)
        self.work += work + len(self._sample.counts) * self.step_work
        fall = float(np.clip(before.spread, *ROUNDS.tolerated_fall)) + 3 * before.error
        least = before.bound - fall - self._adjust_discount()
        for retreat in range(ROUNDS.most_retreats + 1):
            cells = self.cells + step * share / 4**retreat * (retreat < ROUNDS.most_retreats)
            guide = self._guide(cells)
            sample, after = self._take_sample(guide)
            # A mean log weight above 0 comes only from a V too steep for a double.
            if least <= after.bound < 1 and after.finished >= before.finished - 0.1:
                break
        self.cells, self.guide, self._sample = cells, guide, sample
        self._latest = [before, after]
        self.bounds.append(after.bound)
        self.rounds += 1
        self.round_work = self.work - began

    def refine(self) -> bool:
        """Adds knots where the walks go, and samples more; False at the finest stage."""
        if self.stage + 1 == SCHEDULE.stages:
            return False
        self.stage += 1
        self.bounds.clear()
        states = self._sample.states.reshape(-1, self.problem.chain.width)
        for added in TABLES.added_knots if len(states) else ():
            layout, cells = refined(self.layout, self.cells, states, self._sample.counts, added)
            if layout.cell_count <= TABLES.most_cells * (self.stage + 1) / SCHEDULE.stages:
                self.layout, self.cells = layout, cells
                self.guide = self._guide(cells)
                break
        return True

    def validate(self, work: float) -> bool:
        """Follows many more trees than a round does, and lets each grow until it has taken as
        long as all should; False if `work` would not double a round's trees."""
        plan, seen = self._plan(), sum(self.estimates, Tally())
        most_steps = max(int(work / self.step_work / 4), plan["max_tree_steps"])
        # A poor guide's trees are far larger than its walks, and one that was cut may not end.
        tree_steps = (seen.transitions + seen.cut * most_steps) / (seen.runs or 1)
        trees = int(work / self.step_work / (max(tree_steps, self.diagnostics.steps) + 10))
        if not 0 < 2 * plan["trees"] < trees:
            return False
        changes = {
            "trees": trees,
            "tree_spacing": plan["tree_spacing"] * trees / plan["trees"] / 2,
            "max_tree_steps": most_steps,
        }
        self._sample, diagnostics = self._take_sample(self.guide, changes)
        self._latest = [diagnostics]
        return True

    def _adjust_discount(self) -> float:
        """Hurries walks that overrun the horizon; returns how far that may lower the bound."""
        horizon, time = self.passage.horizon, self.diagnostics.time
        early, late = ROUNDS.punctual
        if math.isinf(horizon) or math.isinf(time) or early < time / horizon < late:
            return 0.0
        before = self.discount
        self.discount = max(before * min(max(time / horizon, 0.6), 3.0), 1 / horizon)
        if self.discount != before:
            self.bounds.clear()
        return max(self.discount - before, 0.0) * time

    def _guide(self, cells: Array) -> Guide:
        passage = self.passage.for_kernel(self.discount)
        return Guide(self.problem.chain, passage, self.layout.for_kernel(), cells)

    def _take_sample(
        self, guide: Guide, changes: Mapping[str, float] | None = None
    ) -> tuple[TrainingSet, Diagnostics]:
        self._stream += 1
        plan = self._plan() | dict(changes or {})
        sample = guide.sample(plan, (self.problem.seed, self._stream), self._control)
        # Keeping states makes a step half as dear again.
        self.work += sample.steps * 1.5 * self.step_work
        return sample, Diagnostics.of(sample)

    def _plan(self) -> dict[str, Any]:
        """The kernel's `TrainingPlan`."""
        steps = self.diagnostics.steps if self._latest else 6.0 * self._brisk
        shortness = ROUNDS.short_walk / min(max(steps, ROUNDS.short_walk / 10), ROUNDS.short_walk)
        walks = ROUNDS.walks * (1 + self.stage) * math.sqrt(shortness)
        is_grown = self.rounds >= 2 or bool(self.precedent and self._latest)
        has_trees = is_grown and self.diagnostics.spread < ROUNDS.tree_spread
        room = (
            ROUNDS.most_entries
            / self.problem.chain.width
            / (walks * (2 + ROUNDS.explorers_per_walk))
        )
        limit = ROUNDS.brisk_limit * self._brisk + ROUNDS.typical_limit * steps
        max_steps = int(min(limit, ROUNDS.most_limit * self._brisk))
        return {
            "origins": self._origins,
            "landmarks": self._landmarks,
            "horizon": self.passage.horizon if self.discount else None,
            "trials": int(walks * (0.75 if has_trees else 1)),
            "trees": int(walks * has_trees),
            "explorers": int(walks * ROUNDS.explorers_per_walk),
            "neighbours": 1.0,
            "backlog_nodes": self.layout.queues,
            "most_backlog": ROUNDS.most_backlog_in_levels * self.passage.level,
            "most_roaming": min(4 * steps, ROUNDS.most_roaming),
            "states_per_walk": math.ceil(min(ROUNDS.states_per_walk * (1 + self.stage / 2), room)),
            "tree_spacing": max(steps / min(ROUNDS.states_per_tree, room), 1),
            "max_steps": max_steps,
            "max_tree_steps": max_steps,
        }

    def _damping(self) -> dict[str, float]:
        return {
            "squares": ROUNDS.squares,
            "smoothing": ROUNDS.smoothing,
            "inertia": ROUNDS.inertia / self._brisk,
            "ridge": ROUNDS.deep_ridge if self.layout.is_deep else ROUNDS.ridge,
            "most_fall": ROUNDS.most_fall,
            "optimism": ROUNDS.optimism,
        }


def _backlog(problem: Problem, origins: Origins) -> int:
    return int(origins.states[:, : problem.network.size].sum(axis=1).max())


def _first_discount(problem: Problem, passage: FirstPassage) -> float:
    """Enough for one arrival per missing job within the horizon."""
    missing, network = passage.level - _backlog(problem, passage.origins[0]), problem.network
    serving = network.service_rates * np.minimum(network.servers, passage.level)
    busiest = problem.structure.arrival_rates.sum() + serving.sum()
    return max(1 / passage.horizon, missing / passage.horizon - float(busiest))


def thaw(problem: Problem, frozen: dict[str, Any]) -> Guide:
    return Guide(problem.chain, frozen["passage"], frozen["layout"], unpack(frozen["cells"]))
