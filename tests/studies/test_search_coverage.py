"""The searches' intervals, on known curves whose readings get normal noise.

With 300 seeds, intervals that hold at 95% cover less than 91% about once in 500 tries; these
are conservative, so far less often.
"""

import math

import numpy as np
import pytest

import rareq
from rareq._engine.plan import Account
from rareq._engine.quantity import Quantity, interval
from rareq._engine.results import result_of
from rareq._engine.study import Reply, procedure_of
from tests.jackson.networks import line

SEEDS = range(300)
NODES = line(0.5, 1, 1)
NODES[0]["slowdown"] = {"watch": "q2", "threshold": 5, "service_rate": 0.8}


def search(question, log_truth, seed, error):
    """The result, and the work spent in units of a part at the job's own error."""
    job = rareq.Job(
        network={"nodes": NODES}, question=question, stop={"relative_error": error}, seed=seed
    )
    random, procedure, work = np.random.default_rng(seed), procedure_of(job), 0.0

    def answer(part):
        nonlocal work
        noise = part["stop"]["relative_error"]
        work += (error / noise) ** 2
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
        )

    parts = next(procedure)
    while True:
        try:
            parts = procedure.send(Reply([answer(part) for part in parts], seconds=0.0))
        except StopIteration as end:
            return end.value, work


def assert_covers(question, log_truth, truth, error, widest, most_work):
    results, work = zip(*(search(question, log_truth, seed, error) for seed in SEEDS), strict=True)
    assert all(result.reliable for result in results)
    assert np.mean([each.interval.low <= truth <= each.interval.high for each in results]) >= 0.91
    assert np.median([each.interval.high - each.interval.low for each in results]) <= widest
    assert np.mean(work) <= most_work


@pytest.mark.parametrize("slope", [1.5, 0.2, 0.02, 0.002])
@pytest.mark.parametrize("crossing", [0.001, 0.5, 0.999])
def test_size_buffer(slope, crossing):
    """The target is crossed just above a size, between two, and just below one."""
    exact = round(25 / slope) + crossing

    def log_truth(part):
        level = part["question"]["level"]
        return math.log(1e-12) - slope * (level - exact) - 0.5 * math.log(level / exact)

    question = {"kind": "size_buffer", "nodes": ["q2"], "measure": "tail", "at_most": 1e-12}
    assert_covers(question, log_truth, math.ceil(exact), 0.02, max(1, 0.16 / slope), most_work=9)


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
    assert_covers(question, log_truth, 47, 0.01, widest=12, most_work=25)
