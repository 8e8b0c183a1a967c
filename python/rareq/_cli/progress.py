"""A line on the terminal that follows a running job."""

import shutil
import sys
from typing import Self

from rareq._model.render.display import number
from rareq._model.result import Progress

_ERASE = "\r\x1b[K"
_BAR_WIDTH = 16


def describe(progress: Progress) -> str:
    parts = [progress.stage]
    if progress.fraction is not None:
        filled = round(_BAR_WIDTH * min(max(progress.fraction, 0.0), 1.0))
        parts.append(f"[{'#' * filled:-<{_BAR_WIDTH}}]")
    if progress.points_done is not None:
        total = f" of {progress.points_total}" if progress.points_total else ""
        parts.append(f"{progress.points_done}{total} points")
    if progress.log10_estimate is not None:
        error = f" +-{progress.relative_error:.2%}" if progress.relative_error else ""
        parts.append(number(progress.estimate, progress.log10_estimate) + error)
    if progress.runs:
        parts.append(f"{progress.runs:,} runs")
    return "  ".join([*parts, f"{progress.seconds:.1f} s"])


class ProgressLine:
    """An `on_progress` callback. It writes to standard error, and only if that is a terminal."""

    def __init__(self) -> None:
        self._is_shown = False

    def __call__(self, progress: Progress) -> None:
        if sys.stderr.isatty():
            self._is_shown = True
            self._write(describe(progress)[: shutil.get_terminal_size().columns - 1])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._is_shown:
            self._write("")

    def _write(self, line: str) -> None:
        print(_ERASE + line, end="", file=sys.stderr, flush=True)
