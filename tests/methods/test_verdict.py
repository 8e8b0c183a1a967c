"""The checks on a sample, with values whose law is known."""

import dataclasses
import math

import numpy as np
import pytest

from rareq._estimation import verdict
from rareq._estimation.plan import Plan, Reference
from rareq._estimation.tally import _MIXED, Tally


def tally_of(values):
    largest = np.sort(np.log(values))[::-1][:64].tolist()
    powers = [float(np.sum(values**power)) for power in range(1, 5)]
    return Tally(runs=len(values), hits=len(values), log_scale=0.0, powers=powers, largest=largest)


def codes(plan, tally):
    return [doubt.code for doubt in verdict.doubts(plan, tally)]


EVEN = np.random.default_rng(1).gamma(4, size=4_000)
ONE_OUTLIER = np.append(EVEN, 200)


def test_an_even_sample_keeps_its_own_error():
    plan, tally = Plan(method="guided", spare_error=0.5), tally_of(EVEN)
    own = EVEN.std(ddof=1) / EVEN.mean() / math.sqrt(len(EVEN))
    assert verdict.relative_error(plan, tally) == pytest.approx(own)
    assert codes(plan, tally) == []


@pytest.mark.parametrize(
    ("spare_error", "widening", "doubts"),
    [(0, 1, ["heavy_tail"]), (0.02, 1, ["heavy_tail"]), (0.05, 2, [])],
)
def test_an_outlier_widens_the_error_or_else_is_reported(spare_error, widening, doubts):
    plan, tally = Plan(method="guided", spare_error=spare_error), tally_of(ONE_OUTLIER)
    own = ONE_OUTLIER.std(ddof=1) / ONE_OUTLIER.mean() / math.sqrt(len(ONE_OUTLIER))
    assert verdict.relative_error(plan, tally) == pytest.approx(widening * own)
    assert codes(plan, tally) == doubts


def test_no_spare_precision_excuses_a_tail_with_no_mean():
    values = np.random.default_rng(1).pareto(0.8, 1_000_000) + 1
    assert verdict.tail_doubt(Plan(method="guided", spare_error=10), tally_of(values))


def test_one_run_that_holds_all_the_variance_is_never_excused():
    assert codes(Plan(method="guided", spare_error=10), tally_of(np.append(EVEN, 600))) == [
        "heavy_tail"
    ]


def test_an_outlier_of_a_ratio_does_not_hide_behind_the_spread_of_its_base():
    base = np.random.default_rng(1).exponential(size=4_000)
    values = base + np.append(np.zeros(3_999), 3.0)
    sums = [float(np.sum(values**a * base**b)) for a, b in [(0, 1), (0, 2), (1, 1), *_MIXED]]
    ratio = dataclasses.replace(tally_of(values), denominator=sums[:3], mixed=sums[3:])
    assert codes(Plan(method="guided"), tally_of(values)) == []
    assert codes(Plan(method="guided", ratio=True), ratio + ratio) == ["heavy_tail"]


@pytest.mark.parametrize(
    ("factor", "side", "is_widened", "doubts"),
    [(1.0, 0, False, []), (1.05, 0, True, []), (2, 0, False, ["missed_regime"]), (2, 1, False, [])],
)
def test_a_reference_that_is_missed_is_covered_or_else_reported(factor, side, is_widened, doubts):
    reference = Reference(math.log(factor * EVEN.mean()), 0.0, side, "a burst")
    plan, tally = Plan(method="guided", spare_error=0.05, reference=reference), tally_of(EVEN)
    assert (verdict.relative_error(plan, tally) > verdict.sampling_error(plan, tally)) == is_widened
    assert codes(plan, tally) == doubts


def test_advice_says_how_much_more_and_names_no_method_that_was_tried():
    (few,) = verdict.doubts(
        Plan(method="guided"), tally_of(EVEN[:100]), verdict.Spent("tail", 2, 3)
    )
    assert few.message.endswith("allow about 20 times as many runs (a max_seconds of 50)")
    for method, advises_auto in ("guided", False), ("monte_carlo", True):
        (none,) = verdict.doubts(Plan(method=method), Tally(runs=10))
        assert ("auto" in none.message, "guided" in none.message) == (advises_auto, False)
    cut = verdict.doubts(
        Plan(method="guided"), Tally(runs=1, cut=1), verdict.Spent("overflow_within")
    )
    assert "overflow_within" not in cut[0].message


def test_a_job_that_made_no_run_does_not_speak_of_hits():
    assert codes(Plan(method="guided"), Tally()) == ["stopped_early"]
