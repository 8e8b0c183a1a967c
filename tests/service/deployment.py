"""Real servers, workers and Redis as local processes, for the tests and the benchmark."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self, TypeVar

import httpx
import redis

T = TypeVar("T")

RAREQ = [sys.executable, "-m", "rareq"]
# Only bounds a hang. Nothing is expected to take this long, even on a crowded machine.
PATIENCE = 90


def eventually(look: Callable[[], T | None], seconds: float = PATIENCE) -> T:
    """The first answer of `look` that is true."""
    deadline = time.monotonic() + seconds
    while not (found := look()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"not within {seconds} s: {look}")
        time.sleep(0.03)
    return found


def reserve_port() -> socket.socket:
    """While this is open, the system gives its port to nobody who does not ask for it by number."""
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    return holder


def environment(extra: Mapping[str, str] | None = None) -> dict[str, str]:
    """This process's, without the user's own rareq settings."""
    return {k: v for k, v in os.environ.items() if not k.startswith("RAREQ_")} | dict(extra or {})


class Program:
    """A process that can be killed and started again, and its log."""

    def __init__(self, command: Sequence[str], log: Path, env: Mapping[str, str] | None) -> None:
        self._command, self._log, self._env = command, log, environment(env)
        self.start()

    def start(self) -> None:
        with self._log.open("ab") as log, self._log.with_suffix(".out").open("ab") as out:
            self.process = subprocess.Popen(
                self._command, stdout=out, stderr=log, cwd=self._log.parent, env=self._env
            )

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def stop(self) -> int:
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(PATIENCE)

    def children(self) -> list[int]:
        found: list[int] = []
        for listing in Path(f"/proc/{self.process.pid}/task").glob("*/children"):
            with suppress(OSError):
                found += map(int, listing.read_text().split())
        return found

    def megabytes(self, field: str = "VmRSS") -> float:
        """The resident memory of it and its children; with "VmHWM", the most that each has had."""
        kilobytes = 0
        for pid in (self.process.pid, *self.children()):
            with suppress(OSError, IndexError):
                status = Path(f"/proc/{pid}/status").read_text()
                kilobytes += int(status.partition(f"{field}:")[2].split()[0])
        return kilobytes / 1024

    def require_alive(self) -> None:
        if self.process.poll() is not None:
            raise RuntimeError(f"{self._command} has ended:\n{self._log.read_text()}")

    def events(self) -> list[dict[str, Any]]:
        return [json.loads(line) for line in self._log.read_text().split("\n")[:-1]]


class Deployment:
    """Everything that it starts listens on loopback, and ends with the `with` block."""

    def __init__(self, directory: Path, env: Mapping[str, str] | None = None) -> None:
        self.directory, self._env = directory, dict(env or {})
        self._ports = reserve_port(), reserve_port()
        self.port, self.redis_port = (holder.getsockname()[1] for holder in self._ports)
        self.url = f"http://127.0.0.1:{self.port}"
        self.redis_url = f"redis://127.0.0.1:{self.redis_port}/0"
        self.http = httpx.Client(base_url=self.url, timeout=PATIENCE, trust_env=False)
        self.workers: list[Program] = []
        self._programs: list[Program] = []

    def launch(self, command: Sequence[str], env: Mapping[str, str] | None = None) -> Program:
        log = self.directory / f"{len(self._programs)}.log"
        self._programs.append(Program(command, log, self._env | dict(env or {})))
        return self._programs[-1]

    def start(self, store: str, *options: str, slots: int = 2, keys: str = "") -> Self:
        """A whole service on `sqlite`, or on `redis` with a worker for each slot."""
        if store == "redis":
            if not hasattr(self, "redis"):
                self.start_redis()
            for _ in range(slots):
                self.add_worker()
            where = ["--redis", self.redis_url]
        else:
            where = ["--data", "data", "--concurrency", str(slots)]
        command = [*RAREQ, "serve", "--port", str(self.port), *where, *options]
        self.api = self.launch(command, {"RAREQ_API_KEYS": keys})
        self.await_health(slots if store == "redis" else 1)
        return self

    def start_redis(self, *options: str) -> None:
        durable = ["--appendonly", "yes", "--appendfsync", "always", "--save", ""]
        where = ["--bind", "127.0.0.1", "--port", str(self.redis_port)]
        self.redis = self.launch(["redis-server", *where, *durable, *options])
        self.await_redis()

    def await_redis(self) -> None:
        def answers() -> bool:
            self.redis.require_alive()
            try:
                with redis.Redis.from_url(self.redis_url, retry=None) as client:
                    return bool(client.ping())
            except redis.RedisError as error:
                return isinstance(error, redis.AuthenticationError)

        eventually(answers)

    def add_worker(self, env: Mapping[str, str] | None = None) -> Program:
        command = [*RAREQ, "worker", "--redis", self.redis_url, "--concurrency", "1"]
        self.workers.append(self.launch(command, env))
        return self.workers[-1]

    def await_health(self, workers: int = 0) -> None:
        def healthy() -> bool:
            self.api.require_alive()
            with suppress(httpx.TransportError):
                return bool(self.http.get("/healthz").json().get("workers", -1) >= workers)
            return False

        eventually(healthy)

    def submit(self, job: object, wait: float = 0) -> dict[str, Any]:
        response = self.http.post("/v1/jobs", json=job, headers={"Prefer": f"wait={wait}"})
        return dict(response.raise_for_status().json())

    def look(self, job: Mapping[str, Any], wait: float = 0) -> dict[str, Any]:
        response = self.http.get(f"/v1/jobs/{job['id']}", headers={"Prefer": f"wait={wait}"})
        return dict(response.raise_for_status().json())

    def await_runs(self, job: Mapping[str, Any], more_than: int = 0) -> int:
        """The runs of an unfinished job, once it has made that many."""

        def runs() -> int:
            document = self.look(job)
            assert document["status"] in ("queued", "running"), document
            count: int = (document["progress"] or {}).get("runs", 0)
            return count if count > more_than else 0

        return eventually(runs)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.http.close()
        for program in self._programs:
            program.kill()
        for holder in self._ports:
            holder.close()
