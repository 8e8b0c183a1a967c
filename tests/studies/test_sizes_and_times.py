"""Searches for bytes, pools, times and servers, against formulas."""

import math

import pytest
from scipy.stats import poisson

import rareq
from rareq._core import Control
from rareq._engine.execution import Execution, admit
from rareq._engine.tasks import perform


def erlang_b(servers, offered):
    return poisson.pmf(servers, offered) / poisson.cdf(servers, offered)


def late_share(servers, offered, wait):
    """Erlang C, for a wait in mean service times."""
    blocked = erlang_b(servers, offered)
    waiting = blocked / (1 - offered / servers * (1 - blocked))
    return waiting * math.exp(-(servers - offered) * wait)


def port(size="1500 B", **fields):
    network = rareq.Network().add_link("p", bandwidth="10 Gb/s", **fields)
    return network.add_flow("f", "p", size=size, rate="7 Gb/s")


@pytest.mark.parametrize("size", ["1500 B", "imix"])
def test_a_buffer_is_the_least_that_meets_the_target(size):
    result = rareq.run(port(size).size_buffer("p", measure="loss", at_most=1e-9, seed=1))
    assert (result.reliable, result.unit) == (True, "B")
    assert result.estimate % (1500 if size == "1500 B" else 4) == 0
    assert result.interval.low >= 0.98 * result.estimate
    assert result.achieved.interval.high <= 1e-9
    smaller = f"{result.estimate - 1500} B"
    missed = rareq.run(port(size, buffer=smaller).loss("p", seed=1, stop={"relative_error": 0.05}))
    assert missed.interval.low > 1e-9


def test_a_backlog_counts_whole_packets():
    backlog = rareq.run(port().size_buffer("p", measure="tail", at_most=1e-9)).estimate
    tails = [rareq.run(port().tail("p", backlog=f"{each} B")) for each in (backlog - 1500, backlog)]
    assert tails[1].estimate <= 1e-9 < tails[0].estimate
    assert backlog % 1500 == 0


def test_a_range_in_bytes_is_kept():
    search = {"min": "10 kB", "max": "20 kB"}
    result = rareq.run(port().size_buffer("p", measure="loss", at_most=1e-9, search=search))
    assert (result.outcome, result.details["best"]) == ("infeasible", 19_500)
    assert result.curve[0].value == 10_500


def test_a_pool_of_jobs():
    """Complete sharing has product form: each state has the weight ρ₁^n₁ · ρ₂^n₂."""

    def loss(capacity):
        weights = [sum(0.5**k * 0.6 ** (n - k) for k in range(n + 1)) for n in range(capacity + 1)]
        return weights[-1] / sum(weights)

    network = rareq.Network().add_pool("memory", ["a", "b"])
    for name, load in (("a", 0.5), ("b", 0.6)):
        network.add_node(name, arrival_rate=load, service_rate=1)
    result = rareq.run(network.size_buffer("a", measure="loss", at_most=1e-9, pool="memory"))
    assert result.estimate == min(size for size in range(99) if loss(size) <= 1e-9)


@pytest.mark.parametrize("at_most", [0.5, 1e-12])
def test_the_quantile_of_an_exponential_sojourn(at_most):
    network = rareq.Network().add_node("q", arrival_rate="700/s", service_rate="1 kpps")
    result = rareq.run(network.delay_quantile(at_most=at_most))
    truth = -math.log(at_most) / 300
    assert result.interval.low <= truth <= result.interval.high == result.estimate
    assert (result.estimate, result.unit) == (pytest.approx(truth, rel=1e-5), "s")


def test_a_quantile_of_the_wait_may_be_zero():
    network = rareq.Network().add_node("q", arrival_rate=0.1, service_rate=1)
    result = rareq.run(network.delay_quantile("q", part="wait", at_most=0.2))
    assert (result.estimate, result.reliable) == (0, True)


def test_a_quantile_may_be_the_fixed_delay():
    result = rareq.run(port(delay="5 ms").delay_quantile(flows="f", at_most=0.8, seed=1))
    assert result.estimate == pytest.approx(5e-3 + 1.2e-6, rel=1e-6)


def test_a_simulated_quantile_brackets_the_truth():
    """30 intervals at 95%: fewer than 25 hold once in 300 tries."""
    network = rareq.Network().add_node("q", arrival_rate=0.5, service_rate=1)
    settings = {"at_most": 0.01, "method": "monte_carlo", "stop": {"relative_error": 0.05}}
    truth = 2 * math.log(100)
    results = [rareq.run(network.delay_quantile(seed=seed, **settings), 1) for seed in range(30)]
    assert sum(each.interval.low <= truth <= each.interval.high for each in results) >= 25
    assert all(each.reliable and each.interval.low > 0.85 * each.estimate for each in results)


@pytest.mark.parametrize("offered", [0.3, 40, 2_000])
def test_staffing_by_erlang_c(offered):
    network = rareq.Network().add_node("agents", arrival_rate=offered / 180, service_rate=1 / 180)
    job = network.size_servers("agents", measure="delay", part="wait", exceeds=20, at_most=0.2)
    counts = range(math.floor(offered) + 1, 3_000)
    truth = next(count for count in counts if late_share(count, offered, 20 / 180) <= 0.2)
    assert rareq.run(job).estimate == truth


def test_the_load_for_a_delay_target():
    network = rareq.Network().add_node("q", arrival_rate=0.1, service_rate=1)
    result = rareq.run(network.max_load(measure="delay", exceeds=50, at_most=1e-6))
    assert result.estimate == pytest.approx(10 * (1 + math.log(1e-6) / 50), rel=1e-5)


def test_a_search_that_is_stopped_keeps_the_end_that_it_has():
    network = rareq.Network().add_node("q", arrival_rate=1, service_rate=1)
    job = admit(network.size_buffer("q", measure="loss", at_most=1e-5))
    execution = Execution.begin(job)
    for _ in range(3):
        task = execution.issue(1)
        execution.absorb(task.key, perform(task, Control()))
    execution.halt("max_seconds")
    result = execution.result
    assert (result.outcome, result.reliable, result.interval.high) == ("unfinished", False, None)
    assert 100 < result.interval.low <= 99_999
    assert "try a max_seconds of" in result.warnings[0].message
