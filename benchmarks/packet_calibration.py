"""Do the intervals of `windows` hold? Compares it with the truth on random packet networks.

python -m benchmarks.packet_calibration [--networks 500] [--seed 1] [--families bursts pool]
"""

import argparse
import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import rareq
from benchmarks import coverage
from benchmarks.random_packets import SIMULATED, SOLVED, Asked, Document, Draws
from benchmarks.report import Row, table

FAMILIES = {family.__name__: family for family in (*SOLVED, *SIMULATED)}
_NETWORKS, _ERROR, _SECONDS = 56, 0.08, 3.0
# The probabilities that are aimed at, where the truth is solved and where it is simulated.
_RARE, _REACHABLE = (1e-15, 1e-6), (2e-3, 2e-2)
_FIRST_LEVEL, _TRIES = 5.0, 8
_Z = 1.959964


@dataclass(frozen=True)
class Trial:
    number: int
    family: str
    job: Document
    truth: float
    # The relative standard error of the truth.
    uncertainty: float
    result: rareq.Result

    @property
    def name(self) -> str:
        return f"network {self.number}, {self.family}"

    @property
    def covers(self) -> bool:
        """Each margin of the interval is widened by that of the truth."""
        estimate, interval = self.result.estimate, self.result.interval
        if not estimate or not interval:
            return False
        end = (interval.high or math.inf) if self.truth > estimate else interval.low or 0
        margin = math.hypot(end - estimate, _Z * self.uncertainty * self.truth)
        return abs(self.truth - estimate) <= margin

    @property
    def miss(self) -> float:
        """Signed, in standard errors of the logarithms."""
        estimate, error = self.result.estimate, self.result.relative_error
        if not estimate or not error:
            return -math.inf
        return math.log(estimate / self.truth) / math.hypot(error, self.uncertainty)

    def __str__(self) -> str:
        result = self.result
        codes = " ".join(warning.code for warning in result.warnings)
        return (
            f"{self.number:5} {self.family} {result.kind} {self.truth:.4g} "
            f"±{self.uncertainty:.0%} miss {self.miss:+.1f} of {result.relative_error or 0:.1%} "
            f"{result.effort.transitions:.1e} events {result.effort.seconds:.1f} s {codes}"
        )


def _aimed(asked: Asked, target: float, value: Callable[[Document], float]) -> Document | None:
    """The job at a level whose value is near the target; ln p is about linear in the level."""
    level, low, high = _FIRST_LEVEL, 0.0, math.inf
    for _ in range(_TRIES):
        found = value(asked(level))
        factor = math.log(target) / math.log(min(found, 0.99)) if found else 0.5
        if 0.8 < factor < 1.25:
            return asked(level)
        low, high = (level, high) if factor > 1 else (low, level)
        level *= min(factor, 10 if target <= _RARE[1] else 3)
        level = level if low < level < high else (low + high) / 2
    return None


def _with_truth(
    family: str, seed: int, number: int, error: float, seconds: float, threads: int | None
) -> tuple[Document, float, float] | None:
    """None for a draw that is refused, plainly 0 or 1, or whose truth cannot be had."""
    draws, is_solved = Draws(seed, number), FAMILIES[family] in SOLVED

    def run(job: Document, error: float, seconds: float) -> rareq.Result:
        stop = {"relative_error": error, "max_seconds": seconds}
        method = "exact" if is_solved else "monte_carlo"
        return rareq.run(job | {"method": method, "stop": stop, "seed": 2 * number + 1}, threads)

    try:
        asked, target = FAMILIES[family](draws), draws.between(*_RARE if is_solved else _REACHABLE)
        job = _aimed(asked, target, lambda job: run(job, 0.3, seconds / 6).estimate or 0)
        truth = run(job, 0.8 * error, seconds) if job else None
    except rareq.InvalidJob:
        return None
    if not (job and truth and truth.estimate and truth.interval and truth.reliable):
        return None
    spread = math.log((truth.interval.high or 1) / (truth.interval.low or 1)) / (2 * _Z)
    return (job, truth.estimate, spread) if spread <= error else None


def trials(
    networks: int,
    seed: int,
    error: float = _ERROR,
    families: Sequence[str] = tuple(FAMILIES),
    seconds: float = _SECONDS,
    threads: int | None = None,
    first: int = 0,
) -> Iterator[Trial]:
    """The families take turns. A draw depends only on the seed, its number and its family."""

    def trial(number: int) -> Trial | None:
        family = families[number % len(families)]
        if not (found := _with_truth(family, seed, number, error, seconds, threads)):
            return None
        stop = {"relative_error": error, "max_seconds": seconds}
        job = found[0] | {"method": "windows", "stop": stop, "seed": seed * 10**6 + 2 * number}
        try:
            return Trial(number, family, job, *found[1:], rareq.run(job, threads))
        except rareq.InvalidJob as refusal:
            if refusal.errors[0].code != "method_not_applicable":
                raise
            return None

    return itertools.islice(filter(None, map(trial, itertools.count(first))), networks)


def summary(done: list[Trial]) -> list[Row]:
    reliable = coverage.reliable(done)
    noise = coverage.noise(reliable)
    # From 500 networks on, the target is 93% to 97%; fewer scatter more.
    margin = round(max(2 * noise, 2), 0)
    doubted = Counter(trial.family for trial in done if not trial.result.reliable)
    doubts = ", ".join(f"not {count} of {name}" for name, count in doubted.most_common())
    return [
        Row(
            f"Reliable 95% intervals that cover the truth, of {len(done)} packet networks",
            coverage.percent(reliable),
            "%",
            95 - margin,
            min(95 + margin, 100),
            detail=f"± {noise:.1f} by chance",
        ),
        coverage.reliable_row(done, 90, doubts),
        coverage.worst_row(done),
    ]


def measure() -> list[Row]:
    return summary(list(trials(_NETWORKS, seed=1)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", type=int, default=_NETWORKS)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--first", type=int, default=0, help="the number of the first draw")
    parser.add_argument("--error", type=float, default=_ERROR, help="the relative error to stop at")
    parser.add_argument("--seconds", type=float, default=_SECONDS, help="for each simulation")
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=tuple(FAMILIES))
    parser.add_argument("--threads", type=int)
    done = coverage.shown(trials(**vars(parser.parse_args())), suspect_miss=3.5)
    print(table(summary(done)))


if __name__ == "__main__":
    main()
