"""`rareq run` as a real process: its digits, its imports, its terminal and Ctrl-C."""

import json
import os
import pty
import re
import select
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import rareq
from tests.service.deployment import PATIENCE, Deployment, environment
from tests.truth import assert_agrees

RUN = [sys.executable, "-m", "rareq", "run"]
EXAMPLE = Path(__file__).parents[2] / "examples/slowdown.json"
JOB = json.loads(EXAMPLE.read_text())
JOB["question"]["level"], JOB["network"]["nodes"][0]["slowdown"]["threshold"] = 20, 16
ENDLESS = JOB | {"method": "simplified_is", "stop": {"runs": 10**15}}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Deployment(tmp_path_factory.mktemp("server")) as deployment:
        yield deployment.start("sqlite")


def digits(value):
    """A result without its timings."""
    if isinstance(value, dict):
        return {key: digits(item) for key, item in value.items() if not key.endswith("seconds")}
    return list(map(digits, value)) if isinstance(value, list) else value


def run_in_shell(job, *options):
    command = [*RUN, "-", "--json", *options]
    return json.loads(
        subprocess.check_output(command, input=json.dumps(job).encode(), env=environment())
    )


def test_every_way_in_gives_the_same_digits(server):
    methods = ["simplified_is", "exact", {"name": "auto", "exact": False}]
    job = JOB | {
        "stop": {"relative_error": 0.03},
        "sweep": [{"path": ["method"], "values": methods}],
    }
    expected = digits(rareq.run(job, threads=1).model_dump(mode="json"))
    assert expected["reliable"]
    assert expected["effort"]["runs"] > 1000
    assert digits(rareq.run(job, threads=2).model_dump(mode="json")) == expected
    assert digits(run_in_shell(job, "--threads", "2")) == expected
    assert digits(run_in_shell(job, "--server", server.url)) == expected
    assert digits(server.look(server.submit(job), wait=60)["result"]) == expected


@pytest.mark.parametrize("place", ["here", "on a server"])
def test_progress_shows_and_ctrl_c_gives_the_partial_result(place, request, tmp_path):
    (tmp_path / "job.json").write_text(json.dumps(ENDLESS))
    where = (
        ["--threads", "1"]
        if place == "here"
        else ["--server", request.getfixturevalue("server").url]
    )
    screen, terminal = pty.openpty()
    process = subprocess.Popen(
        [*RUN, tmp_path / "job.json", "--json", *where],
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=environment({"COLUMNS": "200"}),
        # A test run in the background would hand down an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        shown = b""
        while b" runs" not in shown:
            assert select.select([screen], [], [], PATIENCE)[0], shown
            shown += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        result = json.loads(process.communicate(timeout=PATIENCE)[0])
    finally:
        process.kill()
        os.close(screen)
        os.close(terminal)
    assert b"sampling" in shown
    assert (process.returncode, result["stopped_by"]) == (130, "cancelled")
    assert_agrees(rareq.Result(**result), rareq.run(JOB, threads=1).estimate)


def test_a_small_job_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", *RUN[1:], EXAMPLE, "--threads", "1"]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in report.splitlines()}
    assert "pydantic" in imported
    assert not imported & {"scipy", "httpx", "fastapi", "matplotlib", "pandas", "yaml"}
    assert not imported & {"logging", "email"}
    assert not re.search(r"rareq\.(api|_facade|_plots|_formats\.importers)\b", report)


def test_the_tuned_process_keeps_dataclasses_exit_handlers_output_and_its_code():
    script = """if True:
        import atexit, dataclasses, sys
        from rareq._cli import process

        def command():
            atexit.register(print, "the end", end="")
            pair = dataclasses.make_dataclass("Pair", ["a", "b"], frozen=True, order=True)
            print({pair(1, 2), pair(1, b=2)}, pair(1, 2) < pair(1, 3))
            try:
                pair(1, 2).a = 0
            except dataclasses.FrozenInstanceError:
                return 7

        sys.exit(process.run(command))
    """
    buffered = environment({"PYTHONUNBUFFERED": ""})
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, env=buffered)
    assert (done.returncode, done.stdout) == (7, b"{Pair(a=1, b=2)} True\nthe end")
