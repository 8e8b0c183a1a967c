"""A store that is full, evicts or is damaged says so, can be emptied, and makes no loop spin."""

import os
import shlex
import signal
import sqlite3
import subprocess
from contextlib import closing, suppress
from pathlib import Path

import pytest
import redis

from rareq.worker import redis_layout as layout
from rareq.worker.redis_store import RedisStore
from rareq.worker.sqlite_store import SqliteStore
from rareq.worker.store import QueueFull
from tests.service.deployment import PATIENCE, RAREQ, eventually
from tests.service.jobs import endless, local, small
from tests.service.test_http import assert_problem
from tests.service.test_scheduler import do, drain, jobs_of, process, result, submit

# Each is the commands for Redis and the statement for SQLite that do it to the job ID.
DAMAGE = {
    "vanished": (["DEL rareq:job:ID"], "UPDATE jobs SET record = '' WHERE id = 'ID'"),
    "garbled": (
        ['HSET rareq:job:ID record {"id":'],
        "UPDATE jobs SET record = X'FF' WHERE id = 'ID'",
    ),
    "other type": (["SET rareq:job:ID 1"], "UPDATE jobs SET record = '[]' WHERE id = 'ID'"),
}
REPAIRABLE = {
    "revision": (["HDEL rareq:job:ID revision"], "UPDATE jobs SET revision = '' WHERE id = 'ID'"),
    "journal": (["DEL rareq:journal:ID"], "DELETE FROM journal"),
}


@pytest.fixture
def harm(store, request, tmp_path):
    def apply(damage, job_id):
        commands, statement = damage
        if isinstance(store, SqliteStore):
            with closing(sqlite3.connect(tmp_path / "jobs.sqlite")) as db, db:
                db.execute(statement.replace("ID", job_id))
            return
        with redis.Redis.from_url(request.getfixturevalue("empty_redis")) as client:
            for command in commands:
                client.execute_command(*command.replace("ID", job_id).split())

    return apply


def codes(store):
    return [concern.code for concern in store.concerns()]


@pytest.mark.parametrize("state", ["waiting", "leased", "finished"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_lost_job_stops_no_other(store, harm, damage, state, monkeypatch):
    monkeypatch.setattr("rareq.worker.scheduler.LEASE_SECONDS", 0.0)
    lost = submit(store, small(), key="k")
    if state == "leased":
        process(store).claim()
    if state == "finished":
        drain(store)
    harm(DAMAGE[damage], lost)
    fine = submit(store, small())
    process(store).recover()
    process(store).take_over()
    jobs_of(store).purge(0)
    drain(store)
    assert result(store, fine) == local(small())
    assert store.newest("owner", None, None, 9) == [fine]
    assert (sum(store.stats().jobs.values()), store.stats().waiting) == (1, 0)
    assert codes(store) == ["store_damaged"]
    assert submit(store, small(), key="k") != lost


@pytest.mark.parametrize("damage", DAMAGE)
def test_the_idempotency_key_of_a_lost_job_is_free(store, harm, damage):
    lost = submit(store, small(), key="k")
    harm(DAMAGE[damage], lost)
    assert submit(store, small(), key="k") != lost


@pytest.mark.parametrize("damage", REPAIRABLE)
def test_a_job_outlives_the_loss_of_its_working_state(store, harm, damage):
    job_id, worker = submit(store, small()), process(store)
    planning = worker.claim()
    worker.settle(planning, do(planning), take_next=False)
    harm(REPAIRABLE[damage], job_id)
    drain(store)
    assert result(store, job_id) == local(small())


def test_a_job_that_fell_out_of_line_is_put_back(store, harm):
    job_id = submit(store, small())
    indexes = " ".join(layout.scores(store.record(job_id)))
    harm(
        ([f"DEL {indexes.replace('rareq:jobs:owner:queued', '')}"], "UPDATE jobs SET rank = NULL"),
        job_id,
    )
    assert process(store).claim() is None
    store.repair()
    drain(store)
    assert (result(store, job_id), codes(store)) == (local(small()), ["store_damaged"])


def test_a_job_whose_text_is_lost_fails_and_can_be_deleted(store, harm):
    job_id = submit(store, small())
    harm((["HDEL rareq:job:ID job"], "DELETE FROM blobs"), job_id)
    drain(store)
    assert b'"store_damaged"' in jobs_of(store).document(store.record(job_id))
    jobs_of(store).delete("owner", job_id)
    assert sum(store.stats().jobs.values()) == 0


def test_a_redis_that_evicts_makes_no_loop_spin(empty_redis):
    with closing(RedisStore(empty_redis, 30)) as store, redis.Redis.from_url(empty_redis) as client:
        most = client.info("memory")["used_memory"] + 1_000_000
        client.config_set("maxmemory", most, "maxmemory-policy", "allkeys-random")
        assert codes(store) == ["store_evicts"]
        for _ in range(80):
            with suppress(QueueFull):
                submit(store, small(1, method="exact", metadata="x" * 30_000))
        assert client.info("stats")["evicted_keys"] > 0
        client.config_set("maxmemory", 0)
        store.repair()
        drain(store)
        assert store.stats().jobs["queued"] == store.stats().waiting == 0
        jobs_of(store).purge(0)
        assert store.stats().jobs["succeeded"] == 0


def fill(deployment):
    """The jobs that it took before it was full."""
    taken = []
    while (response := deployment.http.post("/v1/jobs", json=bulky())).is_success:
        taken.append(response.headers["location"])
    assert "full" in assert_problem(response, 503)["detail"]
    return taken


def bulky():
    return small(1, method="exact", metadata="x" * 100_000)


def assert_can_be_emptied(deployment, paths):
    http = deployment.http
    assert "full" in assert_problem(http.get("/healthz"), 503)["detail"]
    assert http.get(paths[0]).json()["job"] == bulky()
    assert http.get("/v1/jobs").json()["jobs"]
    assert {http.delete(path).status_code for path in paths} == {204}
    deployment.await_health()
    assert deployment.submit(bulky(), PATIENCE)["status"] == "succeeded"


def test_a_full_redis_can_be_read_cancelled_and_emptied(deployment):
    deployment.start_redis("--maxmemory", "4mb", "--maxmemory-policy", "volatile-lru")
    deployment.start("redis", slots=1)
    for program in (deployment.api, *deployment.workers):
        assert "store_evicts" in [event.get("code") for event in program.events()]
    assert deployment.http.get("/healthz").json()["warnings"][0]["code"] == "store_evicts"
    running = deployment.submit(endless())
    deployment.await_runs(running)
    paths = fill(deployment)
    with redis.Redis.from_url(deployment.redis_url) as client:
        client.config_set("maxmemory", "3mb")
    assert deployment.http.post(f"/v1/jobs/{running['id']}/cancel").json()["result"]["estimate"]
    assert_can_be_emptied(deployment, paths)

    with redis.Redis.from_url(deployment.redis_url) as client:
        client.config_set("maxmemory", 1)
    with closing(RedisStore(deployment.redis_url, 30)) as store:
        jobs_of(store).purge(0)
        assert sum(store.stats().jobs.values()) == 0


def test_a_server_on_a_full_disk_restarts_and_can_be_emptied(deployment):
    private = ["unshare", "--user", "--map-root-user", "--mount", "--pid", "--kill-child"]
    disk = deployment.directory / "disk"
    disk.mkdir()
    mount = f"mount -t tmpfs -o size=6m tmpfs {shlex.quote(str(disk))}"
    try:
        subprocess.run([*private, "sh", "-c", mount], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("this system gives a test no small disk of its own")
    serve = shlex.join([*RAREQ, "serve", "--port", str(deployment.port), "--data", "disk/data"])
    serve += " --concurrency 1"
    # Between the two servers, another program takes whatever room the first has left.
    script = f"{mount}; {serve}; cat /dev/zero >disk/other 2>&-; {serve}"
    deployment.api = deployment.launch([*private, "sh", "-c", script])
    deployment.await_health()
    paths = fill(deployment)
    assert deployment.http.delete(paths.pop()).status_code == 204
    paths += fill(deployment)

    (shell,) = deployment.api.children()
    os.kill(int(Path(f"/proc/{shell}/task/{shell}/children").read_text()), signal.SIGTERM)
    eventually(lambda: str(deployment.api.events()).count("serving at") == 2)
    assert_problem(deployment.http.post("/v1/jobs", json=small(metadata="x" * 900_000)), 503)
    assert_can_be_emptied(deployment, paths)
    assert deployment.http.get("/healthz").json()["warnings"][0]["code"] == "disk_full"
