"""The figures that every calibration reports, from trials whose truth is known."""

import json
import math
import sys
from collections.abc import Iterable, Sequence
from typing import Any, Protocol, TypeVar

import rareq
from benchmarks.report import Row


class Checked(Protocol):
    """A result beside its truth."""

    @property
    def job(self) -> dict[str, Any]: ...

    @property
    def result(self) -> rareq.Result: ...

    @property
    def name(self) -> str:
        """Enough to draw it again."""

    @property
    def covers(self) -> bool: ...

    @property
    def miss(self) -> float:
        """Signed, in standard errors."""


T = TypeVar("T", bound=Checked)


def reliable(trials: Iterable[T]) -> list[T]:
    return [trial for trial in trials if trial.result.reliable]


def percent(trials: Sequence[Checked]) -> float:
    """Of the intervals, those that cover the truth."""
    return 100 * sum(trial.covers for trial in trials) / len(trials)


def noise(trials: Sequence[Checked]) -> float:
    """The standard error of `percent`, where the intervals hold at 95%."""
    return 100 * math.sqrt(0.95 * 0.05 / len(trials))


def reliable_row(trials: Sequence[Checked], at_least: float, detail: str) -> Row:
    share = 100 * len(reliable(trials)) / len(trials)
    return Row("Results called reliable", share, "%", at_least, detail=detail)


def worst_row(trials: Sequence[Checked], scope: str = "") -> Row:
    worst = max(reliable(trials), key=lambda trial: abs(trial.miss))
    work = f"Worst miss of a reliable result{scope}, in standard errors"
    return Row(work, abs(worst.miss), "", at_most=5, detail=worst.name)


def shown(trials: Iterable[T], suspect_miss: float = 4) -> list[T]:
    """Prints each trial as it ends, and the job of each that is unreliable or far off."""
    done = []
    for trial in trials:
        done.append(trial)
        print(trial, file=sys.stderr)
        if abs(trial.miss) > suspect_miss or not trial.result.reliable:
            print(json.dumps(trial.job, separators=(",", ":")), file=sys.stderr)
    return done
