"""Time to a trustworthy answer: whole jobs on all cores, planning and learning included."""

import statistics
from collections.abc import Iterable
from functools import partial
from typing import Any

import rareq
from benchmarks.jobs import LIGHT, SIMULATE, Document, long_line
from benchmarks.report import Row, timed
from tests import truth

# The first queue is the bottleneck of these two, and their guides take longest to learn.
_SLOW = ("slowdown-0.25-0.35-0.28-0.4-s3-B100", "slowdown-0.13-0.17-0.14-0.7-s0-B100")


def is_right(result: rareq.Result, case: truth.Case) -> bool:
    if not result.reliable or result.estimate is None:
        return False
    if result.relative_error is None:
        return abs(result.estimate / case.value - 1) <= 1e-6 + 5 * case.uncertainty
    miss = truth.standard_errors_off(result, case.value, case.uncertainty)
    return abs(miss) <= truth.STANDARD_ERRORS


def slowest(
    work: str, cases: Iterable[truth.Case], method: Any, error: float, most: float | None
) -> Row:
    times, wrong = {}, []
    for case in cases:
        stop = {"relative_error": error, "max_seconds": 60}
        job = case.job | {"method": method, "stop": stop, "seed": 1}
        times[case.id], result = timed(partial(rareq.run, job))
        wrong += [case.id] * (not (is_right(result, case) and result.target_met))
    verdict = f"wrong or unreliable: {', '.join(wrong)}" if wrong else "right and reliable"
    if len(times) > 1:
        verdict = f"median {statistics.median(times.values()):.2g} s of {len(times)}; {verdict}"
    return Row(
        f"{work}, to {error:.0%}",
        max(times.values()),
        "s",
        at_most=most,
        detail=verdict,
        failed=bool(wrong),
    )


def _sizing() -> Row:
    job: Document = truth.load("ten-node-sizing")
    stop = {"relative_error": 0.05, "max_seconds": 120}
    seconds, result = timed(lambda: rareq.run(job | {"stop": stop, "seed": 1}))
    detail = f"stopped by `{result.stopped_by}`"
    if (sizes := result.interval) and result.achieved:
        detail += f" at {sizes.low:g} to {sizes.high:g} places"
        detail += f", the last one's loss known to {result.achieved.relative_error:.1%}"
    work = "Sizing a buffer for a loss of 1e-12, on ten nodes with bursts and backpressure"
    return Row(work, seconds, "s", at_most=10, detail=detail, failed=not result.reliable)


def _hundred_nodes() -> Row:
    stop = {"relative_error": 0.05, "max_seconds": 60}
    seconds, result = timed(lambda: rareq.run(long_line(100) | {"stop": stop, "seed": 1}))
    verdict = "reliable; the truth is unknown" if result.reliable else "unreliable"
    detail = f"{result.estimate or 0:.2e} by `{result.method.name}`; {verdict}"
    failed = not (result.reliable and result.target_met)
    return Row("A backpressure line of 100 nodes, to 5%", seconds, "s", None, 60, detail, failed)


def measure() -> list[Row]:
    papers = [case for case in truth.cases("papers") if case.id not in _SLOW]
    beyond, general = truth.cases("beyond"), truth.cases("general")
    overflows = [case for case in beyond if case.job["question"]["kind"] == "overflow"]
    # Imports are paid once by a process, and `startup` measures them.
    for warming in ("jn4-N10", "jn5-2.5-N25", LIGHT.id):
        rareq.run(truth.case(warming).job | {"method": SIMULATE})
    return [
        slowest("The slowdown example, by `auto`", [LIGHT], "auto", 0.01, 1),
        slowest(
            "The same by `simplified_is`, its variance solved too",
            [LIGHT],
            "simplified_is",
            0.01,
            1,
        ),
        slowest("The papers' cases but two, simulated", papers, SIMULATE, 0.01, 1),
        slowest("Those two", map(truth.case, _SLOW), SIMULATE, 0.01, 10),
        slowest(
            "Overflow past the papers, up to 100 nodes, simulated", overflows, SIMULATE, 0.02, 6
        ),
        slowest("Every question past the papers, simulated", beyond, SIMULATE, 0.05, 4),
        slowest("Backpressure, finite buffers and bursts, simulated", general, SIMULATE, 0.02, 15),
        slowest(
            "All these cases by `auto`, which may solve",
            truth.cases("papers", "beyond", "general"),
            "auto",
            0.01,
            None,
        ),
        _sizing(),
        _hundred_nodes(),
    ]
