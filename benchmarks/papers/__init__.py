"""Reruns the numerical tables of the five papers, each with its own scheme and settings."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import rareq
from benchmarks.papers.tables import TABLES, Printed, Settings, Table
from benchmarks.report import Row
from tests.truth import STANDARD_ERRORS, Case, standard_errors_off

_SIZING_RUNS = 200


@dataclass(frozen=True)
class Line:
    """One setting of one table."""

    case: Case
    printed: Printed
    result: rareq.Result
    # For splitting, the importance sampling whose work it was given.
    rival: rareq.Result | None = None

    @property
    def printed_is_off(self) -> bool:
        """By more than its own error, the truth's error and a unit in its third digit allow."""
        estimate, error = self.printed
        if estimate is None:
            return False
        spread = math.hypot(error * estimate, self.case.uncertainty * self.case.value)
        rounding = 0.01 * 10.0 ** math.floor(math.log10(estimate))
        return abs(estimate - self.case.value) > STANDARD_ERRORS * spread + rounding

    @property
    def misleads(self) -> bool:
        """rareq's result is called reliable, yet misses the truth."""
        if not self.result.reliable:
            return False
        miss = standard_errors_off(self.result, self.case.value, self.case.uncertainty)
        return abs(miss) > STANDARD_ERRORS


def rerun(share: float = 1.0, threads: int | None = None) -> Iterator[tuple[Table, list[Line]]]:
    """Each table with its lines, from this share of the papers' runs."""
    results: dict[tuple[str, str], rareq.Result] = {}
    # Every line has a seed of its own, so that their errors are independent.
    for number, table in enumerate(TABLES):
        lines = []
        for at, (case, printed) in enumerate(table.entries()):
            job = case.job | {"method": table.method(case), "seed": 100 * number + at}
            rival = results[table.work_of, case.id] if table.work_of else None
            stop = _equal_work(job, rival, threads) if rival else _shortened(table.stop, share)
            result = results[table.source, case.id] = rareq.run(job | {"stop": stop}, threads)
            lines.append(Line(case, printed, result, rival))
        yield table, lines


def _shortened(stop: Settings, share: float) -> Settings:
    return stop | {"runs": max(round(stop["runs"] * share), 2)}


def _equal_work(job: Settings, rival: rareq.Result, threads: int | None) -> Settings:
    """The runs that make as many transitions as `rival` did. The thesis matched computer time,
    which would not give the same numbers twice."""
    sizing = rareq.run(job | {"stop": {"runs": _SIZING_RUNS}, "seed": job["seed"] + 50}, threads)
    return {"runs": max(_SIZING_RUNS * rival.effort.transitions // sizing.effort.transitions, 2)}


def measure() -> list[Row]:
    lines = [line for _, lines in rerun(share=0.02) for line in lines]
    reliable = sum(line.result.reliable for line in lines)
    return [
        Row(
            "The papers' tables, at 2% of their runs: reliable results that miss the truth",
            sum(line.misleads for line in lines),
            "",
            at_most=0,
            detail=f"{reliable} of {len(lines)} settings are reliable with the papers' schemes",
        )
    ]
