"""`pieces`, for importance sampling and for splitting."""

import math

import pytest

import rareq
from tests.papers.jobs import codes, line, planned, two_nodes
from tests.truth import assert_agrees

G = math.log(2)
DELTA = 0.1
# Dupuis, Sezer and Wang's, for the total population of the tandem (0.1, 0.7, 0.2).
CLIMB = {"offset": 2 * G - DELTA, "gradient": [-2 * G, -2 * G]}
AXIS = {"offset": 2 * G - 2 * DELTA, "gradient": {"q1": -2 * G}}
ORIGIN = {"offset": 2 * G - 3 * DELTA, "gradient": [0, 0]}
TANDEM = two_nodes((0.1, 0.7, 0.2), 20, total=True)


def custom(job, *pieces, **parameters):
    return job | {"method": {"name": "custom_is", "pieces": list(pieces), **parameters}}


def report(job, *pieces):
    return planned(custom(job, *pieces)).details["subsolution"]


def failures(found):
    return {(each["condition"], each["piece"], each.get("node")) for each in found["violations"]}


def exact(job):
    return rareq.run(job | {"method": "exact"}).estimate


@pytest.mark.parametrize("form", ["mixture", "geometric"])
def test_a_papers_pieces_give_the_papers_scheme(form):
    own = planned(custom(TANDEM, CLIMB, AXIS, ORIGIN, epsilon=0.05, form=form))
    method = {"name": "subsolution_is", "epsilon": 0.05, "delta": DELTA, "form": form}
    expected = planned(TANDEM | {"method": method}).exact_relative_variance
    assert own.exact_relative_variance == pytest.approx(expected)


def test_a_subsolution_is_recognised_with_its_share_of_the_optimum():
    result = rareq.run(custom(TANDEM, CLIMB, AXIS, ORIGIN))
    found = result.details["subsolution"]
    assert (found["is_subsolution"], found["violations"], result.warnings) == (True, [], [])
    assert found["share_of_optimum"] == pytest.approx(1 - 1.5 * DELTA / G)
    assert_agrees(result, exact(TANDEM))


def test_each_broken_condition_is_found_where_it_is_broken():
    assert failures(report(TANDEM, CLIMB)) == {("boundary", 0, "q2")}
    assert failures(report(TANDEM, CLIMB, AXIS)) == {("boundary", 1, "q1")}
    steep = {"offset": 3 * G - DELTA, "gradient": [-3 * G, -3 * G]}
    assert ("interior", 0, None) in failures(report(TANDEM, steep, AXIS, ORIGIN))
    (violation,) = report(TANDEM, CLIMB | {"offset": 2 * G + 0.2}, AXIS, ORIGIN)["violations"]
    assert (violation["condition"], violation["excess"]) == ("exit", pytest.approx(0.2))
    assert sum(violation["at"].values()) == pytest.approx(1)


def test_a_piece_that_is_never_the_least_breaks_nothing():
    aloof = {"offset": 50, "gradient": [9, -9]}
    assert report(TANDEM, CLIMB, AXIS, ORIGIN, aloof)["is_subsolution"]


def test_a_piece_must_suit_both_sides_of_a_threshold_line_that_it_crosses():
    job = two_nodes((0.1, 0.7, 0.15, 0.2), 20)
    measure = rareq.change_of_measure(job | {"method": "subsolution_is"})
    pieces = [
        {"offset": piece["offset"], "gradient": piece["gradient"]}
        for piece in measure["phases"][0]["zones"][0]["pieces"]
    ]
    assert report(job, *pieces)["is_subsolution"]
    # Lowered, the piece for the slowed side reaches below the line.
    pieces[0]["offset"] -= 0.001
    found = report(job, *pieces)
    assert failures(found) == {("interior", 0, None), ("threshold", 0, None)}
    assert all(each["at"]["q2"] <= 0.8 for each in found["violations"])


def test_without_an_audit_only_a_subsolution_is_trusted():
    job = line(1, [2] * 8, 50, stop={"runs": 10})
    result = rareq.run(custom(job, {"offset": 2 * G, "gradient": [-2 * G] * 8}))
    assert "not_a_subsolution" in codes(result)
    assert [doubt.code for doubt in planned(custom(job, ORIGIN | {"gradient": {}})).doubts] == [
        "not_a_subsolution"
    ]


@pytest.mark.parametrize("name", ["splitting", "restart"])
def test_own_pieces_split_any_network(name):
    job = two_nodes((0.1, 0.35, 0.15, 0.2), 10, start=(0.2, 0), total=True)
    first, second = job["network"]["nodes"]
    first |= {"servers": 2, "capacity": 4, "service": {"kind": "hyperexponential", "scv": 3}}
    first["slowdown"]["resume_threshold"] = 3
    second |= {"routes": {"q1": 0.1, "q2": 0.1}, "service": {"kind": "erlang", "stages": 2}}
    pieces = [{"offset": 2 * G, "gradient": [-G, -2 * G]}, {"offset": 2, "gradient": [-2, -2]}]
    method = {"name": name, "pieces": pieces}
    result = rareq.run(job | {"method": method, "stop": {"relative_error": 0.02}}, threads=1)
    assert result.reliable
    assert_agrees(result, exact(job))


@pytest.mark.parametrize("name", ["splitting", "restart"])
@pytest.mark.parametrize(("factor", "stages"), [(2, 13), (10, 4), ([2, 50, 3], 6), ([3] * 40, 8)])
def test_one_factor_or_one_per_stage(name, factor, stages):
    job = line(1, [2], 12, method={"name": name, "factor": factor}, stop={"relative_error": 0.02})
    result = rareq.run(job, threads=1)
    assert result.details["stages"] == stages
    assert_agrees(result, 1 / (2**12 - 1))


def test_pieces_far_off_the_decay_rate_are_pointed_out_and_can_be_stopped():
    pieces = [{"offset": 20, "gradient": [-20]}]
    job = line(1, [2], 30, method={"name": "splitting", "pieces": pieces})
    assert not rareq.run(job | {"stop": {"max_seconds": 0.2}}).reliable
    job["method"]["pieces"] = [{"offset": 0.2, "gradient": [-0.2]}]
    assert "importance_off_scale" in codes(rareq.run(job | {"stop": {"runs": 10}}))
