"""What every benchmark returns, and how it is timed and printed."""

import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Row:
    """One measured figure, with its target if it has one."""

    work: str
    value: float
    # "×" for a ratio.
    unit: str
    at_least: float | None = None
    at_most: float | None = None
    # The measurements behind a ratio.
    detail: str = ""
    # The work was not done right, whatever its figure.
    failed: bool = False

    @property
    def is_met(self) -> bool:
        too_low = self.at_least is not None and self.value < self.at_least
        return not (too_low or self.failed) and (self.at_most is None or self.value <= self.at_most)

    def markdown(self) -> str:
        unit = self.unit if self.unit in ("×", "%", "") else f" {self.unit}"
        limits = (("≥", self.at_least), ("≤", self.at_most))
        target = ", ".join(f"{sign} {limit:g}{unit}" for sign, limit in limits if limit is not None)
        verdict = "" if self.is_met else ", **missed**"
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        return f"| {self.work} | {value}{unit} | {target}{verdict} | {self.detail} |"


def table(rows: list[Row]) -> str:
    head = ["| Work | Measured | Target | Detail |", "|---|---|---|---|"]
    return "\n".join(head + [row.markdown() for row in rows])


def timed(work: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """The shortest wall time of `repeats` calls, and the last answer."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - started)
    return min(times), answer


@dataclass(frozen=True)
class Usage(Generic[T]):
    answer: T
    seconds: float
    # The process's most resident memory, and how much of it the work added.
    peak_bytes: int
    added_bytes: int


def apart(work: Callable[..., T], *arguments: Any) -> Usage[T]:
    """Calls a module's function in a fresh process. Needs Linux."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_watched, partial(work, *arguments)).result()


def _watched(work: Callable[[], T]) -> Usage[T]:
    def peak() -> int:
        return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])

    before = peak()
    seconds, answer = timed(work)
    return Usage(answer, seconds, peak(), peak() - before)
