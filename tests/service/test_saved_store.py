"""Stores as an earlier version left them. The files in saved/ are never made again."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
import redis

from rareq._model.remote import JobPage
from rareq.worker.jobs import Jobs
from rareq.worker.redis_store import RedisStore
from rareq.worker.sqlite_store import SqliteStore
from rareq.worker.store import FORMAT, Record, UnknownFormat
from tests.service.conftest import STORES
from tests.service.jobs import local
from tests.service.test_scheduler import ALLOWANCE, drain, process, result

SAVED = Path(__file__).parent / "saved"


def restore(deployment, kind, saved_format, claimed_format):
    if kind == "sqlite":
        with closing(sqlite3.connect(deployment.directory / "jobs.sqlite")) as db:
            db.executescript((SAVED / f"format-{saved_format}.sql").read_text())
            db.execute(f"PRAGMA user_version = {claimed_format}")
        return SqliteStore(deployment.directory)
    deployment.start_redis()
    with redis.Redis.from_url(deployment.redis_url) as client:
        for command in json.loads((SAVED / f"format-{saved_format}.redis.json").read_text()):
            client.execute_command(*command)
        client.set("rareq:format", claimed_format)
    store = RedisStore(deployment.redis_url, timeout=30)
    store.check()
    return store


@pytest.mark.parametrize("saved_format", range(1, FORMAT + 1))
@pytest.mark.parametrize("kind", STORES)
def test_a_saved_store_opens_and_its_jobs_finish(deployment, kind, saved_format):
    with closing(restore(deployment, kind, saved_format, saved_format)) as store:
        jobs = Jobs(process(store), ALLOWANCE, 100)
        page = JobPage.model_validate_json(jobs.page("owner", None, None, 10))
        queued, running, finished = page.jobs
        assert [job.status for job in page.jobs] == ["queued", "running", "succeeded"]
        assert (finished.result.metadata, finished.result.reliable) == ("finished", True)
        assert jobs.submit("owner", finished.job, "first").record.id == finished.id
        process(store).recover()
        drain(store)
        for job in (queued, running):
            assert result(store, job.id) == local(job.job)


@pytest.mark.parametrize("kind", STORES)
def test_a_store_of_a_later_format_is_refused(deployment, kind):
    with pytest.raises(UnknownFormat, match=f"has format {FORMAT + 1}"):
        restore(deployment, kind, FORMAT, FORMAT + 1)


def test_a_job_of_a_later_format_is_refused():
    with pytest.raises(UnknownFormat):
        Record.model_validate_json(json.dumps({"format": FORMAT + 1}))
