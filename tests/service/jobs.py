"""The jobs that the service's tests submit, and how their results are compared."""

import time
from typing import Any

import rareq

Document = dict[str, Any]

_TIMES = ("seconds", "sampling_seconds")
NETWORK = {
    "nodes": [
        {"name": "edge", "arrival_rate": 1, "service_rate": 3, "routes": {"core": 1}},
        {"name": "core", "service_rate": 2},
    ]
}


def small(level: int = 4, **fields: Any) -> Document:
    question = {"kind": "overflow", "nodes": ["core"], "level": level}
    job = {"network": NETWORK, "question": question, "method": "monte_carlo", "seed": 7}
    return job | {"stop": {"relative_error": 0.02}} | fields


def endless() -> Document:
    return small(stop={"runs": 10**15})


def lasting(seconds: float) -> Document:
    """A job with a fixed number of runs, which takes one core of this machine about so long."""
    runs = 3_000_000
    rareq.run(small(), threads=1)
    started = time.process_time()
    rareq.run(small(stop={"runs": runs}), threads=1)
    return small(stop={"runs": int(runs * seconds / (time.process_time() - started))})


def swept(*levels: Any) -> Document:
    return small(sweep=[{"path": ["question", "level"], "values": list(levels)}])


def digits(result: Any) -> Any:
    """A result without the times in it."""
    if isinstance(result, rareq.Result):
        return digits(result.model_dump(mode="json"))
    if isinstance(result, dict):
        return {key: digits(value) for key, value in result.items() if key not in _TIMES}
    return [digits(each) for each in result] if isinstance(result, list) else result


def local(job: Document) -> Any:
    return digits(rareq.run(job, threads=1))
