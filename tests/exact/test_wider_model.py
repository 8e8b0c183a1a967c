"""`exact` on the wider model: against an oracle that follows each job, and known values."""

import math

import pytest

import rareq
from rareq._compiled.problem import Problem
from rareq._core import Control
from rareq._methods.exact import solver
from rareq._methods.exact.formulas import Parameters
from tests.exact import job_level
from tests.exact.jobs import assert_bounds_hold, job, mmpp, node, refusal, run
from tests.exact.oracle import Oversized
from tests.exact.wider_jobs import wider_job
from tests.truth import cases

SOLVED = [each for each in cases("wider") if each.id not in ("trunks-any-holding", "size-servers")]


def check(asked):
    """Compares with the oracle, and says whether there was a value to compare."""
    try:
        result, truth = run(asked | {"method": "exact"}), job_level.answer(asked, 300)
    except Oversized:
        return False
    except rareq.InvalidJob as refused:
        (fault,) = refused.errors
        assert fault.code == "deadlock" or "whose jobs are lost" in fault.detail
        return False
    if truth < 1e-14 or truth == math.inf:
        assert result.outcome == ("infinite" if truth == math.inf else "zero")
        return False
    assert_bounds_hold(result, truth, slack=1e-9)
    return True


@pytest.mark.parametrize("first", [0, 33])
def test_the_bounds_hold_the_truth(first):
    compared = 0
    for seed in range(first, first + 33):
        try:
            compared += check(wider_job(seed))
        except Exception as error:
            error.add_note(f"wider_job({seed})")
            raise
    assert compared >= 12


@pytest.mark.parametrize("case", SOLVED, ids=str)
def test_known_values(case):
    """By the solver, also where a formula applies."""
    problem = Problem(rareq.Job.model_validate(case.job))
    solution = solver.plan(problem, Parameters(), Control())
    assert solution.value.plain == pytest.approx(case.value, rel=2e-7)


def test_blocked_jobs_go_in_first_blocked_first_in():
    nodes = [
        node("a", 3, 1, "c", capacity=3, servers=2),
        node("b", 0.7, 0.5, "c", capacity=2),
        node("c", 0.8, capacity=1, when_full="block"),
    ]
    asked = job(nodes, "loss", "b")
    assert_bounds_hold(run(asked), job_level.answer(asked), slack=1e-9)


def test_128_sources_lump_into_a_count():
    count, on, off = 128, 0.1, 0.9
    asked = job([node("q", 20, capacity=60)], "loss", "q")
    flow = {"path": ["q"], "arrivals": mmpp([0, 1], on, off)}
    asked["network"]["flows"] = [flow | {"name": "x", "count": count}]
    counted = run(asked)
    asked["network"]["flows"] = [flow | {"name": f"x{at}"} for at in range(count)]
    assert run(asked).estimate == pytest.approx(counted.estimate, rel=1e-9)
    assert counted.details["states"] == 61 * (count + 1)


def test_flows_that_part_at_a_node_have_no_chain():
    asked = job([node("a", 3), node("b", 3)], "tail", "b", level=5)
    paths = {"x": ["a", "b"], "y": ["a"]}
    asked["network"]["flows"] = [
        {"name": name, "path": path, "arrivals": mmpp([0, 1], 1, 1)} for name, path in paths.items()
    ]
    assert 'at "a" the flow "y" parts from the others' in refusal(asked).detail
