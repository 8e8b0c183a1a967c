import math
import random

import pytest

import rareq
from tests.papers.jobs import line, two_nodes
from tests.truth import case, cases


def path_cost(result, rates, threshold):
    """The relative entropy of the path's rates against the network's, over its duration."""
    total = 0.0
    for piece in result.path:
        slowed = len(rates) == 4 and piece.start["q2"] + piece.end["q2"] > 2 * threshold
        tilted = piece.arrival_rates["q1"], piece.service_rates["q1"], piece.service_rates["q2"]
        pairs = zip(tilted, (rates[0], rates[2 if slowed else 1], rates[-1]), strict=True)
        total += piece.duration * sum(new * math.log(new / old) - new + old for new, old in pairs)
    return total


@pytest.mark.parametrize("known", cases("decay"), ids=str)
def test_the_known_rates(known):
    result = rareq.run(known.job)
    assert result.estimate == pytest.approx(known.value, abs=1e-5)
    assert result.decay_rate == result.estimate


@pytest.mark.parametrize("seed", range(200))
def test_the_path_leads_from_the_start_to_the_level_at_the_rates_cost(seed):
    draw = random.Random(seed)
    first, second = (1 / draw.uniform(0.05, 0.95) for _ in range(2))
    first = draw.choice([first, first, first, second])
    slowed = [draw.choice([draw.uniform(0.05, first), min(first, second)])] * draw.randrange(2)
    rates, threshold = (1, first, *slowed, second), draw.randrange(1, 100) / 100
    start = draw.choice([0, draw.randrange(300) / 100]), draw.choice([0, draw.randrange(100) / 100])
    result = rareq.run(two_nodes(rates, 100, start, threshold, kind="decay"), threads=1)
    here = {"q1": start[0], "q2": start[1]}
    for piece in result.path:
        assert piece.start == pytest.approx(here)
        assert piece.duration > 0
        assert min(piece.end.values()) >= 0
        here = piece.end
    assert here["q2"] == 1
    assert path_cost(result, rates, threshold) == pytest.approx(result.estimate, abs=1e-6)


@pytest.mark.parametrize(
    ("rates", "start"),
    [((0.1, 0.3, 0.6), (0, 0.2)), ((0.2, 0.5, 0.1, 0.3), (0.1, 0)), ((0.1, 0.55, 0.35), (0.6, 0))],
)
def test_the_rate_is_the_slope_of_the_exact_probability(rates, start):
    """Three levels in a geometric row cancel any prefactor that is a power of the level."""
    jobs = (two_nodes(rates, level, start, method="exact") for level in (30, 60, 120))
    low, middle, high = (rareq.run(job, threads=1).log10_estimate for job in jobs)
    slope = (2 * middle - low - high) * math.log(10) / 30
    rate = rareq.run(two_nodes(rates, 30, start, kind="decay")).estimate
    assert rate == pytest.approx(slope, abs=0.02)


def test_the_first_bottleneck_fills_along_the_axis_and_then_climbs():
    fill, climb = rareq.run(two_nodes((0.1, 0.3, 0.6), 100, kind="decay")).path
    assert fill.end == pytest.approx({"q1": 0.6, "q2": 0})
    assert fill.service_rates == pytest.approx({"q1": 0.1, "q2": 0.6})
    assert climb.service_rates == pytest.approx({"q1": 0.6, "q2": 0.1})


def test_a_threshold_fraction_is_not_rounded_in_the_limit():
    low, high = (two_nodes((0.1, 0.7, 0.15, 0.2), level, kind="decay") for level in (7, 100))
    assert rareq.run(low).estimate == rareq.run(high).estimate


def test_the_rate_of_a_jackson_buffer_depends_on_the_stopping_rule():
    job = case("jn3-N50").job
    busy_period = job["question"] | {"kind": "decay", "level": 10**6}
    busy_cycle = busy_period | {"until": "network_empty"}
    rates = [rareq.run(job | {"question": each}).estimate for each in (busy_period, busy_cycle)]
    assert rates == pytest.approx([math.log(3.2057), math.log(3)], abs=1e-4)


def test_a_total_population_decays_with_the_highest_load():
    job = line(1, [4, 2, 3], 50)
    job["question"]["kind"] = "decay"
    assert rareq.run(job).estimate == pytest.approx(math.log(2))


@pytest.mark.parametrize(("rates", "start"), [((1, 0.5, 2), (0, 0)), ((1, 2, 3), (0, 1))])
def test_what_is_not_rare_has_the_rate_zero(rates, start):
    assert rareq.run(two_nodes(rates, 10, start, kind="decay")).estimate == 0


def test_a_network_without_a_formula_is_refused():
    job = two_nodes((0.1, 0.7, 0.15, 0.2), 10, total=True, kind="decay")
    with pytest.raises(rareq.InvalidJob, match=r"no decay rate is known.*second node alone"):
        rareq.run(job)
