"""Every route, on both stores."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from prometheus_client.parser import text_string_to_metric_families

import rareq
from tests.service.deployment import PATIENCE, eventually
from tests.service.jobs import backbone, digits, endless, local, small, swept

JSON = {"Content-Type": "application/json"}


def assert_problem(response, status):
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    assert response.json()["status"] == status
    return response.json()


@pytest.mark.parametrize("job", [small(metadata={"é": [1, None]}), swept(2, 0, 5)])
def test_a_job_has_the_digits_of_a_local_run(server, job):
    response = server.http.post("/v1/jobs", json=job, headers={"Prefer": "respond-async, wait=60"})
    document = response.json()
    assert response.status_code == 201
    assert response.headers["preference-applied"] == "wait=60"
    assert (document["status"], document["job"], document["error"]) == ("succeeded", job, None)
    assert document["created_at"] <= document["started_at"] <= document["finished_at"]
    assert digits(document["result"]) == local(job)
    assert server.http.get(response.headers["location"]).json() == document
    table = server.http.get(f"{response.headers['location']}/result.csv").text
    assert table == rareq.Result(**document["result"]).to_csv()


def test_a_drawn_seed_is_in_the_stored_job(server):
    document = server.look(server.submit(small(seed=None)), PATIENCE)
    assert digits(document["result"]) == local(document["job"])


def test_an_idempotency_key_gives_one_job(server, other_key):
    def post(job, **headers):
        return server.http.post("/v1/jobs", json=job, headers={"Idempotency-Key": "k", **headers})

    job = small(seed=None)
    with ThreadPoolExecutor(6) as pool:
        responses = list(pool.map(post, [job] * 5 + [dict(reversed(job.items()))]))
    (job_id,) = {response.json()["id"] for response in responses}
    assert sum("idempotent-replayed" in response.headers for response in responses) == 5
    assert assert_problem(post(small(5)), 422)["errors"][0]["code"] == "idempotency_key_reused"
    assert post(job, Authorization=f"Bearer {other_key}").json()["id"] != job_id
    server.http.delete(f"/v1/jobs/{job_id}")
    assert post(small(5)).status_code == 201


def test_listing_pages_newest_first(server):
    ids = [server.submit(small(2), PATIENCE)["id"] for _ in range(4)]
    running = server.submit(endless())
    server.await_runs(running)

    def pages(**query):
        page = server.http.get("/v1/jobs", params={"limit": 2, **query}).json()
        rest = pages(**query | {"cursor": page["next"]}) if page["next"] else []
        return [[job["id"] for job in page["jobs"]], *rest]

    assert pages() == [[running["id"], ids[3]], [ids[2], ids[1]], [ids[0]]]
    assert pages(status="succeeded") == [[ids[3], ids[2]], [ids[1], ids[0]]]
    assert pages(status="running") == [[running["id"]]]
    assert pages(status="failed") == [[]]


def test_events_follow_a_job_to_its_partial_result(server):
    path, seen = f"/v1/jobs/{server.submit(endless())['id']}", []
    assert_problem(server.http.get(f"{path}/result.csv"), 409)
    with server.http.stream("GET", f"{path}/events") as stream:
        assert stream.headers["content-type"].startswith("text/event-stream")
        for line in filter(None, stream.iter_lines()):
            document = json.loads(line.removeprefix("data: "))
            if document["progress"] and document["progress"]["estimate"]:
                seen.append(document["progress"])
                if len(seen) == 3:
                    cancelled = server.http.post(f"{path}/cancel").json()
    assert document == cancelled == server.http.post(f"{path}/cancel").json()
    assert seen[2]["relative_error"] < seen[0]["relative_error"]
    assert document["status"] == document["result"]["stopped_by"] == "cancelled"
    assert document["result"]["effort"]["runs"] >= seen[2]["runs"]


def test_a_short_job_passes_long_ones(server):
    long_ones = [server.submit(endless()) for _ in range(2)]
    for job in long_ones:
        server.await_runs(job)
    assert server.submit(small(), PATIENCE)["status"] == "succeeded"
    assert [server.look(job, 0.1)["status"] for job in long_ones] == ["running"] * 2


def test_delete_removes_a_running_job(server):
    job = server.submit(endless())
    server.await_runs(job)
    assert server.http.delete(f"/v1/jobs/{job['id']}").status_code == 204
    assert_problem(server.http.get(f"/v1/jobs/{job['id']}"), 404)
    assert server.submit(small(), PATIENCE)["status"] == "succeeded"
    assert len(server.http.get("/v1/jobs").json()["jobs"]) == 1


def test_a_key_sees_only_its_own_jobs(server, other_key):
    job = server.submit(endless())
    path, other = f"/v1/jobs/{job['id']}", {"Authorization": f"Bearer {other_key}"}
    routes = [("GET", ""), ("GET", "/events"), ("GET", "/result.csv"), ("POST", "/cancel")]
    for method, tail in [*routes, ("DELETE", "")]:
        assert_problem(server.http.request(method, path + tail, headers=other), 404)
        for wrong in ("", "Bearer", "Bearer key", f"Basic {server.key}", b"Bearer \xe9"):
            response = server.http.request(method, path + tail, headers={"Authorization": wrong})
            assert_problem(response, 401)
    assert server.http.get("/v1/jobs", headers=other).json() == {"jobs": [], "next": None}
    assert server.look(job)["status"] in ("queued", "running")


def test_metrics_and_logs_tell_of_a_job(server):
    def samples():
        families = text_string_to_metric_families(server.http.get("/metrics").text)
        return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}

    eventually(lambda: samples()["rareq_jobs", "queued"] + samples()["rareq_jobs", "running"] == 0)
    before, job = samples(), server.submit(small(), PATIENCE)
    after = samples()
    assert after["rareq_jobs", "succeeded"] == before["rareq_jobs", "succeeded"] + 1
    assert after["rareq_http_requests_total", "POST", "/v1/jobs", "201"] >= 1
    assert after["rareq_workers",] == after["rareq_store_up",] == 1

    def messages():
        events = [event for each in [server.api, *server.workers] for event in each.events()]
        assert server.key not in str(events)
        return {event["message"] for event in events if event.get("job_id") == job["id"]}

    eventually(lambda: messages() == {"request", "job queued", "job running", "job succeeded"})


def test_preferences_may_come_in_several_lines(embedded):
    headers = [("Prefer", "respond-async"), ("Prefer", "wait=60")]
    response = embedded.http.post("/v1/jobs", json=small(), headers=headers)
    assert response.headers["preference-applied"] == "wait=60"


@pytest.mark.parametrize(
    ("path", "allowed"),
    [("/v1/jobs", "GET, POST"), ("/v1/jobs/1", "DELETE, GET"), ("/web/main.js", "GET, HEAD")],
)
def test_405_names_every_method_of_the_path(embedded, path, allowed):
    assert embedded.http.put(path).headers["allow"] == allowed


def test_a_backbone_of_ten_thousand_flows_is_taken(server):
    job = backbone(10_000)
    response = server.http.post("/v1/jobs", json=job, params={"brief": True})
    assert (response.status_code, response.json()["job"]) == (201, {})
    path = response.headers["location"]
    assert server.http.get(path).json()["job"] == job
    assert len(server.http.get("/v1/jobs", params={"brief": True}).content) < 100_000
    assert server.http.post(f"{path}/cancel").json()["result"]["kind"] == "tail"


def test_the_rows_of_a_report_show_in_its_progress(server):
    fifo = {"name": "plain", "arrival_rate": 1, "service_rate": 2}
    bursts = {"kind": "on_off", "peak": 3, "mean_on": 1, "mean_off": 3}
    nodes = [fifo, {"name": "endless", "arrivals": bursts, "service_rate": 2}]
    job = small(network={"nodes": nodes}, question={"kind": "report", "at_most": 1e-6})
    document = server.submit(job | {"method": "auto", "stop": {"runs": 10**15}})

    def rows():
        return (server.look(document)["progress"] or {}).get("nodes")

    (row,) = eventually(rows)
    assert (row["name"], row["needed"]["estimate"]) == ("plain", 20)
    cancelled = server.http.post(f"/v1/jobs/{document['id']}/cancel").json()
    assert digits(row) in digits(cancelled["result"]["nodes"])


_TEXT = json.dumps(small())


@pytest.mark.parametrize(
    ("body", "pointer"),
    [
        pytest.param(_TEXT.replace("7", "NaN"), "/seed", id="NaN"),
        pytest.param(_TEXT.replace("7", "1e999"), "/seed", id="1e999"),
        pytest.param(_TEXT.replace("7", "9" * 5_000), "/seed", id="long number"),
        pytest.param(_TEXT.replace("7", "true"), "/seed", id="true"),
        pytest.param(_TEXT.replace("7", '7, "seed": 8'), "/seed", id="duplicate key"),
        pytest.param(_TEXT[:-9], "", id="cut off"),
        pytest.param("", "", id="empty"),
        pytest.param("[]", "", id="list"),
        pytest.param(b"\xff\xfe\x00", "", id="not text"),
        pytest.param("[" * 100_000, "", id="deep"),
        pytest.param(_TEXT.replace('"edge"', r'"\ud800"'), "/network/nodes/0/name", id="surrogate"),
        pytest.param(json.dumps(small(10**12)), "/question/level", id="huge level"),
        pytest.param(json.dumps(small(sead=1)), "/sead", id="unknown field"),
    ],
)
def test_a_bad_body_is_422_with_its_place(embedded, body, pointer):
    problem = assert_problem(embedded.http.post("/v1/jobs", content=body, headers=JSON), 422)
    assert problem["errors"][0]["pointer"] == pointer
    assert len(problem["detail"]) < 500


@pytest.mark.parametrize(
    ("request_line", "headers", "status"),
    [
        ("POST /v1/jobs", {"Content-Type": "text/plain"}, 415),
        ("POST /v1/jobs", {}, 415),
        ("POST /v1/jobs", JSON | {"Idempotency-Key": "k" * 256}, 422),
        ("GET /v1/jobs?status=done", {}, 422),
        ("GET /v1/jobs?cursor=%00", {}, 422),
        ("GET /v1/jobs?limit=0", {}, 422),
        ("GET /v1/jobs/%ff%00", {"Prefer": "wait=nan"}, 404),
        ("GET /v2/jobs", {}, 404),
        ("PUT /v1/jobs", {}, 405),
    ],
)
def test_a_bad_request_is_a_problem(embedded, request_line, headers, status):
    response = embedded.http.request(*request_line.split(), content=_TEXT, headers=headers)
    assert_problem(response, status)
