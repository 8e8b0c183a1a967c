"""`rareq.Client`, and the shell commands that are built on it."""

import json

import httpx
import numpy as np
import pytest

import rareq
from rareq._cli import main
from tests.service.jobs import digits, endless, local, small


@pytest.fixture
def client(embedded):
    with rareq.Client(embedded.url, api_key=embedded.key) as client:
        yield client


def test_run_is_the_local_call(client):
    assert digits(client.run(small(np.int64(4)))) == local(small())
    assert digits(client.run(rareq.Job(**small()))) == local(small())


@pytest.mark.parametrize(
    "job",
    [small(float("nan")), small(metadata=object()), small(method={"name": "exact", "what": 1})],
)
def test_errors_are_those_of_the_local_call(client, job):
    with pytest.raises(rareq.InvalidJob) as here:
        rareq.run(job)
    with pytest.raises(rareq.InvalidJob) as there:
        client.run(job)
    assert there.value.errors == here.value.errors


def test_submit_wait_cancel_delete(client):
    job = client.submit(endless(), idempotency_key="nächtlich")
    assert client.submit(endless(), idempotency_key="nächtlich").id == job.id
    with pytest.raises(TimeoutError, match=job.id):
        client.wait(job, timeout=0.05)
    result = client.wait(job, on_progress=lambda progress: progress.runs and client.cancel(job))
    assert (result.stopped_by, result.effort.runs > 0) == ("cancelled", True)
    assert [each.id for each in client.list("cancelled")] == [job.id]
    client.delete(job.id)
    with pytest.raises(rareq.ServerError) as refusal:
        client.get(job.id)
    assert refusal.value.status == 404


def test_list_goes_through_every_page(client):
    ids = [client.submit(small(1, stop={"runs": 1})).id for _ in range(52)]
    assert [job.id for job in client.list()] == ids[::-1]


def test_ctrl_c_cancels_a_run(client):
    def interrupt(progress):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        client.run(endless(), on_progress=interrupt)
    assert [job.status for job in client.list()] == ["cancelled"]


def test_a_lost_answer_does_not_make_a_second_job(client, monkeypatch):
    send, lost = httpx.Client.send, []

    def lossy(self, request, **options):
        response = send(self, request, **options)
        if len(lost) < 2:
            lost.append(response)
            raise httpx.ReadError("connection reset")
        return response

    monkeypatch.setattr(httpx.Client, "send", lossy)
    seed = client.run(small(seed=None)).seed
    assert [job.job["seed"] for job in client.list()] == [seed]


def test_a_wrong_key_or_address_is_named(embedded, deployment):
    with pytest.raises(rareq.ServerError, match="API keys"):
        rareq.Client(embedded.url, api_key="wrong").run(small())
    with pytest.raises(rareq.ServerError, match=f"{deployment.url} cannot be reached"):
        rareq.Client(deployment.url, retry_seconds=0).run(small())
    with pytest.raises(rareq.InvalidJob, match="http://"):
        rareq.Client("localhost:8000")


def test_the_shell_commands(embedded, tmp_path, capfd, monkeypatch):
    monkeypatch.setenv("RAREQ_SERVER", embedded.url)
    monkeypatch.setenv("RAREQ_API_KEY", embedded.key)

    def shell(*arguments, job=None, code=0):
        if job:
            (tmp_path / "job.json").write_text(json.dumps(job))
            arguments += (str(tmp_path / "job.json"),)
        assert main(arguments) == code
        return capfd.readouterr()[bool(code)].strip()

    ran = shell("run", "--json", "--server", embedded.url, job=small())
    short, long = shell("submit", job=small()), shell("submit", job=endless())
    assert digits(json.loads(shell("watch", short, "--json"))) == local(small())
    assert digits(json.loads(ran)) == local(small())
    assert json.loads(shell("cancel", long, "--json"))["stopped_by"] == "cancelled"
    rows = [row.split() for row in shell("list").splitlines()[1:3]]
    assert [(row[0], row[3]) for row in rows] == [(long, "cancelled"), (short, "succeeded")]
    assert json.loads(shell("list", "--status", "cancelled", "--json"))["id"] == long
    shell("delete", long)
    assert "no such job" in shell("watch", long, code=1)
    assert "line 1: level" in shell("submit", job=small(0), code=2)
