"""Every scheme gives the true value on the papers' settings, or says that it cannot be trusted."""

import random

import pytest

import rareq
from rareq._compiled.problem import Problem
from rareq._engine.execution import admit
from rareq._methods import catalogue
from tests.papers.jobs import codes, line, two_nodes
from tests.truth import assert_agrees, cases

OVERFLOWS = [case for case in cases("papers") if case.job["question"]["kind"] == "overflow"]
STOP = {"relative_error": 0.05, "runs": 100_000}


def applicable(*names, up_to=100):
    for case in OVERFLOWS:
        problem = Problem(admit(case.job))
        for name in names:
            parameters = catalogue.parameters_of(name)()
            if problem.question.level <= up_to and not catalogue.objection(
                name, problem, parameters
            ):
                yield pytest.param(case, name, id=f"{name}-{case}")


def run(job, method, stop=STOP):
    return rareq.run(job | {"method": method, "seed": 1, "stop": stop}, threads=1)


def exact(job):
    return run(job, "exact").estimate


@pytest.mark.parametrize(("case", "method"), list(applicable("simplified_is", "subsolution_is")))
def test_the_default_schemes_are_right_and_reliable(case, method):
    result = run(case.job, method)
    assert result.diagnostics.variance_finite
    # Dupuis, Leder and Wang's pieces are made for an empty start.
    if method == "simplified_is" or "start" not in case.job["question"]:
        assert result.reliable
    if result.reliable:
        assert_agrees(result, case.value, case.uncertainty)


@pytest.mark.parametrize(("case", "method"), list(applicable("static_is", "dynamic_is")))
def test_the_other_schemes_are_right_or_say_why_not(case, method):
    result = run(case.job, method, {"runs": 10_000})
    if result.reliable:
        assert_agrees(result, case.value, case.uncertainty)
    else:
        assert {"infinite_variance", "unseen_variance", "few_hits"} & set(codes(result))


@pytest.mark.parametrize(
    ("case", "method"), [*applicable("splitting", up_to=25), *applicable("restart", up_to=50)]
)
def test_splitting_is_right(case, method):
    result = run(case.job, method, {"relative_error": 0.1})
    assert result.reliable
    assert_agrees(result, case.value, case.uncertainty)


@pytest.mark.parametrize("form", ["mixture", "geometric"])
@pytest.mark.parametrize("rates", [(0.3, 0.3, 0.3), (0.2, 0.5, 0.3)])
def test_the_total_population_of_three_nodes(rates, form):
    job = line(0.1, rates, 25)
    result = run(job, {"name": "subsolution_is", "form": form}, {"relative_error": 0.02})
    assert result.reliable
    assert result.diagnostics.variance_finite
    assert_agrees(result, exact(job))


def test_a_line_that_starts_with_jobs_keeps_its_order():
    job = two_nodes((0.1, 0.2, 0.7), 20, start=(0.4, 0), total=True)
    assert_agrees(run(job, "subsolution_is"), exact(job))


def test_parekh_and_walrands_exchange_carries_over_to_feedback():
    job = line(0.1, (0.9, 0.25), 20)
    job["network"]["nodes"][1]["routes"] = {"q1": 0.2}
    result = run(job, "static_is", {"relative_error": 0.01})
    assert result.diagnostics.exact_relative_variance < 5
    assert_agrees(result, exact(job))


@pytest.mark.parametrize(
    ("rates", "start", "method"),
    [
        ((0.1, 0.7, 0.2), (0, 0), {"name": "static_is", "boundary": "self_loop"}),
        ((0.3, 0.33, 0.37), (0, 0), {"name": "static_is", "variant": "back_and_forth"}),
        ((0.3, 0.33, 0.37), (0, 0), {"name": "static_is", "variant": "phased"}),
        ((0.3, 0.33, 0.37), (0, 0), {"name": "static_is", "variant": "swap"}),
        ((0.3, 0.33, 0.37), (0, 0), {"name": "simplified_is", "variant": "two_phase"}),
        (
            (0.3, 0.33, 0.31, 0.37),
            (0, 0),
            {"name": "simplified_is", "variant": "two_phase_printed"},
        ),
        ((0.3, 0.33, 0.37), (0, 0.25), {"name": "simplified_is", "variant": "one_phase"}),
        ((0.1, 0.55, 0.35), (0.75, 0), {"name": "dynamic_is", "domains": 6}),
        ((0.1, 0.55, 0.35), (0.75, 0), {"name": "dynamic_is", "domains": 2}),
        ((0.1, 0.55, 0.35), (0.75, 0), {"name": "dynamic_is", "domains": "linear"}),
    ],
)
def test_every_variant_is_unbiased(rates, start, method):
    """At so low a level, each has a finite variance."""
    job = two_nodes(rates, 4, start, threshold=0.5)
    result = run(job, method, {"relative_error": 0.005})
    assert result.reliable
    assert_agrees(result, exact(job))


@pytest.mark.parametrize("seed", range(40))
def test_the_default_has_finite_variance_on_a_random_model(seed):
    draw = random.Random(seed)
    first, second = (1 / draw.uniform(0.05, 0.9) for _ in range(2))
    slowed = [draw.uniform(1, first)] * draw.randrange(2)
    start = draw.choice([0, draw.uniform(0, 2)]), draw.choice([0, draw.random()])
    level, threshold = draw.choice([1, 2, 7, 25]), round(draw.uniform(0, 1.1), 2)
    job = two_nodes((1, first, *slowed, second), level, start, threshold)
    job["network"]["nodes"].sort(key=lambda node: draw.random())
    result = run(job, "simplified_is")
    assert result.diagnostics.variance_finite
    assert result.reliable
    assert_agrees(result, exact(job))


def test_an_arrival_rate_above_the_slowed_rate():
    job = two_nodes((0.2, 0.5, 0.1, 0.3), 40, threshold=0.5)
    result = run(job, "simplified_is")
    assert result.reliable
    assert_agrees(result, exact(job))
