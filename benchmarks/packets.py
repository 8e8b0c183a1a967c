"""Time to a rare loss or backlog in packet networks by `windows`, on two threads."""

import math
from typing import Any

import rareq
from benchmarks import packet_cases as known
from benchmarks.packet_cases import Case, Document
from benchmarks.report import Row, timed
from tests.truth import STANDARD_ERRORS, standard_errors_off

_ERROR = 0.05


def simulated(job: Document, seconds: float, **fields: Any) -> tuple[float, rareq.Result]:
    stop = {"relative_error": _ERROR, "max_seconds": seconds}
    return timed(
        lambda: rareq.run(job | {"method": "windows", "stop": stop, "seed": 1} | fields, 2)
    )


def timed_case(name: str, case: Case, target: float) -> Row:
    """Planning counts. A row fails unless its result is reliable and right."""
    seconds, result = simulated(case.job, 3 * target + 10)
    miss = (
        standard_errors_off(result, case.value, case.uncertainty) if result.estimate else math.inf
    )
    detail = f"{result.estimate or 0:.2e}, {miss:+.1f} errors off"
    is_right = result.reliable and result.target_met and abs(miss) <= STANDARD_ERRORS
    return Row(f"To 5%: {name}", seconds, "s", at_most=target, detail=detail, failed=not is_right)


def _sized(name: str, job: Document, question: Document, width: float, target: float) -> Row:
    asked = job | {"question": {"kind": "size_buffer", "measure": "loss"} | question}
    seconds, result = simulated(asked, 2 * target)
    if not (result.estimate and result.interval and result.interval.low and result.interval.high):
        return Row(name, seconds, "s", at_most=target, failed=True)
    half = (result.interval.high - result.interval.low) / 2 / result.estimate
    detail = f"{result.estimate / 1e6:.3f} MB ± {half:.1%}"
    failed = not result.reliable or half > width
    return Row(name, seconds, "s", at_most=target, detail=detail, failed=failed)


def _pool_of_racks(ports: int) -> Document:
    names = [f"p{at}" for at in range(ports)]
    flows = [known.rack()["network"]["flows"][0] | {"name": it, "path": [it]} for it in names]
    memory = {"name": "memory", "nodes": names, "buffer": 4e6, "alpha": 1}
    return known.job([known.link(name, 100) for name in names], flows, memory)


def _far_headroom() -> Row:
    """No other simulator reaches this loss, so there is nothing to compare it with."""
    seconds, result = simulated(known.paused(36e-6, 190_000), 60)
    verdict = "reliable" if result.reliable else f"flagged {result.warnings[0].code}"
    detail = f"{result.estimate or 0:.2e} ± {result.relative_error or 1:.0%}, {verdict}"
    return Row(
        "Pauses, 90 kB of headroom: to 5%, or flagged", seconds, "s", at_most=61, detail=detail
    )


def _gain_on_rack() -> Row:
    """A plain run's variance per second is measured where losses are common. Losses come in
    clusters whose law hardly depends on the buffer, so it grows as 1 / loss."""
    _, plain = simulated(known.rack(400_000), 30, method="monte_carlo")
    seconds, rare = simulated(known.rack(), 30)
    common, error = plain.estimate or math.nan, plain.relative_error or math.nan
    needed = plain.effort.sampling_seconds * (error / _ERROR) ** 2 * common / (rare.estimate or 1)
    detail = f"{needed:,.0f} s, extrapolated from a loss of {common:.0e}, against {seconds:.2f} s"
    return Row(
        "A rack's port: plain simulation over `windows`", needed / seconds, "×", detail=detail
    )


def measure() -> list[Row]:
    simulated(known.rack(400_000), 10)
    rack = {"nodes": ["p"], "at_most": 1e-12}
    shared = {"nodes": ["p0"], "pool": "memory", "at_most": 1e-9}
    return [
        *(timed_case(name, case, 0.5) for name, case in known.ONE_LINK.items()),
        *(timed_case(name, case, 10) for name, case in known.NETWORKS.items()),
        _far_headroom(),
        _sized("A rack's buffer for a loss of 1e-12, to ±1%", known.rack(), rack, 0.01, 10),
        _sized("A pool of 16 such ports for 1e-9", _pool_of_racks(16), shared, 0.03, 60),
        _gain_on_rack(),
    ]
