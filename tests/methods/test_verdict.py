"""The checks on a sample, with values whose law is known."""

import math

import numpy as np
import pytest

from rareq._estimation import verdict
from rareq._estimation.plan import Plan
from rareq._estimation.tally import Tally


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
