"""What every benchmark returns, and how it is timed and printed."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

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

    @property
    def is_met(self) -> bool:
        too_low = self.at_least is not None and self.value < self.at_least
        return not too_low and (self.at_most is None or self.value <= self.at_most)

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
