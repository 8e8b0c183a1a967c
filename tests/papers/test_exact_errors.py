"""Each scheme, with its paper's settings, has the variance that an independent solve found.

The figures are relative errors of 10⁶ runs in units of 10⁻³, which is √(relative variance), at
the levels 20, 50 and 100. They were solved on narrower grids, hence the tolerance of 1.5%.
"""

import math

import pytest

import rareq
from tests.papers.jobs import codes, planned, two_nodes

INF = math.inf
LIGHT, HEAVY, FIRST_SLOW = (0.1, 0.55, 0.35), (0.3, 0.36, 0.34), (0.3, 0.33, 0.37)
SHIFTING, HEAVY_SHIFTING = (0.1, 0.7, 0.15, 0.2), (0.3, 0.36, 0.32, 0.34)


def fixed(epsilon):
    return lambda level: {"epsilon": epsilon}


def by_root(constant):
    return lambda level: {"epsilon": constant / math.sqrt(level)}


def by_level(epsilon, delta):
    return lambda level: {"epsilon": epsilon / level, "delta": delta / level}


def none(level):
    return {}


MIXTURE, GEOMETRIC = {"form": "mixture"}, {"form": "geometric"}
TOTAL = {"total": True}
# method, its parameters, its margins, rates, the question, errors
ROWS = [
    ("static_is", {}, none, (0.1, 0.7, 0.2), {}, (0.987, 0.987, 0.987)),
    ("static_is", {}, none, (0.1, 0.7, 0.3, 0.2), {}, (1.21, 1.31, 1.35)),
    ("static_is", {}, none, SHIFTING, {}, (1.47, 2.05, 2.74)),
    ("static_is", {}, none, HEAVY, {}, (INF, INF, INF)),
    ("static_is", {}, none, (0.3, 0.36, 0.35, 0.34), {}, (INF, INF, INF)),
    ("static_is", {}, none, HEAVY_SHIFTING, {}, (INF, INF, INF)),
    ("static_is", {}, none, (0.13, 0.17, 0.7), {}, (INF, INF, INF)),
    ("static_is", {}, none, FIRST_SLOW, {}, (INF, INF, INF)),
    ("static_is", {}, none, (0.13, 0.17, 0.14, 0.7), {}, (INF, INF, INF)),
    ("static_is", {}, none, (0.25, 0.35, 0.28, 0.4), {}, (INF, INF, INF)),
    ("dynamic_is", MIXTURE, fixed(0.005), LIGHT, {"start": (0.6, 0)}, (1.23, 1.25, 1.15)),
    ("dynamic_is", MIXTURE, fixed(0.005), LIGHT, {"start": (1, 0)}, (0.766, 0.768, 0.789)),
    ("dynamic_is", MIXTURE, fixed(0.005), HEAVY, {}, (3.89, INF, 8.33)),
    ("dynamic_is", MIXTURE, fixed(0.005), FIRST_SLOW, {}, (INF, INF)),
    ("dynamic_is", MIXTURE, by_level(2, 6), FIRST_SLOW, {}, (4.91, 11.1)),
    ("dynamic_is", MIXTURE, by_level(2, 6), (0.1, 0.3, 0.6), {}, (INF,)),
    ("dynamic_is", GEOMETRIC, by_root(0.03), SHIFTING, {}, (1.71, 3.52, 6.67)),
    ("simplified_is", {}, fixed(0.005), LIGHT, {"start": (0.6, 0)}, (1.88, 2.12, 2.27)),
    ("simplified_is", {}, fixed(0.005), HEAVY, {}, (INF, INF, 10.3)),
    ("simplified_is", {}, by_level(1, 2), HEAVY, {}, (3.21, 4.30, 4.28)),
    ("simplified_is", {}, fixed(0.005), FIRST_SLOW, {}, (INF, INF)),
    ("simplified_is", {"variant": "two_phase"}, fixed(0.005), FIRST_SLOW, {}, (INF, INF)),
    ("simplified_is", {}, by_level(2, 6), FIRST_SLOW, {}, (4.79, 11.5)),
    ("simplified_is", {}, by_root(0.03), SHIFTING, {}, (2.01, 4.32, 9.00)),
    ("simplified_is", {"variant": "split_value"}, by_root(0.03), SHIFTING, {}, (2.01, INF, INF)),
    ("simplified_is", {}, by_root(0.03), HEAVY_SHIFTING, {}, (INF, INF, INF)),
    ("simplified_is", {}, by_level(1, 2), HEAVY_SHIFTING, {}, (3.25, 4.37, 4.60)),
    ("subsolution_is", {}, by_root(0.03), SHIFTING, {}, (2.31, 5.41, 11.9)),
    ("subsolution_is", {}, by_root(0.004), HEAVY_SHIFTING, {}, (INF, INF, INF)),
    ("subsolution_is", {}, by_level(1, 2), HEAVY_SHIFTING, {}, (3.04, 4.13, 4.73)),
    ("subsolution_is", GEOMETRIC, fixed(0.02), (0.1, 0.45, 0.45), TOTAL, (INF, 20.7, 5.34)),
    ("subsolution_is", MIXTURE, fixed(0.02), (0.1, 0.45, 0.45), TOTAL, (INF, 6.83, 4.07)),
    ("subsolution_is", MIXTURE, fixed(0.02), HEAVY, TOTAL, (2.58, 5.80, 26.6)),
]
SETTINGS = [
    pytest.param(
        two_nodes(rates, level, method={"name": name, **given, **margins(level)}, **question),
        error,
        id=f"{at}-{name}-{level}",
    )
    for at, (name, given, margins, rates, question, errors) in enumerate(ROWS)
    for level, error in zip((20, 50, 100), errors, strict=False)
]


@pytest.mark.parametrize(("job", "error"), SETTINGS)
def test_the_solved_error_is_the_known_one(job, error):
    plan = planned(job)
    assert plan.variance_finite is (error < INF)
    if error < INF:
        assert math.sqrt(plan.exact_relative_variance) == pytest.approx(error, rel=0.015)


@pytest.mark.parametrize(("variant", "rate"), [("two_phase", 1.86), ("one_phase", 3.41)])
def test_the_two_phase_scheme_falls_far_short_of_twice_the_decay_rate(variant, rate):
    method = {"name": "simplified_is", "variant": variant, "epsilon": 0.08, "delta": 0.24}
    low, high = (
        planned(two_nodes((0.1, 0.3, 0.6), level, method=method)).exact_relative_variance
        for level in (40, 60)
    )
    assert 2 * math.log(6) - math.log(high / low) / 20 == pytest.approx(rate, abs=0.02)


def test_each_simplification_of_the_dynamic_scheme_costs_variance():
    method = {"name": "dynamic_is", "epsilon": 0.005}
    variances = [
        planned(two_nodes(LIGHT, 50, (1, 0), method=method | coarse)).exact_relative_variance
        for coarse in ({}, {"domains": 200}, {"domains": 6}, {"domains": "linear"}, {"domains": 2})
    ]
    assert variances[1] == pytest.approx(variances[0], rel=0.01)
    assert variances[1:] == sorted(set(variances[1:]))


def test_the_sampled_variance_is_the_solved_one():
    job = two_nodes(SHIFTING, 20, method="simplified_is", stop={"runs": 200_000})
    found = rareq.run(job, threads=1).diagnostics
    miss = found.relative_variance / found.exact_relative_variance - 1
    assert abs(miss) < 4.5 * math.sqrt(found.variance_of_variance)


def test_the_efficiency_index_and_the_gain():
    job = two_nodes((0.1, 0.7, 0.2), 20, method="static_is", stop={"runs": 100_000})
    result = rareq.run(job, threads=1)
    p, variance = 1.113e-6, 0.987**2
    index = math.log(p * p * (1 + variance)) / math.log(p)
    assert result.diagnostics.efficiency_index == pytest.approx(index, abs=0.002)
    # A plain cycle has 1 / P(empty) = 7/3 jobs of three steps each, less the first arrival.
    plain, tilted = 6 / p, variance * result.effort.transitions / result.effort.runs
    assert result.diagnostics.gain == pytest.approx(plain / tilted, rel=0.15)


def test_infinite_variance_is_unreliable_however_calm_the_sample():
    result = rareq.run(two_nodes(FIRST_SLOW, 20, method="static_is", stop={"runs": 5_000}))
    assert not result.reliable
    assert "infinite_variance" in codes(result)


@pytest.mark.parametrize(
    ("job", "code"),
    [
        (two_nodes(HEAVY, 30_000, method="static_is"), "infinite_variance"),
        (
            two_nodes(HEAVY, 30_000, method={"name": "simplified_is", "epsilon": 1e-6}),
            "infinite_variance",
        ),
        (two_nodes((0.1, 0.7, 0.2), 30_000, method="static_is"), None),
        (two_nodes(HEAVY, 30_000, method="simplified_is"), None),
    ],
)
def test_a_level_too_high_to_solve_is_judged_at_a_lower_one(job, code):
    plan = planned(job | {"stop": {"runs": 10}})
    assert plan.variance_finite is None
    assert [doubt.code for doubt in plan.doubts] == ([code] if code else [])
