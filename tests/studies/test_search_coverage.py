"""The searches' intervals, on known curves whose readings get normal noise.

With 200 seeds, intervals that hold at just 95% would cover less than 91% once in 170 tries;
these are conservative, and do so far less often.
"""

import math

import numpy as np
import pytest

import rareq
from rareq._estimation.plan import Account
from rareq._estimation.quantity import Quantity, interval
from rareq._estimation.results import result_of
from rareq._model.result import Effort, Failure
from rareq._studies import catalogue
from rareq._studies.procedure import Reply
from tests.jackson.networks import line

SEEDS = range(200)
NODES = line(0.5, 1, 1)
NODES[0]["slowdown"] = {"watch": "q2", "threshold": 5, "service_rate": 0.8}


def search(question, log_truth, seed, error, transitions=0, time_for=math.inf):
    """The result, and the work spent in units of a part at the job's own error.

    Such a part makes `transitions` transitions; time runs out at the work `time_for`.
    """
    job = rareq.Job(
        network={"nodes": NODES}, question=question, stop={"relative_error": error}, seed=seed
    )
    random, procedure, work = np.random.default_rng(seed), catalogue.procedure(job), 0.0

    def answer(part):
        nonlocal work
        noise = part["stop"]["relative_error"]
        work += (error / noise) ** 2
        if work > time_for:
            return Failure(code="max_seconds", detail="out of time")
        centre = log_truth(part) + noise * random.normal()
        value, *ends = (Quantity.exp(centre + z * noise) for z in (0, -1.96, 1.96))
        return result_of(
            job,
            Account(method="guided"),
            [],
            estimate=value.plain,
            log10_estimate=value.log10,
            interval=interval(*ends, 0.95),
            relative_error=noise,
            stopped_by="relative_error",
            target_met=True,
            effort=Effort(transitions=round(transitions * (error / noise) ** 2)),
        )

    parts = next(procedure)
    while True:
        try:
            answers = [answer(parts.document(at)) for at in range(parts.count)]
            parts = procedure.send(Reply(answers, 0.0, "max_seconds" if work > time_for else None))
        except StopIteration as end:
            return end.value, work


def assert_covers(question, log_truth, truth, error, widest, most_work):
    results, work = zip(*(search(question, log_truth, seed, error) for seed in SEEDS), strict=True)
    assert all(result.reliable for result in results)
    assert np.mean([each.interval.low <= truth <= each.interval.high for each in results]) >= 0.91
    assert np.median([each.interval.high - each.interval.low for each in results]) <= widest
    assert np.mean(work) <= most_work


@pytest.mark.parametrize(
    ("slope", "crossing"),
    [
        (1.5, 0.001),
        (1.5, 0.999),
        (0.2, 0.001),
        (0.2, 0.5),
        (0.02, 0.001),
        (0.02, 0.999),
        (0.002, 0),
    ],
)
def test_size_buffer(slope, crossing):
    """The hardest targets are crossed just above a size, or just below one."""
    exact = round(25 / slope) + crossing

    def log_truth(part):
        level = part["question"]["level"]
        return math.log(1e-12) - slope * (level - exact) - 0.5 * math.log(level / exact)

    question = {"kind": "size_buffer", "nodes": ["q2"], "measure": "tail", "at_most": 1e-12}
    assert_covers(question, log_truth, math.ceil(exact), 0.02, max(1, 0.16 / slope), most_work=12)


@pytest.mark.parametrize("exact", [70.01, 70.2, 70.5, 70.97])
def test_a_size_is_enclosed_where_there_is_no_time_for_the_error_asked(exact):
    def log_truth(part):
        return math.log(1e-12) - 0.4 * (part["question"]["level"] - exact)

    question = {"kind": "size_buffer", "nodes": ["q2"], "measure": "tail", "at_most": 1e-12}
    results = [search(question, log_truth, seed, 0.001, 1e11, 0.9)[0] for seed in range(50)]
    assert all(each.reliable and each.stopped_by == "max_seconds" for each in results)
    assert all(70 <= each.interval.low <= 71 <= each.interval.high <= 72 for each in results)


def test_max_load():
    def log_truth(part):
        factor = part["network"]["load_factor"]
        return math.log(1e-9) + 15 * math.log(factor / 1.3) + 10 * (factor - 1.3)

    question = {"kind": "max_load", "nodes": ["q2"], "measure": "tail", "at_most": 1e-9}
    assert_covers(question | {"level": 30}, log_truth, 1.3, 0.02, widest=0.01, most_work=5)


def test_tune_threshold_on_a_curve_with_two_dips():
    def log_truth(part):
        threshold = part["network"]["nodes"][0]["slowdown"][0]["threshold"]
        if part["question"]["kind"] == "overflow":
            return -10.0
        return min(1.1 + ((threshold - 10) / 20) ** 2, 1.0 + ((threshold - 47) / 20) ** 2)

    question = {"kind": "tune_threshold", "node": "q1", "nodes": ["q2"], "level": 60}
    question |= {"overflow_cost": 1, "delay_cost": 1}
    # The whole curve would be two parts at each of 61 thresholds.
    assert_covers(question, log_truth, 47, 0.01, widest=12, most_work=61)
