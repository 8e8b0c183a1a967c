"""A server's limits and its guards against strangers."""

import json
import subprocess

import pytest

from tests.service.conftest import STORES
from tests.service.deployment import PATIENCE, RAREQ, Deployment, environment, eventually
from tests.service.jobs import NETWORK, endless, small, swept
from tests.service.test_http import JSON, assert_problem


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    """No keys, and low limits: some as options, one from the environment."""
    options = "--max-body-bytes 2000 --max-nesting 6 --max-nodes 2 --max-sweep-points 2"
    with Deployment(tmp_path_factory.mktemp("strict"), {"RAREQ_MAX_LEVEL": "50"}) as server:
        yield server.start("sqlite", *options.split(), "--max-job-seconds", "0.5", slots=1)


@pytest.mark.parametrize(
    ("job", "pointer", "most"),
    [
        (small(51), "/question/level", 50),
        (swept(2, 3, 4), "/sweep", 2),
        (small(metadata=[[[[[[0]]]]]]), "", 6),
        (
            small(network={"nodes": [*NETWORK["nodes"], {"name": "c", "service_rate": 1}]}),
            "/network/nodes",
            2,
        ),
    ],
)
def test_a_job_past_a_limit_is_refused(strict, job, pointer, most):
    (fault,) = assert_problem(strict.http.post("/v1/jobs", json=job), 422)["errors"]
    assert fault["pointer"] == pointer
    assert fault["detail"].endswith(f"at most {most}")


def test_a_large_body_is_refused_even_in_chunks(strict):
    body = json.dumps(small(metadata="x" * 2_000)).encode()
    for content in (body, iter([body[:1_000], body[1_000:]])):
        assert_problem(strict.http.post("/v1/jobs", content=content, headers=JSON), 413)


def test_the_time_limit_keeps_the_partial_result(strict):
    document = strict.submit(endless(), PATIENCE)
    assert (document["status"], document["result"]["stopped_by"]) == ("succeeded", "server_limit")
    assert document["result"]["target_met"] is False


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Host": "other.example", "Origin": "http://other.example"},
    ],
)
def test_pages_of_other_sites_cannot_submit(strict, headers):
    assert_problem(strict.http.post("/v1/jobs", json=small(), headers=headers), 403)


def test_its_own_page_can_submit(strict):
    assert strict.http.post("/v1/jobs", json=small(), headers={"Origin": strict.url}).is_success


@pytest.mark.parametrize("store", STORES)
def test_queue_limit_and_retention(deployment, store):
    limits = ["--max-queued-jobs", "2", "--retention-days", "1e-5"]
    http = deployment.start(store, *limits, slots=1, keys="a,b").http
    http.headers["Authorization"] = "Bearer a"
    first, second = deployment.submit(endless()), deployment.submit(endless())
    assert assert_problem(http.post("/v1/jobs", json=small()), 429)["code"] == "queue_full"
    assert http.post("/v1/jobs", json=small(), headers={"Authorization": "Bearer b"}).is_success
    http.post(f"/v1/jobs/{first['id']}/cancel")
    assert http.post("/v1/jobs", json=small()).is_success
    eventually(lambda: http.get(f"/v1/jobs/{first['id']}").status_code == 404)
    assert deployment.look(second)["status"] in ("queued", "running")


def test_each_key_has_its_own_request_rate(deployment):
    http = deployment.start("sqlite", "--max-requests-per-second", "0.01", slots=1, keys="a,b").http
    first, again, other = (
        http.get("/v1/jobs", headers={"Authorization": f"Bearer {key}"}) for key in "aab"
    )
    assert first.status_code == other.status_code == 200
    assert assert_problem(again, 429)["code"] == "rate_limited"
    assert 0 < int(again.headers["retry-after"]) <= 100


@pytest.mark.parametrize(
    ("arguments", "env", "code", "message"),
    [
        ("serve --port 0 --host 0.0.0.0 --data taken", {}, 2, "--allow-no-keys"),
        ("serve --port 0", {"RAREQ_API_KEYS": " , "}, 2, "RAREQ_API_KEYS"),
        ("serve --port 0", {"RAREQ_MAX_NODES": "many"}, 2, "from 1 to 1000"),
        ("serve --port 0 --data taken", {}, 1, "cannot open"),
        ("worker --redis nonsense", {}, 2, "redis://"),
    ],
)
def test_a_bad_start_is_explained(tmp_path, arguments, env, code, message):
    (tmp_path / "taken").touch()
    ended = subprocess.run(
        [*RAREQ, *arguments.split()],
        capture_output=True,
        text=True,
        cwd=tmp_path,
        env=environment(env),
        timeout=PATIENCE,
    )
    assert ended.returncode == code
    assert message in ended.stderr
    assert "Traceback" not in ended.stderr
