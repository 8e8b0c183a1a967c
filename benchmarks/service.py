"""What the service adds to a job: overhead, scaling, throughput, latency, memory and recovery."""

import signal
import statistics
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import rareq
from benchmarks.jobs import Document
from benchmarks.report import Row, timed
from tests.service.deployment import Deployment, eventually
from tests.service.jobs import digits, endless, lasting, small

_LONG_SECONDS = 12
_ROUNDS = 3
_BURST, _CLIENTS = 1_000, 20
_SMALL = small(stop={"relative_error": 0.05})


@contextmanager
def _service(store: str, slots: int) -> Iterator[tuple[Deployment, rareq.Client]]:
    with (
        tempfile.TemporaryDirectory() as directory,
        Deployment(Path(directory)) as deployment,
        rareq.Client(deployment.start(store, slots=slots).url) as client,
    ):
        client.run(lasting(0.5))
        yield deployment, client


def _megabytes(deployment: Deployment) -> float:
    """The resident memory of Redis, the API, the workers and their sandboxes."""
    programs = [deployment.redis, deployment.api, *deployment.workers]
    return sum(program.megabytes() for program in programs)


def _long_round(job: Document) -> tuple[tuple[float, float, float], list[float]]:
    """The seconds in process, on one worker and on two; and the memory along the way."""
    alone, expected = timed(lambda: rareq.run(job, threads=1))
    with _service("redis", slots=1) as (deployment, client):
        memory, started = [], time.perf_counter()
        document = deployment.submit(job)
        while document["result"] is None:
            memory.append(_megabytes(deployment))
            document = deployment.look(document, wait=1)
        one = time.perf_counter() - started
    with _service("redis", slots=2) as (_, client):
        two, result = timed(lambda: client.run(job))
    if not digits(document["result"]) == digits(result) == digits(expected):
        raise AssertionError("the workers' digits differ from those of rareq.run")
    return (alone, one, two), memory


def _long_job() -> list[Row]:
    job = lasting(_LONG_SECONDS)
    times, (memory, *_) = zip(*(_long_round(job) for _ in range(_ROUNDS)), strict=True)
    alone, one, two = map(statistics.median, zip(*times, strict=True))
    early, late = memory[len(memory) // 4], memory[-1]
    return [
        Row(
            "A long job on one Celery worker, over its time in process on one thread",
            one / alone,
            "×",
            at_most=1.1,
            detail=f"{one:.2f} s / {alone:.2f} s",
        ),
        Row(
            "Two Celery workers against one",
            one / two,
            "×",
            at_least=1.8,
            detail=f"{one:.2f} s / {two:.2f} s",
        ),
        Row(
            "Memory of the whole service at the end of that job, over that a quarter in",
            late / early,
            "×",
            at_most=1.02,
            detail=f"{late:.0f} MB / {early:.0f} MB",
        ),
    ]


def _latency(client: rareq.Client, seed: int) -> float:
    return timed(lambda: client.run(_SMALL | {"seed": seed}))[0]


def _small_jobs(store: str, name: str, idle_target: float | None) -> list[Row]:
    with _service(store, slots=2) as (_, client):
        idle = [_latency(client, seed) for seed in range(30)]
        with ThreadPoolExecutor(_CLIENTS) as pool:
            seconds, busy = timed(
                lambda: list(pool.map(lambda seed: _latency(client, seed), range(_BURST)))
            )
    percentiles = statistics.quantiles(busy, n=100)
    return [
        Row(
            f"A small simulation on an idle {name}, median",
            1_000 * statistics.median(idle),
            "ms",
            at_most=idle_target,
            detail=f"slowest of {len(idle)}: {1_000 * max(idle):.0f} ms",
        ),
        Row(
            f"{_BURST:,} of them from {_CLIENTS} clients, all finished",
            _BURST / seconds,
            "jobs/s",
            detail=f"median {1_000 * percentiles[49]:.0f} ms, 99% {1_000 * percentiles[98]:.0f} ms",
        ),
    ]


def _faults() -> list[Row]:
    with _service("redis", slots=2) as (deployment, _):
        document = deployment.submit(endless())
        deployment.await_runs(document)
        for program in (deployment.workers[0], deployment.api, deployment.redis):
            program.kill()
        killed = time.perf_counter()
        deployment.redis.start()
        deployment.api.start()
        deployment.await_health()
        # Outcomes that were held back may still come in; the dead worker's task comes after.
        eventually(lambda: "task lost" in str(deployment.workers[1].events()))
        deployment.await_runs(document, deployment.await_runs(document))
        recovery = time.perf_counter() - killed
        deployment.redis.process.send_signal(signal.SIGSTOP)
        with ThreadPoolExecutor(100) as pool:
            answers = list(
                pool.map(lambda _: deployment.http.post("/v1/jobs", json=_SMALL), range(100))
            )
    if {answer.status_code for answer in answers} != {503}:
        raise AssertionError("a frozen Redis must mean 503")
    slowest = max(answer.elapsed.total_seconds() for answer in answers)
    return [
        Row(
            "A job goes on after kill -9 of a worker, the API and Redis", recovery, "s", at_most=30
        ),
        Row("The slowest 503 of 100 submissions to a frozen Redis", slowest, "s", at_most=2),
    ]


def measure() -> list[Row]:
    return [
        *_long_job(),
        *_small_jobs("sqlite", "embedded server", idle_target=100),
        *_small_jobs("redis", "service with Redis and two workers", idle_target=None),
        *_faults(),
    ]
