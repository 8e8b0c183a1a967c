"""Everyday networks by `auto`, to 5%: whole jobs on all cores, each in a fresh process.

RAREQ_MORE_CASES may name a file of further cases, in the form of `tests/truth/ordinary.json`.
"""

import json
import os
from pathlib import Path

import rareq
from benchmarks.answers import is_right
from benchmarks.jobs import Document
from benchmarks.report import Row, apart
from tests import truth

_MOST_BYTES = 1e9
# These may take a minute, and the others 10 s.
_HARD = ("thread-pools", "thirty-two-sources")


def _run(job: Document, seconds: float) -> rareq.Result:
    return rareq.run(job | {"stop": {"relative_error": 0.05, "max_seconds": seconds}, "seed": 1})


def _row(case: truth.Case) -> Row:
    most = 60 if case.id.startswith(_HARD) else 10
    usage = apart(_run, case.job, most)
    result = usage.answer
    is_good = result.reliable and (case.value is None or is_right(result, case))
    verdict = "right and reliable" if case.value else "reliable; the truth is unknown"
    answer = "no answer" if result.estimate is None else f"{result.estimate:.4g}"
    detail = (
        f"{answer} by `{result.method.name}` in {usage.peak_bytes / 1e6:.0f} MB; "
        f"{verdict if is_good else 'wrong or unreliable'}"
    )
    failed = not is_good or usage.peak_bytes > _MOST_BYTES
    return Row(f"`{case.id}`", usage.seconds, "s", at_most=most, detail=detail, failed=failed)


def measure() -> list[Row]:
    cases = {case.id: case for case in truth.cases("ordinary")}
    if path := os.environ.get("RAREQ_MORE_CASES"):
        more = json.loads(Path(path).read_text(encoding="utf-8"))
        cases |= {entry["id"]: truth.Case(**entry) for entry in more}
    return list(map(_row, cases.values()))
