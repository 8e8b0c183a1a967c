"""Jobs within the limits that once took all memory, ignored `max_seconds` or leaked a warning."""

from collections.abc import Callable
from functools import partial
from typing import Any

from tests.limits.draws import Document
from tests.service.jobs import backbone, erlang_line


def _line(nodes: int, method: str, level: int, summed: int, **fields: Any) -> Document:
    """The overflow of the last `summed` nodes of a line."""
    names = [f"n{at}" for at in range(nodes)]
    line = [
        {"name": name, "service_rate": 2, "routes": dict.fromkeys(names[at + 1 : at + 2], 1)}
        | fields
        for at, name in enumerate(names)
    ]
    line[0]["arrival_rate"] = 1
    question = {"kind": "overflow", "nodes": names[-summed:], "level": level}
    return {"network": {"nodes": line}, "question": question, "method": method, "seed": 1}


def _latched() -> Document:
    job = _line(1_000, "auto", 30, 1)
    for at, node in enumerate(job["network"]["nodes"]):
        node["slowdown"] = [
            {"watch": f"n{(at + k) % 1_000}", "threshold": 5 + k, "resume_threshold": 2}
            | {"service_rate": 1.8}
            for k in range(1, 17)
        ]
    return job


def _leaky() -> Document:
    job = _line(2, "guided", 10, 1)
    job["network"]["nodes"][0] |= {"arrival_rate": 1.2, "service_rate": 1, "capacity": 5}
    return job


NAMED: dict[str, Callable[[], Document]] = {
    "erlang-line-100": partial(erlang_line, 100),
    "erlang-line-1000": partial(erlang_line, 1_000),
    "latched-rules": _latched,
    "subsolution-line": partial(_line, 1_000, "subsolution_is", 5_000, 1_000),
    "static-line": partial(_line, 1_000, "static_is", 5_000, 1_000),
    "reversal-servers": partial(_line, 1_000, "reversal", 5_000, 1_000, servers=100_000),
    "leaky-square-root": _leaky,
    "backbone": partial(backbone, 10_000),
}
