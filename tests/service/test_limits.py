"""A server's limits and its guards against strangers."""

import json
import os
import re
import socket
import sys

import pytest

import rareq
from rareq._cli import main
from rareq.worker import logs
from rareq.worker.cores import within_quota
from tests.service.conftest import STORES
from tests.service.deployment import PATIENCE, Deployment, environment, eventually
from tests.service.jobs import NETWORK, endless, small, swept
from tests.service.test_http import JSON, assert_problem

TOOL = "https://tool.example"


def with_flows(*flows):
    named = [{"name": f"f{at}", "path": ["core"]} | flow for at, flow in enumerate(flows)]
    return small(network=NETWORK | {"flows": named})


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    """No keys, and low limits: some as options, one from the environment."""
    options = "--max-body-bytes 2000 --max-nesting 6 --max-nodes 2 --max-sweep-points 2"
    options += " --max-flows 1 --max-copies 3 --max-trace 2"
    options += f" --allow-origin {TOOL.upper()}:443/ --root-path /tools/rareq/"
    with Deployment(tmp_path_factory.mktemp("strict"), {"RAREQ_MAX_LEVEL": "50"}) as server:
        yield server.start("sqlite", *options.split(), "--max-job-seconds", "0.5", slots=1)


@pytest.mark.parametrize(
    ("job", "pointer", "most"),
    [
        (small(51), "/question/level", 50),
        (swept(2, 3, 4), "/sweep", 2),
        (with_flows(*[{"arrival_rate": 0.1}] * 2), "/network/flows", 1),
        (with_flows({"arrival_rate": 0.1, "count": 4}), "/network/flows/0/count", 3),
        (
            with_flows({"arrivals": {"kind": "trace", "gaps": [1, 2, 3]}}),
            "/network/flows/0/arrivals/gaps",
            2,
        ),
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


def test_a_page_of_an_allowed_site_can_call(strict):
    asks = {
        "Access-Control-Request-Method": "POST",
        "Access-Control-Request-Headers": "authorization,content-type,idempotency-key,prefer",
    }
    allowed, other = (
        strict.http.options("/v1/jobs", headers={"Origin": origin, **asks})
        for origin in (TOOL, "https://other.example")
    )
    assert (allowed.status_code, allowed.headers["access-control-allow-origin"]) == (200, TOOL)
    assert "idempotency-key" in allowed.headers["access-control-allow-headers"]
    assert "access-control-allow-origin" not in other.headers
    for job, status in ((small(), 201), (small(0), 422)):
        response = strict.http.post("/v1/jobs", json=job, headers={"Origin": TOOL})
        assert response.status_code == status
        assert response.headers["access-control-allow-origin"] == TOOL
        assert "Location" in response.headers["access-control-expose-headers"]


@pytest.mark.parametrize("kept", ["", "/tools/rareq"], ids=["stripped", "kept"])
def test_every_address_has_the_prefix_of_the_proxy(strict, kept):
    def get(address):
        assert address.startswith("/tools/rareq/")
        return strict.http.get(kept + address.removeprefix("/tools/rareq")).raise_for_status()

    submitted = strict.http.post(f"{kept}/v1/jobs", json=small())
    assert get(submitted.headers["location"]).json()["id"] == submitted.json()["id"]
    browser = get("/tools/rareq/docs")
    assert "unsafe-inline" in browser.headers["content-security-policy"]
    assert len([get(each) for each in re.findall(r"""["'](/[^"']+\.\w+)["']""", browser.text)]) == 4
    assert get("/tools/rareq/openapi.json").json()["servers"] == [{"url": "/tools/rareq"}]
    for asset in re.findall(r'(?:src|href)="([^"#]+)"', get("/tools/rareq/").text):
        get(f"/tools/rareq/{asset}")
    with rareq.Client(strict.url + kept) as client:
        assert client.run(small()).reliable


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


def test_a_stop_during_a_half_sent_request_is_quiet(deployment):
    deployment.start("sqlite", slots=1)
    head = "POST /v1/jobs HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
    with socket.create_connection(("127.0.0.1", deployment.port), PATIENCE) as caller:
        caller.sendall(f"{head}Content-Length: 99\r\nExpect: 100-continue\r\n\r\n{{".encode())
        assert b" 100 " in caller.recv(1_000)
        assert deployment.api.stop() == 0
        assert b" 503 " in caller.recv(1_000)
    assert {event["level"] for event in deployment.api.events()} == {"info"}


@pytest.mark.parametrize(
    ("own", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000\n"}, 2),
        ("0::/a/b", {"a/cpu.max": "50000 100000", "a/b/cpu.max": "max 100000"}, 1),
        (
            "3:cpu,cpuacct:/a",
            {"cpu/cpu.cfs_quota_us": "300\n", "cpu/cpu.cfs_period_us": "100\n"},
            3,
        ),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100\n"}, 8),
        ("0::/", {"cpu.max": "6400000 100000"}, 8),
    ],
)
def test_the_default_slots_keep_to_a_container_s_quota(tmp_path, own, files, cores):
    for name, text in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert within_quota(8, tmp_path, tmp_path / "own") == cores


@pytest.mark.parametrize(
    ("arguments", "env", "code", "message"),
    [
        ("serve --port 0 --host 0.0.0.0 --data taken", {}, 2, "--allow-no-keys"),
        ("serve --port 0", {"RAREQ_API_KEYS": " , "}, 2, "RAREQ_API_KEYS"),
        ("serve --port 0", {"RAREQ_MAX_NODES": "many"}, 2, "from 1 to 1000"),
        ("serve --port 0 --data taken", {}, 1, "cannot open"),
        ("serve --port 0 --allow-origin tool.example", {}, 2, "https://tool.example"),
        ("serve --port 0", {"RAREQ_ALLOW_ORIGIN": "*"}, 2, "RAREQ_API_KEYS"),
        ("serve --port 0 --root-path /a?b", {}, 2, "such as /rareq"),
        ("worker --redis nonsense", {}, 2, "redis://"),
    ],
)
def test_a_bad_start_is_explained(tmp_path, monkeypatch, capsys, arguments, env, code, message):
    (tmp_path / "taken").touch()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", environment(env))
    monkeypatch.setattr(logs, "configure", lambda: None)
    with pytest.raises(SystemExit) as ended:
        sys.exit(main(arguments.split()))
    complaint = capsys.readouterr().err
    assert ended.value.code == code
    assert message in complaint
    assert "Traceback" not in complaint
