"""Hunts for results that are reliable and wrong, on Markov networks built to break a sampler.

python -m benchmarks.hunter [--networks 2000] [--seed 1] [--climbs 100] [--oracle]
"""

import importlib
import itertools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

import rareq
from benchmarks import coverage
from benchmarks.calibration import Trial
from benchmarks.hunter import networks
from benchmarks.hunter.networks import Document
from benchmarks.jobs import SIMULATE
from benchmarks.report import Row
from rareq._compiled.features import F
from rareq._compiled.problem import Problem
from rareq._compiled.pruning import pruned
from rareq._core import Control
from rareq._engine.execution import admit
from rareq._methods.exact.attempt import attempt
from rareq._theory.trivial import trivial_answer

_SOLVE_BUDGET = 3e8
_ORACLE_STATES, _ORACLE_CUT = 30_000, 150
_ORACLE_KNOWS = frozenset(
    {
        *(F.SERVERS, F.CAPACITY, F.SLOWDOWN, F.MMPP, F.PHASE_TYPE_SERVICE, F.STATIONARY_START),
        *(F.ASKS_OVERFLOW, F.ASKS_OVERFLOW_WITHIN, F.ASKS_TAIL, F.ASKS_LOSS),
        *(F.ASKS_TIME_BETWEEN_OVERFLOWS, F.ASKS_MEAN_SOJOURN),
    }
)
# A second way is tuned from the commonest, by secants, and is gone at the rarest.
_COMMONEST, _RAREST, _TUNINGS = 1e-3, 1e-30, 3
_ROUGH_SHARE, _PADDED_SHARE = 0.3, 0.3


@dataclass(frozen=True)
class Hunter:
    seed: int
    error: float = 0.03
    max_seconds: float = 60
    threads: int | None = None
    # Take the truth from the tests' own solver, wherever that can give it.
    by_oracle: bool = False

    def fresh(self, count: int, first: int = 0) -> Iterator[Trial]:
        """Trials of the first `count` draws that have a known answer."""
        drawn = ((number, self.draw(number)) for number in itertools.count(first))
        trials = (self._trial(number, job) for number, job in drawn if job)
        return itertools.islice(filter(None, trials), count)

    def climb(self, start: Trial, steps: int) -> Iterator[Trial]:
        """Varies a network, and goes on from each variant that is missed by more."""
        random = np.random.default_rng([self.seed, start.number, 2])
        core, worst = self.draw(start.number), abs(start.miss)
        assert core, "it has been drawn before"
        for step in range(1, steps + 1):
            variant = networks.mutated(random, core)
            if trial := self._trial(start.number, variant, step):
                yield trial
                if trial.result.reliable and abs(trial.miss) > worst:
                    core, worst = variant, abs(trial.miss)

    def draw(self, number: int) -> Document | None:
        """A job that is small enough to solve; None where its tuning fails."""
        seed = [self.seed, number]
        random = np.random.default_rng([*seed, 0])
        if random.random() < _ROUGH_SHARE:
            return networks.rough_line(seed)
        # The second way is to move the answer by this, in logarithms.
        wanted, rarity, slope = math.log1p(10 ** random.uniform(-0.7, 0.7)), _COMMONEST, 1.0
        if not (alone := _solved(networks.with_second_way(seed, _RAREST))):
            return None
        before = None
        for _ in range(_TUNINGS):
            if not (both := _solved(networks.with_second_way(seed, rarity))):
                return None
            excess = math.log(
                max(math.expm1(abs(math.log(both / alone))), 1e-9) / math.expm1(wanted)
            )
            if before and rarity != before[0]:
                slope = min(max((excess - before[1]) / math.log(rarity / before[0]), 0.3), 3)
            before = rarity, excess
            rarity = float(
                f"{min(max(rarity * math.exp(-excess / slope), _RAREST), _COMMONEST):.2g}"
            )
        return networks.with_second_way(seed, rarity)

    def _trial(self, number: int, core: Document, variant: int = 0) -> Trial | None:
        if not (truth := _solved(core)):
            return None
        if self.by_oracle:
            truth = _by_oracle(core) or truth
        random = np.random.default_rng([self.seed, number, 1])
        job = networks.padded(random, core) if random.random() < _PADDED_SHARE else core
        job = job | {
            "method": SIMULATE,
            "stop": {"relative_error": self.error, "max_seconds": self.max_seconds},
            "seed": (self.seed * 1_000_000 + number) * 1_000 + variant,
        }
        return Trial(number, job, truth, rareq.run(job, self.threads))


def _solved(job: Document) -> float | None:
    """None for a job that is refused, too large, plainly 0 or 1, or not tightly bounded."""
    try:
        problem = Problem(pruned(admit(job)))
    except rareq.InvalidJob:
        return None
    solution = None if trivial_answer(problem) else attempt(problem, Control(), _SOLVE_BUDGET)
    if (
        not solution
        or solution.doubts
        or any(note.code == "wide_bounds" for note in solution.notes)
    ):
        return None
    return solution.value.plain


def _by_oracle(job: Document) -> float | None:
    """None for a feature that it lacks, too many states, or queues that it must cut too short."""
    if not _ORACLE_KNOWS.issuperset(Problem(admit(job)).features):
        return None
    oracle = importlib.import_module("tests.exact.oracle")
    try:
        short, long = (
            oracle.answer(job, cut, _ORACLE_STATES) for cut in (_ORACLE_CUT // 2, _ORACLE_CUT)
        )
    except (oracle.Oversized, oracle.NoSteadyState):
        return None
    return float(long) if math.isclose(short, long, rel_tol=1e-5) else None


def summary(done: list[Trial]) -> list[Row]:
    reliable = coverage.reliable(done)
    codes = Counter(w.code for t in done if not t.result.reliable for w in t.result.warnings[:1])
    doubts = ", ".join(f"{count} `{code}`" for code, count in codes.most_common())
    # These have only an allowance for rounding as their error, so they cannot test an interval.
    sampled = [trial for trial in reliable if not _is_solved(trial.result)]
    covered, noise = coverage.percent(sampled), coverage.noise(sampled)
    return [
        coverage.worst_row(done, f" on {len(done):,} networks"),
        Row(
            "Reliable 95% intervals that cover the truth",
            coverage.percent(reliable),
            "%",
            93,
            97,
            detail=f"{covered:.1f} ± {noise:.1f}% of the {len(sampled):,} with noise to cover",
        ),
        coverage.reliable_row(done, 90, doubts),
    ]


def _is_solved(result: rareq.Result) -> bool:
    audit = (result.details or {}).get("audit", {})
    return bool(audit.get("stands_in") and audit.get("complete"))


def measure() -> list[Row]:
    return summary(list(Hunter(seed=2).fresh(60)))
