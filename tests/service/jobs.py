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


def bursty(**fields: Any) -> Document:
    """The loss at a port that on-off sources share, in units."""
    source = {"kind": "on_off", "peak": "2 Gb/s", "mean_on": "20 us", "mean_off": "180 us"}
    flow = {"name": "hosts", "path": ["port"], "size": "1500 B", "count": 20, "arrivals": source}
    port = {"name": "port", "bandwidth": "10 Gb/s", "buffer": "45 kB"}
    question = {"kind": "loss", "nodes": ["port"]}
    return {"network": {"nodes": [port], "flows": [flow]}, "question": question, "seed": 7} | fields


def erlang_line(nodes: int) -> Document:
    """A small document for a chain with a hundred phases at each node."""
    line: list[Document] = [
        {
            "name": f"node-{at}",
            "service_rate": 2,
            "service": {"kind": "erlang", "stages": 100},
            "routes": {f"node-{at + 1}": 1} if at + 1 < nodes else {},
        }
        for at in range(nodes)
    ]
    line[0]["arrival_rate"] = 1
    question = {"kind": "tail", "nodes": [line[-1]["name"]], "level": 20}
    return {"network": {"nodes": line}, "question": question, "seed": 7}


def backbone(flows: int, links: int = 40, **fields: Any) -> Document:
    """A ring of links at a load of a half. Each flow crosses five."""
    names = [f"router-{at}>router-{(at + 1) % links}" for at in range(links)]
    network = {
        "nodes": [{"name": name, "bandwidth": "100 Gb/s", "buffer": "1 MB"} for name in names],
        "flows": [
            {
                "name": f"demand-{at}",
                "path": [names[(at + hop) % links] for hop in range(5)],
                "rate": f"{10 * links / flows} Gb/s",
                "size": "imix",
            }
            for at in range(flows)
        ],
    }
    question = {"kind": "tail", "nodes": names[:1], "backlog": "10 kB"}
    return {"network": network, "question": question, "seed": 7} | fields


def digits(result: Any) -> Any:
    """A result without the times in it."""
    if isinstance(result, rareq.Result):
        return digits(result.model_dump(mode="json"))
    if isinstance(result, dict):
        return {key: digits(value) for key, value in result.items() if key not in _TIMES}
    return [digits(each) for each in result] if isinstance(result, list) else result


def local(job: Document) -> Any:
    return digits(rareq.run(job, threads=1))
