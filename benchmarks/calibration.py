"""Do the intervals hold? Simulates random networks, and compares with their exact values.

python -m benchmarks.calibration [--networks 500] [--seed 1] [--error 0.03] [--kinds overflow]
"""

import argparse
import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import rareq
from benchmarks import coverage
from benchmarks.random_networks import Document, solved_jobs
from benchmarks.report import Row, table

KINDS = ("overflow", "overflow_within", "tail", "loss", "time_between_overflows", "mean_sojourn")
_ERROR = 0.03


@dataclass(frozen=True)
class Trial:
    number: int
    job: Document
    truth: float
    result: rareq.Result

    @property
    def name(self) -> str:
        return f"network {self.number}"

    @property
    def covers(self) -> bool:
        interval = self.result.interval
        return interval is not None and (interval.low or 0) <= self.truth <= (
            interval.high or math.inf
        )

    @property
    def miss(self) -> float:
        """Signed, in standard errors."""
        estimate, error = self.result.estimate, self.result.relative_error
        return (1 - self.truth / estimate) / error if estimate and error else math.inf

    def __str__(self) -> str:
        result = self.result
        codes = " ".join(warning.code for warning in result.warnings)
        return (
            f"{self.number:5} {result.kind} {result.method.name} {self.truth:.3g} miss "
            f"{self.miss:+.1f} of {result.relative_error or 0:.2g} "
            f"{result.effort.seconds:.2f} s {codes}"
        )


def trials(
    networks: int, seed: int, error: float, kinds: Sequence[str], threads: int | None = None
) -> Iterator[Trial]:
    for number, job, truth in itertools.islice(solved_jobs(seed, kinds), networks):
        job |= {
            "method": {"name": "auto", "exact": False},
            "stop": {"relative_error": error, "max_seconds": 60},
            "seed": seed * 1_000_000 + number,
        }
        yield Trial(number, job, truth, rareq.run(job, threads))


def summary(done: list[Trial]) -> list[Row]:
    methods = Counter(trial.result.method.name for trial in done)
    mix = ", ".join(f"{count} {name}" for name, count in methods.most_common())
    covered, noise = coverage.percent(done), f"± {coverage.noise(done):.1f} by chance"
    return [
        Row("95% intervals that cover the truth", covered, "%", 93, 97, detail=noise),
        coverage.reliable_row(done, 95, mix),
        coverage.worst_row(done),
    ]


def measure() -> list[Row]:
    samples = (("overflow", 1_000, KINDS[:1]), ("the other questions", 500, KINDS[1:]))
    return [
        replace(row, work=f"{row.work}: {name}, {networks:,} networks")
        for name, networks, kinds in samples
        for row in summary(list(trials(networks, 1, _ERROR, kinds)))
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", type=int, default=500)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--error", type=float, default=_ERROR, help="the relative error to stop at")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS[:1])
    parser.add_argument("--threads", type=int)
    print(table(summary(coverage.shown(trials(**vars(parser.parse_args()))))))


if __name__ == "__main__":
    main()
