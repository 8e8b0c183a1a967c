"""Nominal paths as plain data for the kernel: long-run cycles, and first passages."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rareq._compiled.problem import Problem
from rareq._methods.nominal.observables import Measure, Ratio, watched_nodes
from rareq._methods.nominal.pilot_run import PilotRun

# Work is counted in rough nanoseconds, and never by the clock, so that a seed fixes every digit.
PLAIN_STEP_WORK = 50
# A first chunk should take a millisecond or two, and a run costs something however short.
_CHUNK_WORK, _RUN_WORK = 2_000_000, 200
# A run that needs more steps than this, and than a hundred typical runs, is cut and reported.
MAX_STEPS = 10_000_000
# In autocorrelation times: a warm-up that leaves a bias of about exp(−12), and a window long
# enough to repay it.
_WARM_UP, _WINDOW = 12, 40
# A window is itself an average, so fewer of them make a sum normal than of cycles.
_MIN_WINDOWS, _MIN_CYCLES = 100, 400
# Cycles are joined until they outweigh a run's own cost.
_LEAST_STEPS = 200
# A stationary start waits this many times the slowest source's relaxation time, and for this
# many busy cycles besides.
_SOURCE_RELAXATIONS, _LEAST_AWAKENINGS = 15, 20


def chunk_runs(run_work: float) -> int:
    return max(int(_CHUNK_WORK / (run_work + _RUN_WORK)), 1)


@dataclass(frozen=True)
class Cycles:
    """How the long run is cut into runs: at a regeneration state, or else after a warm-up."""

    start: list[int]
    warm_up: int
    steps: int
    # The mean steps that count.
    length: float
    min_runs: int

    @classmethod
    def of(cls, pilot: PilotRun, ratio: Ratio, least_steps: float = 0.0) -> Self:
        if found := pilot.regeneration(ratio.empty):
            steps = int(max(least_steps, pilot.autocorrelation, _LEAST_STEPS))
            return cls(found[0], 0, steps, steps + found[1], _MIN_CYCLES)
        steps = int(max(least_steps, _WINDOW * pilot.autocorrelation))
        warm_up = int(_WARM_UP * pilot.autocorrelation)
        return cls(pilot.states[-1].tolist(), warm_up, steps, steps, _MIN_WINDOWS)

    @property
    def work(self) -> float:
        return (self.warm_up + self.length) * PLAIN_STEP_WORK

    def for_kernel(self, base: Measure, rewards: list[Measure], run_work: float) -> dict[str, Any]:
        return {
            "start": self.start,
            "warm_up": self.warm_up,
            "steps": self.steps,
            "max_steps": int(MAX_STEPS + 100 * run_work / PLAIN_STEP_WORK),
            "base": base,
            "rewards": rewards,
        }


def passage(problem: Problem, max_steps: float, pilot: PilotRun | None = None) -> dict[str, Any]:
    """The kernel's `PassagePlan`. A start from the long run needs the `pilot`."""
    question, warm_up = problem.question, 0.0
    if pilot and question.start_law:
        warm_up = _WARM_UP * pilot.autocorrelation * pilot.step_time
        max_steps += 10 * _WARM_UP * pilot.autocorrelation
    return {
        "lengths": list(question.start),
        "warm_up": 0.0 if question.stationary_start else warm_up,
        "awakenings": _awakenings(problem) if question.stationary_start else 0,
        "waking": watched_nodes(problem),
        "targets": list(question.targets),
        "level": question.level,
        "watched": watched_nodes(problem) if question.kind == "overflow" else [],
        "horizon": question.horizon if question.kind == "overflow_within" else None,
        "is_timed": question.kind == "time_to_overflow",
        "max_steps": int(max_steps),
    }


def _awakenings(problem: Problem) -> int:
    """How many busy cycles to let pass, so that the sources' phases are those of a typical one."""
    if not problem.declared.environments:
        return 1
    slowest = 0.0
    for switches in (each.switch_rates for each in problem.declared.environments):
        rates = np.sort(np.linalg.eigvals(np.diag(switches.sum(axis=1)) - switches).real)
        # Rounded, so that the last bits of an eigenvalue change no digit of a result.
        slowest = max(slowest, float(f"{1 / max(rates[1], 1e-100):.3g}"))
    arrivals = _SOURCE_RELAXATIONS * slowest * problem.structure.arrival_rates.sum()
    return 1 + _LEAST_AWAKENINGS + int(min(arrivals, 1e15))
