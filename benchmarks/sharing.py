"""What one key's load does to the others: behind a long queue, and during large submissions."""

import json
import statistics
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import httpx

import rareq
from benchmarks.jobs import Document
from benchmarks.report import Row, timed
from tests.service.deployment import PATIENCE, Deployment
from tests.service.jobs import backbone, erlang_line, small

_QUEUED, _TRIES, _SUBMISSIONS = 200, 12, 45
_STORES = {"sqlite": "embedded", "redis": "with Redis"}


@contextmanager
def _service(store: str, slots: int) -> Iterator[Deployment]:
    with tempfile.TemporaryDirectory() as directory, Deployment(Path(directory)) as deployment:
        deployment.http.headers["Authorization"] = "Bearer busy"
        yield deployment.start(store, slots=slots, keys="busy,quiet")


def _solve(seed: int) -> Document:
    """The loss of a line of six: an exact solve of seconds, which cannot be cut into tasks."""
    nodes: list[Document] = [
        {"name": f"n{at}", "service_rate": 1.5, "capacity": 7, "routes": {f"n{at + 1}": 1}}
        for at in range(6)
    ]
    nodes[0]["arrival_rate"], nodes[-1]["routes"] = 1, {}
    question = {"kind": "loss", "nodes": ["n5"]}
    return {"network": {"nodes": nodes}, "question": question, "method": "exact", "seed": seed}


def _behind_a_queue(store: str) -> Row:
    with _service(store, slots=1) as deployment, rareq.Client(deployment.url, "quiet") as quiet:
        quiet.run(small())
        crowd = [deployment.submit(_solve(seed)) for seed in range(_QUEUED)]
        waits = []
        for attempt in range(_TRIES):
            waits.append(timed(lambda: quiet.run(small()))[0])
            # Uneven pauses meet the other key's tasks at every stage.
            time.sleep(0.3 + 0.37 * (attempt % 4))
        still_queued = sum(deployment.look(job)["status"] == "queued" for job in crowd)
    return Row(
        f"A small simulation behind {_QUEUED} solves of another key, one slot, {_STORES[store]}",
        max(waits),
        "s",
        at_most=2,
        detail=f"slowest of {_TRIES}; median {statistics.median(waits):.2f} s; "
        f"{still_queued} solves were still queued",
    )


def _during_submissions(name: str, job: Document) -> list[Row]:
    body = json.dumps(job).encode()

    def submit(_: int) -> int:
        """The times that it was told to come back."""
        headers, refusals = {"Content-Type": "application/json"}, 0
        while (answer := http.post("/v1/jobs", content=body, headers=headers)).status_code == 429:
            refusals += 1
            time.sleep(float(answer.headers["retry-after"]))
        answer.raise_for_status()
        return refusals

    with (
        _service("redis", slots=0) as deployment,
        httpx.Client(base_url=deployment.url, timeout=PATIENCE, trust_env=False) as watcher,
        ThreadPoolExecutor(_SUBMISSIONS) as pool,
    ):
        http, started = deployment.http, time.perf_counter()
        submissions = [pool.submit(submit, number) for number in range(_SUBMISSIONS)]
        waits, memory = [], []
        while not all(each.done() for each in submissions):
            waits.append(timed(lambda: watcher.get("/healthz").raise_for_status())[0])
            memory.append(deployment.api.megabytes())
            time.sleep(0.02)
        seconds, refusals = time.perf_counter() - started, sum(s.result() for s in submissions)
    return [
        Row(
            f"The slowest /healthz while {_SUBMISSIONS} {name} of {len(body) / 1e6:.1f} MB are "
            "submitted at once",
            max(waits),
            "s",
            at_most=1,
            detail=f"of {len(waits)}; all were taken in {seconds:.0f} s, after {refusals} retries",
        ),
        Row("The most memory of the API and its children then", max(memory), "MB", at_most=500),
    ]


def measure() -> list[Row]:
    return [
        *map(_behind_a_queue, _STORES),
        *_during_submissions("lines of 1,000 Erlang-100 nodes", erlang_line(1_000)),
        *_during_submissions("backbones of 10,000 flows", backbone(10_000)),
    ]
