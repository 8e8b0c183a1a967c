"""Rare events at servers, by splitting on the event-driven kernel: the time to an error of 5%."""

from functools import partial

from scipy import stats

import rareq
from benchmarks.jobs import Document, line
from benchmarks.report import Row, timed
from tests import truth

_STOP = {"relative_error": 0.05, "max_seconds": 60}


def _server(question: Document, **fields: object) -> Document:
    nodes = [{"name": "q", "service_rate": 1, **fields}]
    return {"network": {"nodes": nodes}, "question": {"nodes": ["q"], **question}}


def _wait(exceeds: float, **fields: object) -> Document:
    return _server({"kind": "delay", "part": "wait", "exceeds": exceeds}, **fields)


def _cases() -> list[tuple[str, Document, float | None, float | None]]:
    """Each with its target in seconds, and its true value unless `exact` has it."""
    lognormal, weibull = {"kind": "lognormal", "scv": 4}, {"kind": "weibull", "scv": 3}
    trunks = _server({"kind": "loss"}, arrival_rate=20, servers=60, capacity=60, service=lognormal)
    three = {"network": {"nodes": line(0.5, 1, 1, 1)}, "question": {"kind": "delay", "exceeds": 50}}
    return [
        ("Wait in M/G/1, lognormal", _wait(1800, arrival_rate=0.5, service=lognormal), 10, None),
        ("Wait in M/G/1, Weibull", _wait(150, arrival_rate=0.5, service=weibull), None, None),
        ("Wait before 50 servers", _wait(0.1, arrival_rate=20, servers=50), 5, None),
        ("Loss at 60 trunks, lognormal", trunks, 5, None),
        ("Delay over three equal servers, routed", three, None, float(stats.gamma.sf(25, 3))),
    ]


def measure() -> list[Row]:
    rows = []
    for work, job, target, known in _cases():
        value = known or rareq.run(job | {"method": "exact"}).estimate or 0.0
        settings = {"method": "windows", "stop": _STOP, "seed": 1}
        seconds, result = timed(partial(rareq.run, job | settings, threads=2))
        is_right = result.reliable and result.target_met
        miss = truth.standard_errors_off(result, value) if result.estimate else float("inf")
        detail = f"{value:.2g}, missed by {miss:+.1f} standard errors"
        failed = not is_right or abs(miss) > truth.STANDARD_ERRORS
        rows.append(Row(work, seconds, "s", at_most=target, detail=detail, failed=failed))
    return rows
