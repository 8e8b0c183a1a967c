"""Long-run questions: a nominal path, with guided trees for the rewards that are rare."""

import math
from dataclasses import dataclass
from typing import Any, Self

from rareq._estimation.plan import Plan
from rareq._methods.guided.first_passage import FirstPassage, Origins, recurrence_set
from rareq._methods.guided.settings import LAUNCHING, VALIDATION
from rareq._methods.guided.training import Trained, Trainer
from rareq._methods.nominal.observables import Ratio, Reward
from rareq._methods.nominal.paths import PLAIN_STEP_WORK, Cycles, chunk_runs


def plan(trainer: Trainer, ratio: Ratio, guides_all: bool = False) -> Plan:
    pilot = trainer.pilot

    def is_guided(reward: Reward) -> bool:
        is_rare = pilot.share_at(reward.nodes, reward.level) < LAUNCHING.common_share
        return reward.level > 0 and (is_rare or guides_all or reward.measure is None)

    rare = list(filter(is_guided, ratio.rewards))
    common = [each.measure for each in ratio.rewards if each.measure and each not in rare]
    excursions = [Excursions.train(trainer, each, ratio, 1 / len(rare)) for each in rare]
    tree_work = sum(each.work for each in excursions)
    # The steps of the path for each tree, which minimise variance × work.
    noise = max((each.path_noise / each.variance for each in excursions), default=0.0)
    balanced = math.sqrt(noise * tree_work / PLAIN_STEP_WORK)
    cycles = Cycles.of(pilot, ratio, balanced)
    min_runs, least = cycles.min_runs, LAUNCHING.least_trees
    if not cycles.warm_up:
        min_runs = int(max(least * min(balanced / cycles.length, 1), min_runs))
    # The fewest runs should not hold more trees than the error that was asked for needs.
    needed = max((each.variance for each in excursions), default=0.0) / trainer.error**2
    trees = min(cycles.length / max(balanced, 1), needed / min_runs, LAUNCHING.most_trees)
    trees = max(trees, least / min_runs)
    run_work = cycles.work + trees * tree_work
    trained = [each.trained for each in excursions]
    return Plan(
        method="guided",
        data={
            "cycles": cycles.for_kernel(ratio.base, common, run_work),
            "launches": [each.launch(cycles.length / trees) for each in excursions],
        },
        log_factor=ratio.log_factor,
        ratio=True,
        inverse=ratio.inverse,
        chunk_runs=chunk_runs(run_work),
        min_runs=min_runs,
        least_variance=trained[0].floor / trees if trained and not common else 0.0,
        doubts=pilot.doubts + [doubt for each in trained for doubt in each.doubts][:1],
        details={"warm_up_steps": cycles.warm_up, "guides": [each.details for each in excursions]},
        typical_path=trained[0].typical_path(trainer.control) if len(trained) == 1 else None,
        precedents=[precedent for each in trained for precedent in each.precedents],
    )


@dataclass(frozen=True)
class Excursions:
    """The trees for one reward: their guide, and forecasts of their cost and noise."""

    reward: Reward
    trained: Trained
    # The logarithm of the mean lookahead of a step of the path, and the relative variance
    # of that mean times the steps that it is taken over.
    log_lookahead: float
    path_noise: float
    # Of the steps, those in the recurrence set; and those of a descent that outlast it.
    share: float
    window_steps: float

    @classmethod
    def train(cls, trainer: Trainer, reward: Reward, ratio: Ratio, time_share: float) -> Self:
        pilot = trainer.pilot
        recurrence = recurrence_set(pilot, reward, ratio.empty)
        origins, share = Origins.of_visits(pilot, recurrence)
        trained = trainer.train(
            FirstPassage(reward.nodes, reward.level, recurrence, [origins]), time_share
        )
        logs = trained.learner.lookaheads(origins)
        mean = origins.log_mean(logs)
        unevenness = math.exp(origins.log_mean(2 * logs) - 2 * mean) if mean > -math.inf else 1.0
        noise = pilot.noise_of(recurrence.contains(pilot.states)) + 2 * unevenness / share
        log_lookahead = mean + math.log(share)
        # A window is cut short by the next overflow.
        window_steps = min(
            (reward.window or 0) / pilot.step_time, math.exp(min(-log_lookahead, 50))
        )
        return cls(reward, trained, log_lookahead, noise, share, window_steps)

    @property
    def details(self) -> dict[str, float | int | None]:
        """With the guide's own forecast of the excursions that overflow, per step."""
        return self.trained.details | {
            "log10_per_step": max(self.log_lookahead, -1e9) / math.log(10)
        }

    @property
    def _descent(self) -> int:
        """How far below the level a return to it has become unlikely."""
        slope, cost = -self.log_lookahead / self.reward.level, LAUNCHING.return_cost
        return math.ceil(cost / min(max(slope, 1e-9), cost / 2))

    @property
    def copies(self) -> int:
        """As many as cost about what the climb does."""
        measure = self.reward.measure
        if measure is None or measure["quantity"] == "first_crossings":
            return 1
        dearness = 1 + self.trained.learner.step_work / PLAIN_STEP_WORK
        return int(
            min(max(0.5 * dearness * self.reward.level / self._descent, 1), LAUNCHING.most_copies)
        )

    @property
    def variance(self) -> float:
        """Of the climb, and of the mean reward of the copies."""
        return min(self.trained.learner.variance, VALIDATION.poor_variance) + 0.1 + 1 / self.copies

    @property
    def work(self) -> float:
        """The climb, and the plain ways down."""
        learner = self.trained.learner
        descents = 1 + (self.copies - 1) * min(self._descent / self.reward.level, 1)
        plain = learner.diagnostics.steps * descents + self.window_steps
        return learner.diagnostics.steps * learner.step_work + plain * PLAIN_STEP_WORK

    def launch(self, path_steps: float) -> dict[str, Any]:
        """One tree in about `path_steps`."""
        reward: object = {"recent": self.reward.window} if self.reward.window else "one"
        if self.reward.measure:
            checkpoint = max(self.reward.level - self._descent, -1)
            copies = {"copies": self.copies, "checkpoint": checkpoint}
            reward = {"measured": {"measure": self.reward.measure} | copies}
        log_quota = self.log_lookahead + math.log(path_steps)
        return self.trained.launch(log_quota, 1 / (path_steps * self.share), reward)
