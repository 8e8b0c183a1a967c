import rareq
from tests.truth import assert_agrees, case


def single_queue(arrival_rate, service_rate, level):
    return {
        "network": {
            "nodes": [{"name": "q", "arrival_rate": arrival_rate, "service_rate": service_rate}]
        },
        "question": {"kind": "overflow", "nodes": ["q"], "level": level},
        "method": "monte_carlo",
        "seed": 1,
    }


def test_a_common_overflow_agrees_with_its_true_value():
    known = case("slowdown-0.3-0.36-0.32-0.34-s0-B20")
    result = rareq.run(known.job | {"method": "monte_carlo", "seed": 1})
    assert result.reliable
    assert_agrees(result, known.value)


def test_a_starved_run_gives_a_bound_and_no_estimate():
    result = rareq.run(single_queue(1, 2, 100) | {"stop": {"runs": 1000}})
    assert (result.outcome, result.estimate, result.reliable) == ("no_hits", None, False)
    assert 3 / 1000 < result.interval.high < 4 / 1000
    assert [warning.code for warning in result.warnings] == ["no_hits"]


def test_an_unstable_queue_still_has_an_overflow_probability():
    assert_agrees(rareq.run(single_queue(2, 1, 20)), 0.50000048)
