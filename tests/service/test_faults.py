"""Processes die and messages go astray; every job still ends with the digits of `rareq.run`."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import redis

import rareq
from rareq.worker.celery_app import QUEUE, TASK, create_app
from tests.service.conftest import STORES
from tests.service.deployment import PATIENCE, Deployment, eventually
from tests.service.jobs import bursty, digits, endless, lasting, local, small, swept
from tests.service.test_http import assert_problem
from tests.service.troubles import sitecustomize as troubles

# The promise: work goes on within this many seconds of a crash.
RECOVERY = 30
_PATHS = [str(Path(troubles.__file__).parent), *filter(None, [os.environ.get("PYTHONPATH")])]
TROUBLES = {"PYTHONPATH": os.pathsep.join(_PATHS)}


@pytest.fixture(scope="module")
def long_job():
    job = lasting(1.5)
    return job, local(job)


def under_way(deployment, job):
    document = deployment.submit(job)
    return document, deployment.await_runs(document, job["stop"]["runs"] // 10)


def assert_resumes(deployment, document, runs, expected):
    """It goes on in time from where it was, and ends as if nothing had happened."""

    def moved_on():
        now = deployment.look(document)
        made = now["result"]["effort"]["runs"] if now["result"] else now["progress"]["runs"]
        assert made >= runs
        return made > runs

    eventually(moved_on, RECOVERY)
    assert digits(deployment.look(document, PATIENCE)["result"]) == expected
    logs = [event for each in [deployment.api, *deployment.workers] for event in each.events()]
    assert not [event for event in logs if event["message"] == "job starts over"]


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].startswith("Z")
    except OSError:
        return True


def test_a_worker_the_api_and_redis_are_killed(deployment, long_job):
    job, expected = long_job
    deployment.start("redis")
    packets = [
        bursty(method="windows", stop={"runs": 8_000}),
        bursty(question={"kind": "report", "at_most": 1e-4}, stop={"runs": 2_000}),
    ]
    under_fire = [deployment.submit(each) for each in packets]
    packet_runs = list(map(deployment.await_runs, under_fire))
    # It could end while those are still planned for.
    document = deployment.submit(job)
    runs = deployment.await_runs(document)
    sweep = deployment.submit(swept(3, 6, 7))
    orphans = deployment.workers[0].children()
    for program in (deployment.workers[0], deployment.api, deployment.redis):
        program.kill()
    deployment.api.start()
    deployment.redis.start()
    deployment.await_health()
    # These are computed while the dead worker's lease runs out.
    with ThreadPoolExecutor(1) as pool:
        packet_digits = pool.map(local, packets)
        assert_resumes(deployment, document, runs, expected)
    assert digits(deployment.look(sweep, PATIENCE)["result"]) == local(swept(3, 6, 7))
    for each, wanted, made in zip(under_fire, packet_digits, packet_runs, strict=True):
        assert_resumes(deployment, each, made - 1, wanted)
    assert orphans
    assert all(map(has_ended, orphans))


def test_the_api_answers_503_until_redis_is_back(deployment, long_job):
    job, expected = long_job
    deployment.start("redis", slots=1)
    document, runs = under_way(deployment, job)
    for fault in (signal.SIGSTOP, signal.SIGKILL):
        deployment.redis.process.send_signal(fault)
        assert_problem(deployment.http.post("/v1/jobs", json=small()), 503)
        assert_problem(deployment.http.get("/healthz"), 503)
    assert "rareq_store_up 0" in deployment.http.get("/metrics").text
    deployment.redis.kill()
    deployment.redis.start()
    deployment.await_health()
    assert_resumes(deployment, document, runs, expected)
    assert deployment.submit(small(), RECOVERY)["status"] == "succeeded"

    with redis.Redis.from_url(deployment.redis_url) as full:
        full.config_set("maxmemory", 1)
    assert_problem(deployment.http.post("/v1/jobs", json=small()), 503)
    assert_problem(deployment.http.get("/healthz"), 503)


def test_messages_are_dropped_and_repeated(deployment, long_job):
    job, expected = long_job
    deployment.start("redis", slots=0)
    document = deployment.submit(job)
    with (
        redis.Redis.from_url(deployment.redis_url) as broker,
        create_app(deployment.redis_url) as celery,
    ):
        eventually(lambda: broker.delete(QUEUE))
        for _ in range(2):
            deployment.add_worker()
        eventually(lambda: deployment.look(document)["status"] != "queued")
        while deployment.look(document, 0.1)["status"] == "running":
            broker.delete(QUEUE, "unacked")
            for _ in range(3):
                celery.send_task(TASK)
    assert digits(deployment.look(document)["result"]) == expected
    # It was Celery that woke the workers; but they also get by when nothing can be published.
    assert "without a message" not in str([each.events() for each in deployment.workers])
    with redis.Redis.from_url(deployment.redis_url) as broker:
        broker.execute_command("ACL", "SETUSER", "default", "-lpush")
    assert deployment.submit(small(), RECOVERY)["status"] == "succeeded"


@pytest.mark.parametrize("store", STORES)
def test_a_stopped_runner_gives_its_task_back(deployment, long_job, store):
    job, expected = long_job
    deployment.start(store, slots=1)
    runner = [deployment.api, *deployment.workers][-1]
    document, runs = under_way(deployment, job)
    assert runner.stop() == 0
    runner.start()
    deployment.await_health()
    assert_resumes(deployment, document, runs, expected)
    assert "task lost" not in [event["message"] for event in runner.events()]


@pytest.fixture
def short_leases(tmp_path):
    """The first test waits out a lease of the real length."""
    with Deployment(tmp_path, TROUBLES | {"LEASE_SECONDS": "3"}) as fresh:
        yield fresh


def test_a_client_sits_out_the_death_of_the_embedded_server(short_leases, long_job):
    job, expected = long_job
    deployment = short_leases.start("sqlite", slots=1)
    runs = []

    def kill_once(progress):
        if progress.runs and not any(runs):
            deployment.api.kill()
            deployment.api.start()
        runs.append(progress.runs)

    with rareq.Client(deployment.url) as client:
        assert digits(client.run(job, on_progress=kill_once)) == expected
        assert len(list(client.list())) == 1
    assert runs == sorted(runs)
    assert "task lost" in [event["message"] for event in deployment.api.events()]


@pytest.fixture(scope="module", params=STORES)
def troubled(request, tmp_path_factory):
    with Deployment(tmp_path_factory.mktemp("troubled"), TROUBLES) as server:
        server.http.headers["Authorization"] = "Bearer a"
        yield server.start(request.param, "--max-memory-mb", "300", slots=1, keys="a,b")


def test_a_task_that_crashes_or_hoards_fails_alone(troubled):
    crashing = troubled.submit(small(troubles.CRASHES))
    sweep = troubled.submit(swept(3, troubles.HOARDS))
    assert digits(troubled.submit(small(), PATIENCE)["result"]) == local(small())
    crashed = troubled.look(crashing, PATIENCE)
    assert (crashed["status"], crashed["error"]["code"]) == ("failed", "crashed")
    assert "signal 9" in crashed["error"]["detail"]
    fine, hoarding = troubled.look(sweep, PATIENCE)["result"]["points"]
    assert fine["result"]["reliable"]
    assert hoarding["error"]["code"] == "memory_limit"


def test_a_short_job_passes_a_task_that_cannot_be_cut_up(troubled):
    sign = troubled.directory / "hanging"
    sign.unlink(missing_ok=True)
    stuck = troubled.submit(small(troubles.HANGS))
    eventually(sign.exists)
    assert troubled.submit(small(), PATIENCE)["status"] == "succeeded"
    runner = [troubled.api, *troubled.workers][-1]
    sandboxes = runner.children()
    assert troubled.http.post(f"/v1/jobs/{stuck['id']}/cancel").json()["status"] == "cancelled"
    eventually(lambda: any(map(has_ended, sandboxes)))


def test_a_key_passes_two_hundred_jobs_of_another_that_cannot_be_cut_up(troubled):
    crowd = [troubled.submit(small(troubles.HANGS)) for _ in range(200)]
    # One has the slot, and the next one the spare.
    eventually(lambda: troubled.look(crowd[1])["status"] == "running")
    with rareq.Client(troubled.url, api_key="b") as other:
        assert digits(other.run(small())) == local(small())
    assert troubled.look(crowd[10])["status"] == "queued"
    for job in reversed(crowd):
        troubled.http.delete(f"/v1/jobs/{job['id']}")


@pytest.mark.parametrize("troubled", ["redis"], indirect=True)
@pytest.mark.parametrize("level", [troubles.SLOW_TO_EXAMINE, troubles.LARGE_TO_EXAMINE])
def test_a_job_that_is_costly_to_examine_is_left_to_a_worker(troubled, level):
    job = small(level, method="exact")
    assert digits(troubled.submit(job, PATIENCE)["result"]) == local(job)
    assert_problem(troubled.http.post("/v1/jobs", json=small(method="custom_is")), 422)


def test_a_rolling_upgrade_restarts_a_job_once(deployment):
    def log_of(program):
        return [event["message"] for event in program.events()]

    deployment.start("redis", slots=1)
    document = deployment.submit(endless())
    deployment.await_runs(document)
    old, new = deployment.workers[0], deployment.add_worker(TROUBLES | {"POSE_AS": "99.0"})
    eventually(lambda: "jobs of another version are left to its workers" in log_of(new))
    deployment.await_runs(document, deployment.await_runs(document))
    (warning,) = deployment.http.get("/healthz").json()["warnings"]
    assert (warning["code"], "99.0" in warning["message"]) == ("mixed_versions", True)
    assert "job starts over" not in log_of(old) + log_of(new)

    assert old.stop() == 0
    eventually(lambda: "job starts over" in log_of(new))
    assert deployment.submit(small(), PATIENCE)["result"]["version"] == "99.0"
    deployment.await_runs(document)
    partial = deployment.http.post(f"/v1/jobs/{document['id']}/cancel").json()["result"]
    assert partial["estimate"] > 0
    assert partial["effort"]["runs"] > 0
    assert (log_of(old) + log_of(new)).count("job starts over") == 1
