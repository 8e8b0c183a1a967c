"""No request, however large or costly, stalls another or takes the API's memory."""

import asyncio
import json
import select
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from rareq.api import lanes
from rareq.api.memory import MemoryQuota, Reservation
from rareq.api.problems import Refusal
from tests.service.deployment import PATIENCE, eventually
from tests.service.jobs import digits, erlang_line, local, small


def test_large_submissions_leave_the_api_small_and_others_served(deployment):
    deployment.start("redis", slots=0, keys="a,b")
    deployment.http.headers["Authorization"] = "Bearer a"
    other, large = {"Authorization": "Bearer b"}, erlang_line(1_000)
    assert len(json.dumps(large)) > 100_000
    with ThreadPoolExecutor(12) as pool:
        submissions = [pool.submit(deployment.submit, large) for _ in range(12)]
        assert deployment.http.post("/v1/jobs", json=small(), headers=other).status_code == 201
        assert not all(each.done() for each in submissions)
        assert {each.result()["status"] for each in submissions} == {"queued"}
    assert deployment.api.megabytes("VmHWM") < 500


def test_stalled_uploads_hold_only_their_own_key_s_memory(embedded, other_key):
    size, large = 15_900_000, small(metadata="x" * 500_000)
    head = (
        f"POST /v1/jobs HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {embedded.key}\r\n"
        f"Content-Type: application/json\r\nContent-Length: {size + 1}\r\n\r\n"
    )

    def post(job, key):
        return embedded.http.post("/v1/jobs", json=job, headers={"Authorization": f"Bearer {key}"})

    with ExitStack() as stack:
        address = "127.0.0.1", embedded.port
        callers = [stack.enter_context(socket.create_connection(address)) for _ in range(5)]
        for caller in callers:
            caller.sendall(head.encode() + b" " * size)
        refused, _, _ = select.select(callers, [], [], PATIENCE)
        assert b" 429 " in refused[0].recv(100)
        assert post(large, other_key).status_code == 201
        assert digits(embedded.submit(small(), PATIENCE)["result"]) == local(small())
    eventually(lambda: post(large, embedded.key).is_success)


def test_the_memory_is_bounded_for_all_keys_together():
    quota = MemoryQuota(max_body_bytes=1)
    alone = Reservation(quota, "a")
    alone.resize(10 * quota.of_a_key)
    alone.resize(quota.of_a_key)
    Reservation(quota, "b").resize(quota.of_a_key)
    with pytest.raises(Refusal):
        Reservation(quota, "c").resize(1_000_000)
    Reservation(quota, "c").resize(1_000)
    alone.resize(0)
    Reservation(quota, "c").resize(1_000_000)


def test_keys_take_turns_in_a_lane_and_a_long_line_is_refused(monkeypatch):
    monkeypatch.setattr(lanes, "_MOST_WAITING", 3)
    lane, served = lanes._Lane(), []

    async def visit(owner):
        async with lane.turn(owner):
            served.append(owner)
            await asyncio.sleep(0.01)

    async def crowd():
        return await asyncio.gather(*map(visit, "aaaaab"), return_exceptions=True)

    refusals = [each.code for each in asyncio.run(crowd()) if each]
    assert ("".join(served), refusals, lane.waiting) == ("abaaa", ["busy"], {})
