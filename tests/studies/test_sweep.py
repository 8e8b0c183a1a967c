import pytest

import rareq
from tests.jackson.networks import line
from tests.truth import assert_agrees

LEVEL = ["question", "level"]
RATE = ["network", "nodes", "q1", "service_rate"]


def job(*axes, **fields):
    return {
        "network": {"nodes": line(1, 2)},
        "question": {"kind": "tail", "nodes": ["q1"], "level": 5},
        "sweep": [{"path": path, "values": values} for path, values in axes],
        "seed": 1,
    } | fields


def test_every_combination_runs_with_the_last_axis_fastest():
    result = rareq.run(job((LEVEL, [3, 10]), (RATE, [2, 4, 5])))
    assert [point.values for point in result.points] == [[a, b] for a in (3, 10) for b in (2, 4, 5)]
    for point in result.points:
        level, rate = point.values
        assert point.result.estimate == pytest.approx(rate**-level)
    assert (result.kind, result.reliable, result.target_met) == ("sweep", True, True)


def test_a_point_that_fails_spares_the_others():
    result = rareq.run(job((RATE, [0.5, "fast", 2])))
    unstable, invalid, sound = result.points
    assert "unstable" in unstable.error.detail
    assert invalid.error.errors[0].pointer == "/network/nodes/0/service_rate"
    assert sound.result.estimate == pytest.approx(1 / 32)
    assert [warning.code for warning in result.warnings] == ["points_failed"]


def test_simulated_points_are_independent_and_repeat_on_any_count_of_threads():
    question = {"kind": "overflow", "nodes": ["q1"], "level": 20}
    document = job((LEVEL, [20, 20, 20]), question=question, method="reversal")
    one, four = (rareq.run(document, threads=threads).points for threads in (1, 4))
    assert [point.result.estimate for point in one] == [point.result.estimate for point in four]
    assert len({point.result.estimate for point in one}) == 3
    for point in one:
        assert point.result.target_met
        assert_agrees(point.result, 1 / (2**20 - 1))


def test_a_search_can_be_swept():
    question = {"kind": "size_buffer", "nodes": ["q1"], "measure": "tail", "at_most": 0.1}
    result = rareq.run(job((["question", "at_most"], [1e-3, 1e-6, 2]), question=question))
    assert [point.result and point.result.estimate for point in result.points] == [10, 20, None]


def test_a_path_may_name_what_the_job_left_out():
    result = rareq.run(job((["network", "load_factor"], [0.5]), (["method", "exact"], [True])))
    assert result.points[0].result.estimate == pytest.approx(4**-5)


@pytest.mark.parametrize(
    ("path", "hint"),
    [
        (["question", "levl"], "level"),
        (["network", "nodes", "q2", "service_rate"], "q1"),
        (["network", "nodes", 3, "service_rate"], "no item 3"),
    ],
)
def test_a_path_that_leads_nowhere_is_refused(path, hint):
    with pytest.raises(rareq.InvalidJob, match=f"/sweep/0/path/.*{hint}"):
        rareq.run(job((path, [1])))
