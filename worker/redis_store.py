"""The shared store: Redis. Every write is one script, so it happens whole or not at all.

rareq:job:ID                  hash: revision, record, job, snapshot, result
rareq:journal:ID              list of the entries since the snapshot
rareq:lock:ID                 held for the length of one change
rareq:key:OWNER:KEY           the id that an idempotency key stands for
rareq:jobs:OWNER[:STATUS]     ids in lexical order
rareq:waiting, rareq:quick    ids by rank; the second leaves out slow jobs
rareq:due, rareq:finished     ids by time
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from rareq.worker.store import (
    FORMAT,
    STATUSES,
    UNFINISHED,
    Blob,
    Census,
    Change,
    QueueFull,
    Record,
    Status,
    StoreUnavailable,
    UnknownFormat,
    token,
)

Command = tuple[str | bytes | int | float, ...]

_LOCK_MILLISECONDS = 5_000
# After a timeout, calls fail at once for this long, so that they do not queue up to wait in turn.
_SILENCE_SECONDS = 1.0
_FINISHED_CHANNEL = "rareq:finishing"

# Runs the commands that follow the first `skip` arguments, each preceded by its length.
_RUN = """
local function run(skip)
    local at = skip + 1
    while at <= #ARGV do
        local length = tonumber(ARGV[at])
        redis.call(unpack(ARGV, at + 1, at + length))
        at = at + length + 1
    end
    return 1
end
"""
_CREATE = f"""{_RUN}
local earlier = redis.call('GET', KEYS[1])
if earlier then return redis.call('HGET', 'rareq:job:' .. earlier, 'record') end
if redis.call('ZCARD', KEYS[2]) + redis.call('ZCARD', KEYS[3]) >= tonumber(ARGV[1]) then
    return 0
end
return run(1)
"""
_REPLACE = f"""{_RUN}
if redis.call('HGET', KEYS[1], 'revision') ~= ARGV[1] then return 0 end
return run(1)
"""
_UNLOCK = "if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end"


class RedisStore:
    name = "redis"

    def __init__(self, url: str, timeout: float) -> None:
        """Connects when first used, and again after any failure. No call waits past `timeout`."""
        self._redis: Any = redis.Redis.from_url(
            url,
            socket_timeout=timeout,
            socket_connect_timeout=timeout,
            retry=Retry(NoBackoff(), 0),
            max_connections=2**16,
        )
        self._closed = threading.Event()
        self._silent_until = 0.0

    def check(self) -> None:
        self._call("SET", "rareq:checked", time.time())
        self._call("SETNX", "rareq:format", FORMAT)
        found = self._call("GET", "rareq:format").decode()
        if found != str(FORMAT):
            raise UnknownFormat(found)

    def create(self, record: Record, job: bytes, most_unfinished: int) -> Record:
        commands: list[Command] = [
            ("HSET", _job(record.id), "job", job),
            ("ZADD", _listing(record.owner, None), 0, record.id),
            *_saving(None, record),
        ]
        if record.idempotency_key:
            commands.append(("SET", _idempotency(record), record.id))
        keys = [_idempotency(record), *(_listing(record.owner, status) for status in UNFINISHED)]
        answer = self._script(_CREATE, keys, most_unfinished, commands)
        if answer == 0:
            raise QueueFull
        return record if answer == 1 else Record.model_validate_json(answer)

    def record(self, job_id: str) -> Record | None:
        found = self._call("HGET", _job(job_id), "record")
        return Record.model_validate_json(found) if found else None

    def blob(self, job_id: str, name: Blob) -> bytes | None:
        found: bytes | None = self._call("HGET", _job(job_id), name)
        return found

    def journal(self, job_id: str, start: int) -> list[bytes]:
        return list(self._call("LRANGE", _journal(job_id), start, -1))

    @contextmanager
    def lock(self, job_id: str) -> Iterator[None]:
        key, mine, pause = _lock(job_id), token(), 0.001
        while not self._call("SET", key, mine, "NX", "PX", _LOCK_MILLISECONDS):
            time.sleep(pause)
            pause = min(1.5 * pause, 0.02)
        try:
            yield
        finally:
            with suppress(StoreUnavailable):
                self._call("EVAL", _UNLOCK, 1, key, mine)

    def write(self, old: Record, new: Record, change: Change) -> bool:
        key, commands = _job(new.id), _saving(old, new)
        # The writer is done with its lock, and releasing it here saves a wait for the disk.
        commands.append(("DEL", _lock(new.id)))
        if change.snapshot or new.done:
            commands += [("DEL", _journal(new.id)), ("HDEL", key, "snapshot")]
        for name, data in (("snapshot", change.snapshot), ("result", change.result)):
            if data:
                commands.append(("HSET", key, name, data))
        if change.entry:
            commands.append(("RPUSH", _journal(new.id), change.entry))
        if new.done:
            commands.append(("PUBLISH", _FINISHED_CHANNEL, new.id))
        return bool(self._script(_REPLACE, [key], old.revision, commands))

    def delete(self, record: Record) -> bool:
        indexes = [*_scores(record), *(_listing(record.owner, s) for s in (None, record.status))]
        commands: list[Command] = [
            ("DEL", _job(record.id), _journal(record.id), _idempotency(record)),
            ("HINCRBY", "rareq:counts", record.status, -1),
            *(("ZREM", index, record.id) for index in indexes),
        ]
        return bool(self._script(_REPLACE, [_job(record.id)], record.revision, commands))

    def newest(self, owner: str, status: Status | None, before: str | None, most: int) -> list[str]:
        start = f"({before}" if before else "+"
        return self._ids("ZREVRANGEBYLEX", _listing(owner, status), start, "-", "LIMIT", 0, most)

    def first_waiting(self, quick_only: bool) -> str | None:
        index = "rareq:quick" if quick_only else "rareq:waiting"
        return next(iter(self._ids("ZRANGE", index, 0, 0)), None)

    def overdue(self, now: float) -> list[str]:
        return self._ids("ZRANGEBYSCORE", "rareq:due", "-inf", now)

    def finished_before(self, moment: float, most: int) -> list[str]:
        return self._ids("ZRANGEBYSCORE", "rareq:finished", "-inf", moment, "LIMIT", 0, most)

    def announce(self, worker: str, slots: int, until: float) -> None:
        self._call("ZADD", "rareq:workers", until, f"{slots} {worker}")
        self._call("ZREMRANGEBYSCORE", "rareq:workers", "-inf", time.time())

    def census(self) -> Census:
        counts = self._call("HMGET", "rareq:counts", *STATUSES)
        workers = self._ids("ZRANGEBYSCORE", "rareq:workers", time.time(), "+inf")
        return Census(
            jobs={status: int(count or 0) for status, count in zip(STATUSES, counts, strict=True)},
            waiting=self._call("ZCARD", "rareq:waiting"),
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
        except (redis.RedisError, OSError) as error:
            raise StoreUnavailable(f"Redis: {error}") from error

    def _ids(self, *command: object) -> list[str]:
        return [each.decode() for each in self._call(*command)]

    def _script(self, script: str, keys: list[str], guard: object, commands: list[Command]) -> Any:
        flat = [part for command in commands for part in (len(command), *command)]
        return self._call("EVAL", script, len(keys), *keys, guard, *flat)


def _job(job_id: str) -> str:
    return f"rareq:job:{job_id}"


def _lock(job_id: str) -> str:
    return f"rareq:lock:{job_id}"


def _journal(job_id: str) -> str:
    return f"rareq:journal:{job_id}"


def _idempotency(record: Record) -> str:
    return f"rareq:key:{record.owner}:{record.idempotency_key or ''}"


def _listing(owner: str, status: Status | None) -> str:
    return f"rareq:jobs:{owner}:{status}" if status else f"rareq:jobs:{owner}"


def _scores(record: Record) -> dict[str, float | None]:
    return {
        "rareq:waiting": record.rank,
        "rareq:quick": None if record.slow else record.rank,
        "rareq:due": record.due,
        "rareq:finished": record.finished,
    }


def _saving(old: Record | None, new: Record) -> list[Command]:
    """The commands that write a record and keep every index true to it."""
    commands: list[Command] = [
        ("HSET", _job(new.id), "revision", new.revision, "record", new.model_dump_json())
    ]
    before = _scores(old) if old else {}
    for index, score in _scores(new).items():
        if score != before.get(index):
            commands.append(
                ("ZREM", index, new.id) if score is None else ("ZADD", index, score, new.id)
            )
    if old is None or old.status != new.status:
        commands.append(("ZADD", _listing(new.owner, new.status), 0, new.id))
        commands.append(("HINCRBY", "rareq:counts", new.status, 1))
    if old and old.status != new.status:
        commands.append(("ZREM", _listing(old.owner, old.status), old.id))
        commands.append(("HINCRBY", "rareq:counts", old.status, -1))
    return commands
