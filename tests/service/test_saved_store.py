"""Stores as an earlier version left them. The files in saved/ are never made again."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
import redis

import rareq
from rareq._model.remote import JobPage
from rareq.worker.redis_store import RedisStore
from rareq.worker.sqlite_store import SqliteStore
from rareq.worker.store import FORMAT, Record, UnknownFormat
from tests.service.jobs import digits, local, small
from tests.service.test_scheduler import cancel, do, drain, jobs_of, process, result, submit

SAVED = Path(__file__).parent / "saved"
# Left by commit 0e4c3c9 in the middle of its work: plans, tallies and the states of a search and
# a sweep, in snapshots and in journals. Each job's metadata names it.
RELEASE = "release-0.1.0"


@pytest.fixture(params=["sqlite", "redis"])
def restore(request, tmp_path):
    opened = []

    def restored(name, claimed_format=FORMAT):
        if request.param == "sqlite":
            with closing(sqlite3.connect(tmp_path / "jobs.sqlite")) as db:
                db.executescript((SAVED / f"{name}.sql").read_text())
                db.execute(f"PRAGMA user_version = {claimed_format}")
            opened.append(SqliteStore(tmp_path))
        else:
            url = request.getfixturevalue("empty_redis")
            with redis.Redis.from_url(url) as client:
                for command in json.loads((SAVED / f"{name}.redis.json").read_text()):
                    client.execute_command(*command)
                client.set("rareq:format", claimed_format)
            opened.append(RedisStore(url, timeout=30))
        opened[-1].check()
        return opened[-1]

    yield restored
    for store in opened:
        store.close()


def listed(store):
    jobs = jobs_of(store)
    return JobPage.model_validate_json(jobs.listing(jobs.page("owner", None, None, 20))).jobs


def by_name(store):
    return {job.job["metadata"]: job for job in listed(store)}


@pytest.mark.parametrize("saved_format", range(1, FORMAT + 1))
def test_a_saved_store_opens_and_its_jobs_finish(restore, saved_format):
    store = restore(f"format-{saved_format}", saved_format)
    queued, running, finished = listed(store)
    assert [job.status for job in listed(store)] == ["queued", "running", "succeeded"]
    assert (finished.result.metadata, finished.result.reliable) == ("finished", True)
    assert submit(store, finished.job, key="first") == finished.id
    process(store).take_over()
    drain(store)
    for job in (queued, running):
        assert result(store, job.id) == local(job.job)


def test_the_release_s_store_opens_whole_and_its_frozen_plans_finish(restore):
    store = restore(RELEASE)
    before = by_name(store)
    assert {name: job.status for name, job in before.items()} == {
        "finished": "succeeded",
        "cancelled": "cancelled",
        "failed": "failed",
        "queued": "queued",
    } | dict.fromkeys(["guided", "dynamic_is", "splitting", "search", "sweep"], "running")
    store.repair()
    assert process(store).take_over() == set()
    drain(store)
    for name, job in by_name(store).items():
        assert submit(store, job.job, key=name) == job.id
        if before[name].finished_at:
            assert job == before[name]
        else:
            assert digits(job.result) == local(job.job)
    assert (
        store.concerns(),
        store.stats().waiting,
        store.of_other_versions(rareq.__version__),
    ) == (
        [],
        0,
        {},
    )


def test_a_cancel_keeps_the_estimate_of_another_version(restore):
    store = restore(RELEASE)
    running = by_name(store)["guided"]
    cancel(store, running.id)
    partial = by_name(store)["guided"].result
    assert partial.estimate == running.progress.estimate > 0
    assert (partial.interval, partial.effort.runs) == (
        running.progress.interval,
        running.progress.runs,
    )
    assert (partial.stopped_by, partial.outcome, partial.reliable) == ("cancelled", "value", False)


def test_the_release_s_jobs_stay_with_its_workers_while_one_lives(restore):
    store = restore(RELEASE)
    before, worker = by_name(store), process(store)
    store.announce("host:1", 1, until=float("inf"))
    newer = submit(store, small(metadata="newer"))
    assert worker.take_over() == {"0.1.0"}
    worker.recover()
    drain(store)
    after = by_name(store)
    assert (after.pop("newer").status, after) == ("succeeded", before)
    assert result(store, newer) == local(small(metadata="newer"))


def test_another_version_starts_over_and_ignores_old_outcomes(store, caplog):
    job = small(stop={"runs": 500_000})
    job_id, old, new = submit(store, job), process(store), process(store, "99.0")
    planning = old.claim()
    sampling = old.settle(planning, do(planning), take_next=True)
    assert new.claim() is None
    assert new.take_over() == set()
    assert old.settle(sampling, do(sampling), take_next=True) is None
    assert (old.take_over(), old.claim()) == ({"99.0"}, None)
    drain(store, "99.0")
    assert caplog.text.count("starts over") == 1
    assert result(store, job_id) == local(job)


def test_a_store_of_a_later_format_is_refused(restore):
    with pytest.raises(UnknownFormat, match=f"has format {FORMAT + 1}"):
        restore(f"format-{FORMAT}", FORMAT + 1)


def test_a_job_of_a_later_format_is_refused():
    with pytest.raises(UnknownFormat):
        Record.read(json.dumps({"format": FORMAT + 1}))
