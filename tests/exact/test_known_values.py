"""`exact` against the reference cases and textbook formulas, at the edges of the model too."""

import math

import pytest
from scipy.stats import poisson

from tests.exact import oracle
from tests.exact.jobs import (
    DISGUISED,
    ERLANG,
    assert_bounds_hold,
    assert_log_bounds_hold,
    job,
    line,
    mmpp,
    node,
    rule,
    run,
)
from tests.truth import cases

SMALL = [case for case in cases("papers") if len(case.job["network"]["nodes"]) <= 2]
SMALL += [case for case in cases("beyond") if len(case.job["network"]["nodes"]) <= 3]
EITHER_WAY = pytest.mark.parametrize("service", [None, DISGUISED], ids=["formula", "solve"])


@pytest.mark.parametrize("case", SMALL, ids=str)
def test_a_reference_case(case):
    result = run(case.job | {"method": "exact"})
    assert result.estimate == pytest.approx(case.value, rel=1e-6, abs=0)
    assert result.interval.low <= result.estimate <= result.interval.high
    assert result.interval.high <= result.interval.low * (1 + 1e-7)
    assert (result.reliable, result.warnings, result.stopped_by) == (True, [], "solved")


@pytest.mark.parametrize(
    ("kind", "log"),
    [("overflow", -1500), ("tail", -1500), ("time_between_overflows", 1500)],
)
def test_a_solve_keeps_values_that_no_double_holds(kind, log):
    result = run(job([node("q", 2, 1, service=DISGUISED)], kind, "q", level=1500))
    assert result.estimate is None
    assert result.details["states"] > 1500
    assert_log_bounds_hold(result, log * math.log(2))


def test_two_queues_keep_a_value_below_the_smallest_double():
    # A capacity that is never met hides the product form: the tail is load ** level.
    nodes = [node("q1", 500, 1, "q2", capacity=10_000), node("q2", 100)]
    assert_log_bounds_hold(run(job(nodes, "tail", "q2", level=200)), -200 * math.log(100))


@EITHER_WAY
@pytest.mark.parametrize("load", [0.99, 0.999])
def test_a_heavy_load(load, service):
    queue = [node("q", 1, load, service=service)]
    assert_bounds_hold(run(job(queue, "tail", "q", level=1000)), load**1000)
    assert_bounds_hold(run(job(queue, "mean_sojourn")), 1 / (1 - load))


@pytest.mark.parametrize(
    ("service", "scv"), [(ERLANG, 0.5), ({"kind": "hyperexponential", "scv": 1000}, 1000)]
)
def test_the_formula_of_pollaczek_and_khinchine(service, scv):
    result = run(job([node("q", 1, 0.1, service=service)], "mean_sojourn"))
    assert_bounds_hold(result, 1 + 0.1 * (1 + scv) / (2 * 0.9))


@pytest.mark.parametrize(
    "source",
    [{"arrival_rate": 900}, {"arrivals": mmpp([900, 900], 1, 1)}],
    ids=["formula", "solve"],
)
def test_erlangs_loss_formula_for_1000_servers(source):
    blocked = 1.0
    for servers in range(1, 1001):
        blocked = 900 * blocked / (servers + 900 * blocked)
    queue = [node("q", 1, servers=1000, capacity=1000) | source]
    assert_bounds_hold(run(job(queue, "loss", "q")), blocked)


@pytest.mark.parametrize("load", [0.5, 0.99])
def test_a_shared_buffer_of_a_million_jobs(load):
    result = run(job(line(load, 1, 1), "tail", "q1", "q2", level=10**6))
    log = 10**6 * math.log(load) + math.log1p(10**6 * (1 - load))
    assert_log_bounds_hold(result, log, slack=1e-9)


def test_a_full_buffer_keeps_its_digits_after_a_million_steep_steps():
    queue = [node("q", 1e-30, 1e30, capacity=10**6)]
    assert_bounds_hold(run(job(queue, "time_between_overflows", "q", level=10**6)), 1e30)


def test_a_finite_queue_at_load_1_has_close_bounds():
    asked = job([node("q", 0.1, 0.3, servers=3, capacity=10)], "loss", "q")
    assert_bounds_hold(run(asked), 9 / 89)


def test_the_bounds_allow_for_a_rule_that_brings_the_load_close_to_1():
    slow = 1 + 1e-10
    result = run(job([node("q", 2, 1, slowdown=rule("q", 0, slow))], "mean_sojourn"))
    assert_bounds_hold(result, 1 / (slow - 1), width=1e-3)


def test_rates_that_differ_by_a_billion():
    asked = job(line(1, 1e9, 2), "overflow", "q2", level=30)
    assert_bounds_hold(run(asked), oracle.answer(asked, cut=31))


def test_rates_at_the_limits():
    result = run(job([node("q", 1e30, 1e-30, service=DISGUISED)], "overflow", "q", level=30))
    assert_log_bounds_hold(result, -29 * 60 * math.log(10))


def test_level_1():
    assert_bounds_hold(run(job(line(1, 2, 3), "overflow", "q2", level=1)), 1)
    timed = job(line(1, 2, 3), "overflow_within", "q1", level=1, horizon=1)
    assert_bounds_hold(run(timed), 1 - math.exp(-1))


@pytest.mark.parametrize("horizon", [1e-12, 1e-300])
def test_a_tiny_horizon_leaves_time_for_arrivals_only(horizon):
    result = run(job([node("q", 2, 1)], "overflow_within", "q", level=50, horizon=horizon))
    assert_log_bounds_hold(result, poisson.logpmf(50, horizon), slack=1e-10)


@pytest.mark.parametrize("horizon", [1e12, 1e15, 1e100])
def test_a_huge_horizon_has_an_exponential_wait(horizon):
    mean_wait = 2**51 - 52
    result = run(job([node("q", 2, 1)], "overflow_within", "q", level=50, horizon=horizon))
    assert_bounds_hold(result, -math.expm1(-horizon / mean_wait), slack=1e-9)


@pytest.mark.parametrize("until", ["network_empty", "nodes_empty"])
def test_an_unstable_network_has_an_overflow_probability(until):
    asked = job(line(2, 1, 3), "overflow", "q2", level=6, until=until)
    assert_bounds_hold(run(asked), oracle.answer(asked, cut=80), slack=1e-10)


def test_a_node_with_no_traffic_passes_on_the_jobs_of_the_start():
    nodes = [node("busy", 2, 1), node("idle", 1, to="next"), node("next", 1)]
    assert_bounds_hold(run(job(nodes, "overflow", "next", level=2, start={"idle": 2})), 0.5)


BEHIND_NO_ROOM = [node("a", 2, 1, "z"), node("z", 1, to="q", capacity=0), node("q", 1, capacity=3)]
THROTTLED = [node("a", 2, 1, "q", slowdown=rule("q", 3, 0)), node("idle", 1, to="q"), node("q", 3)]


@pytest.mark.parametrize(
    "asked",
    [
        job(BEHIND_NO_ROOM, "overflow", "q", level=1),
        job(BEHIND_NO_ROOM, "loss", "q"),
        job(THROTTLED, "tail", "q", level=4),
        job(THROTTLED, "overflow", "q", level=6, start={"idle": 2}),
        job(THROTTLED, "overflow_within", "idle", level=1, horizon=5),
    ],
)
@pytest.mark.parametrize("method", ["exact", "monte_carlo"])
def test_what_cannot_happen_is_proved_zero(asked, method):
    result = run(asked | {"method": method})
    assert (result.outcome, result.estimate, result.reliable) == ("zero", 0, True)


def test_the_jobs_of_the_start_can_pass_a_throttle():
    asked = job(THROTTLED, "overflow", "q", level=5, start={"idle": 2})
    assert_bounds_hold(run(asked), oracle.answer(asked, cut=60), slack=1e-10)
