"""`exact` on random small networks, against a chain that is built from the definitions."""

import math

import pytest

from tests.exact import oracle
from tests.exact.jobs import DISGUISED, assert_bounds_hold, job, node, refusal, run
from tests.exact.random_jobs import random_job
from tests.truth import case

MOST_STATES = 1500


def test_the_oracle_knows_the_textbook_values():
    queue = [node("q", 2, 1, service=DISGUISED)]
    assert oracle.answer(job(queue, "overflow", "q", level=10)) == pytest.approx(1 / 1023)
    assert oracle.answer(job(queue, "tail", "q", level=5), cut=60) == pytest.approx(1 / 32)
    known = case("tandem-0.1-0.7-0.2-s0-B20")
    assert oracle.answer(known.job) == pytest.approx(known.value, rel=1e-8)


def check(job):
    """Compares with the oracle, and says which kind of comparison that was."""
    try:
        truth, rougher = (oracle.answer(job, cut, MOST_STATES) for cut in (28, 21))
    except oracle.Oversized:
        return "oversized"
    except oracle.NoSteadyState:
        assert refusal(job).code in ("deadlock", "unstable")
        return "refused"
    if truth != rougher and abs(truth - rougher) > 1e-6 * truth:
        return "oversized"
    result = run(job)
    if truth in (0, math.inf):
        assert result.outcome == ("infinite" if truth else "zero")
        return result.outcome
    assert_bounds_hold(result, truth, slack=abs(rougher / truth - 1) + 1e-11)
    return "value"


@pytest.mark.parametrize("first", range(0, 150, 30))
def test_the_bounds_hold_the_truth(first):
    kinds = []
    for job_seed in range(first, first + 30):
        try:
            kinds.append(check(random_job(job_seed)))
        except Exception as error:
            error.add_note(f"random_job({job_seed})")
            raise
    assert kinds.count("value") >= 15
