"""The shared store: Redis. Every write is one script, so it happens whole or not at all."""

import logging
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.exceptions import OutOfMemoryError
from redis.retry import Retry

from rareq.worker import redis_layout as layout
from rareq.worker.redis_address import RedisAddress
from rareq.worker.redis_layout import Command
from rareq.worker.store import (
    DAMAGE_SECONDS,
    FIRST_VERSION,
    FORMAT,
    STATUSES,
    UNFINISHED,
    Blob,
    Change,
    Concern,
    QueueFull,
    Record,
    Stats,
    Status,
    StoreFull,
    StoreUnavailable,
    UnknownFormat,
    damage,
    token,
)

_log = logging.getLogger(__name__)

_LOCK_SECONDS = 5
# After a timeout, calls fail at once for this long, so that they do not queue up to wait in turn.
_SILENCE_SECONDS = 1.0
_FINISHED_CHANNEL = "rareq:finishing"
_REPAIRED = "rareq:mended"


class _Refused(StoreUnavailable):
    """Redis has answered, with an error."""


class RedisStore:
    name = "redis"

    def __init__(self, url: str, timeout: float) -> None:
        """Connects when first used, and again after any failure. No call waits past `timeout`."""
        self._address = RedisAddress.of(url)
        pool = redis.ConnectionPool(
            self._address.connection_class,
            socket_timeout=timeout,
            socket_connect_timeout=timeout,
            retry=Retry(NoBackoff(), 0),
            max_connections=2**16,
            **self._address.options,
        )
        self._redis: Any = redis.Redis(connection_pool=pool)
        self._closed = threading.Event()
        self._silent_until = 0.0

    def check(self) -> None:
        found = self._call("GET", "rareq:format")
        if found and found.decode(errors="replace") != str(FORMAT):
            raise UnknownFormat(found.decode(errors="replace"))
        self._call("SET", "rareq:checked", time.time())
        self._call("SETNX", "rareq:format", FORMAT)

    def concerns(self) -> list[Concern]:
        found = []
        # A user may lack the right to ask.
        with suppress(_Refused):
            policy = self._call("INFO", "memory").get("maxmemory_policy", "noeviction")
            if policy != "noeviction":
                message = f"Redis may evict jobs: its maxmemory-policy is {policy}; set noeviction"
                found.append(Concern("store_evicts", message))
        if self._address.is_unverified:
            message = "with ssl_cert_reqs=none, any server can pose as Redis; give ssl_ca_certs"
            found.append(Concern("store_unverified", message))
        if repaired := self._call("GET", _REPAIRED):
            found.append(damage(repaired.decode()))
        return found

    def create(self, record: Record, job: bytes, most_unfinished: int) -> Record:
        commands = [("HSET", layout.job(record.id), "job", job), *layout.saving(None, record)]
        key = layout.idempotency(record)
        if record.idempotency_key:
            commands.append(("SET", key, record.id))
        keys = [key, *(layout.listing(record.owner, status) for status in UNFINISHED)]
        answer = self._script(layout.CREATE, keys, most_unfinished, commands)
        if answer == -1:
            raise QueueFull
        if isinstance(answer, int):
            return record
        if earlier := Record.read(answer):
            return earlier
        self._call("DEL", key)
        return self.create(record, job, most_unfinished)

    def record(self, job_id: str) -> Record | None:
        return Record.read(self._field(job_id, "record"))

    def blob(self, job_id: str, name: Blob) -> bytes | None:
        return self._field(job_id, name)

    def journal(self, job_id: str, start: int) -> list[bytes]:
        return list(self._read("LRANGE", layout.journal(job_id), start, -1) or [])

    @contextmanager
    def lock(self, job_id: str) -> Iterator[None]:
        """A full Redis gives no lock, and one that outlasts its time is not waited for."""
        key, mine, pause = layout.lock(job_id), token(), 0.001
        overdue = time.monotonic() + 2 * _LOCK_SECONDS
        with suppress(StoreFull):
            while time.monotonic() < overdue:
                if self._call("SET", key, mine, "NX", "EX", _LOCK_SECONDS):
                    break
                time.sleep(pause)
                pause = min(1.5 * pause, 0.02)
        try:
            yield
        finally:
            with suppress(StoreUnavailable):
                self._call("EVAL", layout.UNLOCK, 1, key, mine)

    def write(self, old: Record, new: Record, change: Change) -> bool:
        key, commands = layout.job(new.id), layout.saving(old, new)
        if change.snapshot or new.done:
            # As the first command, this lets a cancel through when Redis is full.
            at = 0 if new.status == "cancelled" else len(commands)
            commands.insert(at, ("DEL", layout.journal(new.id)))
        # The writer is done with its lock, and releasing it here saves a wait for the disk.
        commands.append(("DEL", layout.lock(new.id)))
        commands += [("HSET", key, name, data) for name, data in change.blobs().items()]
        if change.entry:
            commands.append(("RPUSH", layout.journal(new.id), change.entry))
        if new.done:
            commands += [("HDEL", key, "snapshot", "rows"), ("PUBLISH", _FINISHED_CHANNEL, new.id)]
        return bool(self._script(layout.IF_REVISION, [key], old.revision, commands) >= 0)

    def delete(self, record: Record) -> bool:
        key = layout.job(record.id)
        commands: list[Command] = [
            ("DEL", key, layout.journal(record.id), layout.idempotency(record)),
            ("HINCRBY", layout.COUNTS, record.status, -1),
            *(("ZREM", index, record.id) for index in layout.scores(record)),
        ]
        return bool(self._script(layout.IF_REVISION, [key], record.revision, commands) >= 0)

    def newest(self, owner: str, status: Status | None, before: str | None, most: int) -> list[str]:
        index, start = layout.listing(owner, status), f"({before}" if before else "+"
        return self._texts("ZREVRANGEBYLEX", index, start, "-", "LIMIT", 0, most)

    def heads(self, version: str, quick_only: bool) -> dict[str, str]:
        line, index = layout.line(version), ":quick:" if quick_only else ":waiting:"
        found = self._call("EVAL", layout.HEADS, 1, f"{line}:owners", line, index)
        found.sort(key=lambda head: float(head[2]))
        return {owner.decode(): job_id.decode() for owner, job_id, _ in found}

    def overdue(self, version: str, now: float) -> list[str]:
        return self._texts("ZRANGEBYSCORE", f"{layout.line(version)}:due", "-inf", now)

    def of_other_versions(self, version: str) -> dict[str, list[str]]:
        found = {theirs: self._in_line(theirs) for theirs in self._versions() - {version}}
        return {theirs: sorted(ids) for theirs, ids in found.items() if ids}

    def repair(self, job_ids: Collection[str] | None = None) -> None:
        versions, listings = self._versions(), self._listings()
        owners = {key.split(":")[2] for key in listings}
        for version in versions:
            owners.update(self._texts("SMEMBERS", f"{layout.line(version)}:owners"))
        if job_ids is None:
            lists = [self._texts("ZRANGE", k, 0, -1) for k in listings if k.endswith(UNFINISHED)]
            job_ids = set().union(*lists, *map(self._in_line, versions))
        repaired = [job_id for job_id in job_ids if self._repair(job_id, versions, owners)]
        for job_id in repaired:
            _log.warning("store was damaged", extra={"job_id": job_id})
        if repaired:
            listings = self._listings()
            self._call("EVAL", layout.RECOUNT, len(listings), *listings)
            with suppress(StoreFull):
                self._call("INCRBY", _REPAIRED, len(repaired))
                self._call("EXPIRE", _REPAIRED, DAMAGE_SECONDS)

    def finished_before(self, moment: float, most: int) -> list[str]:
        return self._texts("ZRANGEBYSCORE", layout.FINISHED, "-inf", moment, "LIMIT", 0, most)

    def announce(self, worker: str, slots: int, until: float) -> None:
        self._call("ZADD", "rareq:workers", until, f"{slots} {worker}")
        self._call("ZREMRANGEBYSCORE", "rareq:workers", "-inf", time.time())

    def stats(self) -> Stats:
        counts = self._call("HMGET", layout.COUNTS, *STATUSES)
        workers = self._texts("ZRANGEBYSCORE", "rareq:workers", time.time(), "+inf")
        return Stats(
            jobs={status: int(count or 0) for status, count in zip(STATUSES, counts, strict=True)},
            waiting=sum(self._call("ZCARD", f"{layout.line(v)}:waiting") for v in self._versions()),
            workers={name: int(slots) for slots, name in (each.split(" ", 1) for each in workers)},
        )

    def length(self, queue: str) -> int:
        """The messages in one of Celery's queues."""
        return int(self._call("LLEN", queue))

    def watch(self, on_finished: Callable[[str], None]) -> None:
        threading.Thread(target=self._listen, args=(on_finished,), daemon=True).start()

    def close(self) -> None:
        self._closed.set()
        self._redis.connection_pool.disconnect(inuse_connections=False)

    def _repair(self, job_id: str, versions: set[str], owners: set[str]) -> bool:
        """Whether there was anything to repair."""
        key, stored = layout.job(job_id), self._field(job_id, "record")
        record = Record.read(stored)
        wanted, indexes = layout.scores(record), {layout.FINISHED}
        for owner in [record.owner] if record else owners or [""]:
            indexes.update(layout.listing(owner, status) for status in (None, *STATUSES))
            indexes.update(*(layout.line_indexes(version, owner) for version in versions))
        commands: list[Command] = [("ZREM", index, job_id) for index in indexes - wanted.keys()]
        if record is None:
            commands.append(("DEL", key, layout.journal(job_id)))
        else:
            commands += layout.entering(record, wanted)
            if self._field(job_id, "revision") != record.revision.encode():
                commands.append(("HSET", key, "revision", record.revision))
        return bool(self._script(layout.IF_RECORD, [key], stored or b"", commands) > 0)

    def _versions(self) -> set[str]:
        return {FIRST_VERSION, *self._texts("SMEMBERS", layout.VERSIONS)}

    def _in_line(self, version: str) -> set[str]:
        indexes = (f"{layout.line(version)}:{name}" for name in ("waiting", "due"))
        return {job_id for index in indexes for job_id in self._texts("ZRANGE", index, 0, -1)}

    def _listings(self) -> set[str]:
        cursor, found = 0, set()
        while True:
            cursor, keys = self._call("SCAN", cursor, "MATCH", "rareq:jobs:*", "COUNT", 5_000)
            found.update([key.decode() for key in keys])
            if not cursor:
                return found

    def _listen(self, on_finished: Callable[[str], None]) -> None:
        while not self._closed.is_set():
            with suppress(redis.RedisError, OSError), self._redis.pubsub() as channel:
                channel.subscribe(_FINISHED_CHANNEL)
                while not self._closed.is_set():
                    if message := channel.get_message(ignore_subscribe_messages=True, timeout=1):
                        on_finished(message["data"].decode())
            self._closed.wait(0.5)

    def _call(self, *command: object) -> Any:
        if time.monotonic() < self._silent_until:
            raise StoreUnavailable("Redis does not answer")
        try:
            return self._redis.execute_command(*command)
        except redis.TimeoutError as error:
            self._silent_until = time.monotonic() + _SILENCE_SECONDS
            raise StoreUnavailable("Redis does not answer") from error
        except OutOfMemoryError as error:
            raise StoreFull("Redis has reached its maxmemory") from error
        except redis.ResponseError as error:
            raise _Refused(f"Redis: {error}") from error
        except (redis.RedisError, OSError) as error:
            raise StoreUnavailable(f"Redis: {error}") from error

    def _read(self, *command: object) -> Any:
        """One job's key that holds another type of value is as good as missing."""
        try:
            return self._call(*command)
        except _Refused as error:
            if "WRONGTYPE" not in str(error):
                raise
            return None

    def _field(self, job_id: str, name: str) -> bytes | None:
        found: bytes | None = self._read("HGET", layout.job(job_id), name)
        return found

    def _texts(self, *command: object) -> list[str]:
        return [each.decode() for each in self._call(*command)]

    def _script(self, script: str, keys: list[str], guard: object, commands: list[Command]) -> Any:
        flat = [part for command in commands for part in (len(command), *command)]
        return self._call("EVAL", script, len(keys), *keys, guard, *flat)
