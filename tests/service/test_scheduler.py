"""The job logic on both stores, with the tests in the place of the workers."""

import dataclasses
import json
import math
import random
from contextlib import closing

import numpy as np
import pytest

from rareq._core import Control, __version__
from rareq._engine.execution import decode, encode
from rareq._engine.tasks import Outcome, Task, perform
from rareq._estimation.plan import Plan
from rareq._model.job import METHOD_NAMES
from rareq.worker import offloaded, replica, scheduler
from rareq.worker.allowance import Allowance
from rareq.worker.jobs import Jobs
from rareq.worker.scheduler import MOST_LOSSES, Scheduler
from rareq.worker.sqlite_store import SqliteStore
from rareq.worker.store import Change
from tests.service.jobs import bursty, digits, endless, local, small, swept

ALLOWANCE = Allowance(nodes=10, level=1_000, sweep_points=100, seconds=1e6, memory_mb=1_000)


def process(store, version=__version__):
    """What a process that has just started knows."""
    return Scheduler(store, notify=lambda: None, version=version)


def jobs_of(store, version=__version__):
    return Jobs(process(store, version), ALLOWANCE, 100)


def submit(store, job, owner="owner", key=None, version=__version__):
    admitted = offloaded.read(json.dumps(job).encode(), ALLOWANCE, 64)
    return jobs_of(store, version).submit(owner, admitted, key).record.id


def cancel(store, job_id):
    jobs = jobs_of(store)
    jobs.cancel(job_id, offloaded.partial_result(jobs.extract("owner", job_id), __version__))


def do(claim):
    """As a sandbox does it: through JSON both ways."""
    return decode(Outcome, encode(perform(decode(Task, encode(claim.task)), Control())))


def drain(store, version=__version__):
    worker = process(store, version)
    while claim := worker.claim():
        worker.settle(claim, do(claim), take_next=False)


def result(store, job_id):
    return digits(json.loads(store.blob(job_id, "result")))


@pytest.mark.parametrize("seed", range(3))
def test_no_order_of_events_changes_a_digit(store, seed, monkeypatch, caplog):
    """Outcomes come late, twice or never; leases run out; processes forget all they knew."""
    monkeypatch.setattr(scheduler, "LEASE_SECONDS", 0.0)
    monkeypatch.setattr(scheduler, "MOST_LOSSES", 1_000)
    monkeypatch.setattr(scheduler, "_TASK_SECONDS", (0.001, 0.002))
    monkeypatch.setattr(replica, "_SMALLEST_JOURNAL", 10_000 * seed)
    chance = random.Random(seed)
    jobs = [small(6), small(3, stop={"runs": 400_000}), swept(2, -1, 5, 3)]
    ids = [submit(store, job) for job in jobs]
    workers, held = [process(store) for _ in range(3)], []
    while not all(store.record(job_id).done for job_id in ids):
        worker, roll = chance.choice(workers), chance.random()
        if roll < 0.05:
            worker.recover()
        elif roll < 0.1:
            workers[chance.randrange(3)] = process(store)
        elif roll < 0.4 or not held:
            held.append(worker.claim())
        else:
            claim = held.pop(chance.randrange(len(held)))
            for _ in range(chance.choice([0, 1, 1, 1, 2])):
                held.append(worker.settle(claim, do(claim), take_next=chance.random() < 0.3))
        held = [claim for claim in held if claim]
    assert [result(store, job_id) for job_id in ids] == [local(job) for job in jobs]
    assert "starts over" not in caplog.text
    assert store.stats().waiting == 0
    assert not any(store.journal(each, 0) or store.blob(each, "snapshot") for each in ids)


def test_one_job_spreads_over_all_workers(store):
    submit(store, endless())
    planning = process(store).claim()
    assert process(store).claim() is None
    process(store).settle(planning, do(planning), take_next=False)
    assert len({process(store).claim().task.first for _ in range(5)}) == 5


def test_a_new_job_goes_before_one_that_has_had_its_share(store):
    submit(store, endless())
    worker = process(store)
    claim = worker.claim()
    outcome = do(claim)
    outcome.started -= 60
    worker.settle(claim, outcome, take_next=False)
    newcomer = submit(store, small())
    assert worker.claim().job_id == newcomer


def test_a_spare_slot_passes_over_a_slow_job(store):
    slow, quick = submit(store, small()), submit(store, small())
    worker = process(store)
    worker.give_back(worker.claim(), slow=True)
    assert worker.claim(quick_only=True).job_id == quick
    assert worker.claim(quick_only=True) is None
    assert worker.claim().job_id == slow


def test_a_task_that_silences_every_worker_fails_its_job(store, monkeypatch):
    monkeypatch.setattr(scheduler, "LEASE_SECONDS", 0.0)
    job_id, worker, attempts = submit(store, small()), process(store), 0
    while worker.claim():
        attempts += 1
        worker.recover()
    assert (attempts, store.record(job_id).error["code"]) == (MOST_LOSSES, "crashed")


def test_a_renewed_lease_is_not_taken_away(store, monkeypatch):
    submit(store, small())
    worker = process(store)
    with monkeypatch.context() as patch:
        patch.setattr(scheduler, "LEASE_SECONDS", 0.0)
        claim = worker.claim()
    worker.renew(claim)
    worker.recover()
    assert worker.claim() is None


def test_a_write_from_an_old_revision_is_refused(store):
    stale = store.record(submit(store, small()))
    process(store).claim()
    assert not store.write(stale, stale, Change())
    assert not store.delete(stale)
    assert store.record(stale.id).status == "running"


def test_owners_take_turns_by_the_time_that_they_have_used(store):
    crowd = [submit(store, small(), "busy") for _ in range(5)]
    late = [submit(store, small(), "modest") for _ in range(4)]
    worker, order = process(store), []
    for _ in range(6):
        claim = worker.claim()
        worker.shares.charge(claim.owner, 100 if claim.owner == "busy" else 30)
        order.append(claim.job_id)
    assert order == [crowd[0], *late, crowd[1]]


def test_unreadable_state_starts_over(store):
    job_id = submit(store, small())
    old = store.record(job_id)
    new = old.model_copy(deep=True)
    new.position.engine, new.position.snapshot, new.position.tip = __version__, "a", "a"
    assert store.write(old, new, Change(snapshot=b'{"cut": '))
    drain(store)
    assert result(store, job_id) == local(small())


def test_points_of_a_sweep_are_held_to_the_limits(store):
    job_id = submit(store, swept(3, ALLOWANCE.level + 1))
    drain(store)
    fine, too_high = result(store, job_id)["points"]
    assert fine["result"]["estimate"] > 0
    assert too_high["error"]["code"] == "server_limit"


def test_a_search_past_the_limits_fails_rather_than_answers(store):
    question = {"kind": "size_buffer", "nodes": ["q"], "measure": "tail", "at_most": 1e-9}
    network = {"nodes": [{"name": "q", "arrival_rate": 0.99, "service_rate": 1}]}
    job_id = submit(store, {"network": network, "question": question})
    drain(store)
    assert store.record(job_id).error["code"] == "server_limit"


def test_numpy_values_and_infinity_survive_being_stored():
    data = {"count": np.int64(3), "bounds": [-math.inf, np.float64(0.1)], "row": np.ones(2)}
    plan = Plan(method="any", data=data, binary=np.True_, log_factor=-math.inf)
    stored = decode(Outcome, encode(Outcome(0.0, 0.0, plan=plan))).plan
    assert stored == dataclasses.replace(plan, data=data | {"row": [1.0, 1.0]})


def _asking(question, method="auto"):
    return small(question={"nodes": ["core"], **question}, method=method, stop={"runs": 3_000})


_TARGET = {"measure": "overflow", "at_most": 1e-6}
_OWN_PIECES = {"name": "custom_is", "pieces": [{"offset": 1.4, "gradient": [-1.4, -1.4]}]}
_SUMMED = {"kind": "overflow", "nodes": ["edge", "core"], "level": 20}
_EVERY_WAY = {name: _asking({"kind": "overflow", "level": 20}, name) for name in METHOD_NAMES} | {
    "windows": bursty(method="windows", stop={"runs": 500}),
    "packets": bursty(method="monte_carlo", stop={"runs": 100}),
    "report": small(question={"kind": "report", "at_most": 1e-6}, method="auto"),
    "sensitivity": _asking({"kind": "tail", "level": 9}) | {"sensitivity": True},
    "custom_is": _asking(_SUMMED, _OWN_PIECES),
    "subsolution_is": _asking(_SUMMED, "subsolution_is"),
    "jackson_is": _asking({"kind": "overflow", "level": 20, "until": "nodes_empty"}, "jackson_is"),
    "below a double": _asking({"kind": "overflow", "level": 1_000}, "reversal"),
    "explained": _asking({"kind": "overflow", "level": 20}) | {"explain": True},
    "decay": _asking({"kind": "decay", "level": 20}),
    "tail": _asking({"kind": "tail", "level": 20}, {"name": "auto", "exact": False}),
    "size_buffer": _asking({"kind": "size_buffer", **_TARGET}, "reversal"),
    "max_load": _asking({"kind": "max_load", "level": 20, **_TARGET}),
}


@pytest.mark.parametrize("way", _EVERY_WAY)
def test_every_method_survives_being_stored(tmp_path, way, monkeypatch, caplog):
    """Each step is taken by a new process, from what the store has and nothing else."""
    monkeypatch.setattr(replica, "_SMALLEST_JOURNAL", 0)
    with closing(SqliteStore(tmp_path)) as store:
        job_id = submit(store, _EVERY_WAY[way])
        while claim := process(store).claim():
            process(store).settle(claim, do(claim), take_next=False)
        assert store.record(job_id).error is None
        assert "starts over" not in caplog.text
        assert result(store, job_id) == local(_EVERY_WAY[way])
