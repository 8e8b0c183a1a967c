"""Formulas for lengths, backlogs and losses, against computations that share nothing with them."""

import math
from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
import pytest
from scipy import integrate, stats

from tests.formulas.jobs import assert_bounds, exact, flow, link, server

FIXED = {"kind": "deterministic"}


@pytest.mark.parametrize(
    ("load", "level"), [(0.999, 600_000), (0.5, 1_000_000), (0.3, 40), (1e-9, 90_000)]
)
def test_an_mm1_tail_lies_within_its_bounds_in_doubles_alone(load, level):
    result = exact([server("q", arrival_rate=load)], [], "tail", at="q", level=level)
    truth = level * Decimal(load).log10()
    assert result.interval.log10_low <= truth <= result.interval.log10_high


def md1_below(load, level):
    """P(length < level) in M/D/1 by the alternating sum; it needs many digits."""
    rho, n = Decimal(load), level - 1
    growth = rho.exp()
    terms = ((-j * rho) ** (n - j) / math.factorial(n - j) * growth**j for j in range(1, n))
    return (1 - rho) * (sum(terms) + growth**n)


@pytest.mark.parametrize(
    ("load", "places"), [(0.8, 160), (0.01, 30), (1.7, 25), (0.5, 1), (0.9, 2)]
)
def test_the_loss_of_a_link_with_one_size(load, places):
    with localcontext(prec=300):
        inside = md1_below(load, places)
        truth = float(1 - 1 / ((1 - Decimal(load)) / inside + Decimal(load)))
    nodes = [link("p", 1500, buffer=1500 * places + 700)]
    assert_bounds(exact(nodes, [flow("f", "p", load, 1500)], "loss", at="p"), truth, "m_g_1")


def test_the_backlog_of_a_link_with_one_size():
    with localcontext(prec=300):
        truth = float(1 - md1_below(0.7, 50))
    result = exact([link("p", 8)], [flow("f", "p", 0.7, 8)], "tail", at="p", backlog=393)
    assert_bounds(result, truth, "m_g_1")


def test_a_buffer_of_a_million_packets_is_extrapolated_from_the_settled_decay():
    def log10_loss(places):
        nodes = [link("p", capacity=places)]
        return exact(nodes, [flow("f", "p", 0.9)], "loss", at="p").log10_estimate

    step = (log10_loss(1_000_000) - log10_loss(1_000)) / 999_000 * math.log(10)
    # The decay θ of M/D/1 solves θ = ρ · (e^θ − 1).
    assert -step == pytest.approx(0.9 * math.expm1(-step), rel=1e-10, abs=0)


def departures_loss(arrivals, load, places):
    """M/G/1/K by a dense solve, from P(k arrivals in a service)."""
    moves = np.zeros((places, places))
    for length in range(places):
        first = max(length - 1, 0)
        moves[length, first:] = arrivals[: places - first]
        moves[length, -1] += 1 - moves[length].sum()
    equations = np.vstack([(moves.T - np.eye(places))[1:], np.ones(places)])
    return 1 - 1 / (np.linalg.solve(equations, np.eye(places)[-1])[0] + load)


@pytest.mark.parametrize(
    ("shape", "law"),
    [
        ({"kind": "lognormal", "scv": math.e - 1}, stats.lognorm(1, scale=math.exp(-0.5))),
        ({"kind": "weibull", "scv": 5}, stats.weibull_min(0.5, scale=0.5)),
        ({"kind": "weibull", "scv": 4 / math.pi - 1}, stats.weibull_min(2, scale=2 / math.pi**0.5)),
        ({"kind": "gamma", "scv": 0.4}, stats.gamma(2.5, scale=0.4)),
    ],
)
def test_the_loss_under_a_smooth_law(shape, law):
    def chances(time):
        return stats.poisson.pmf(np.arange(12), 0.8 * time) * law.pdf(time)

    arrivals = integrate.quad_vec(lambda u: chances(u * u) * 2 * u, 0, 10, epsabs=1e-13)[0]
    nodes = [server("q", arrival_rate=0.8, capacity=12, service=shape)]
    result = exact(nodes, [], "loss", at="q")
    assert result.estimate == pytest.approx(departures_loss(arrivals, 0.8, 12), rel=1e-8, abs=0)


def test_a_rare_long_service_rules_a_long_queue():
    """Only a service of 1,000 can bring 600 jobs, and then about 500 ± 22 come."""
    shape = {"kind": "empirical", "values": [1, 1000], "weights": [1, 1e-40]}
    nodes = [server("q", arrival_rate=0.5, capacity=300, service=shape)]
    assert exact(nodes, [], "loss", at="q").estimate == pytest.approx(201e-40, rel=0.01, abs=0)


@pytest.mark.parametrize("question", [{"kind": "loss"}, {"kind": "tail", "level": 17}])
def test_sources_of_equal_phases_are_poisson(question):
    same = {"kind": "mmpp", "rates": [0.2, 0.2], "switch_rates": [[0, 0.3], [0.1, 0]]}
    nodes = [link("p", buffer=40 if question["kind"] == "loss" else None)]
    truth = exact(nodes, [flow("f", "p", 0.6)], at="p", **question).estimate
    result = exact(nodes, [flow("f", "p", arrivals=same, count=3)], at="p", **question)
    assert_bounds(result, truth, "map_g_1")


def test_modulated_sources_agree_with_the_chain_of_an_erlang_service():
    bursts = {"kind": "mmpp", "rates": [0.1, 1.5], "switch_rates": [[0, 0.05], [0.4, 0]]}

    def loss(shape):
        return exact([server("q", arrivals=bursts, capacity=90, service=shape)], [], "loss", at="q")

    solved, formula = loss({"kind": "erlang", "stages": 2}), loss({"kind": "gamma", "scv": 0.5})
    assert formula.details["closed_form"] == "map_g_1"
    assert formula.estimate == pytest.approx(solved.estimate, rel=1e-6, abs=0)


def test_a_loss_does_not_depend_on_the_buffers_that_were_asked_before():
    bursts = {"kind": "mmpp", "rates": [0.1, 0.9], "switch_rates": [[0, 0.05], [0.4, 0]]}
    flows = [flow("f", "p", arrivals=bursts, count=2)]
    losses = [exact([link("p", buffer=b)], flows, "loss", at="p").estimate for b in (9, 40, 9)]
    assert losses[0] == losses[2] > losses[1]


def test_a_known_loss_of_bursty_sources():
    switches = [[0, 3246.753246753246], [83333.33333333333, 0]]
    bursts = {"kind": "mmpp", "rates": [0, 833333.3333333334], "switch_rates": switches}
    flows = [flow("f", "p", size=1500, arrivals=bursts, count=8)]
    result = exact([link("p", 1.25e9, buffer=450_000)], flows, "loss", at="p")
    assert result.estimate == pytest.approx(5.0050668e-12, rel=1e-7, abs=0)


@pytest.mark.parametrize("backlog", [1, 1000, 2001, 80_000])
def test_a_backlog_of_nearly_equal_sizes_counts_their_packets(backlog):
    sizes = {"values": [1000, 1001], "weights": [1, 1e-12]}
    result = exact([link("p", 1000)], [flow("f", "p", 0.7, sizes)], "tail", at="p", backlog=backlog)
    with localcontext(prec=300):
        truth = float(1 - md1_below(0.7, math.ceil(backlog / 1000)))
    assert result.estimate == pytest.approx(truth, rel=1e-7, abs=0)
    assert result.interval.high < result.interval.low * (1 + 1e-4)


def test_erlangs_loss_needs_only_the_mean():
    truth = Fraction(20**60, math.factorial(60)) / sum(
        Fraction(20**k, math.factorial(k)) for k in range(61)
    )
    shape = {"kind": "lognormal", "scv": 3}
    nodes = [server("q", arrival_rate=20, servers=60, capacity=60, service=shape)]
    assert_bounds(exact(nodes, [], "loss", at="q"), float(truth), "birth_death")


def test_infinite_servers_hold_a_poisson_count():
    nodes = [server(n, 0.5, servers="infinite", service=FIXED, delay=3) for n in "ab"]
    flows = [flow("f", "a b a", 5)]
    result = exact(nodes, flows, "tail", at="a b", level=90)
    assert_bounds(result, stats.poisson.sf(89, 30), "product_form")
    assert_bounds(exact(nodes, flows, "mean_sojourn"), 15, "product_form")


def test_flows_in_a_kelly_network_leave_independent_geometric_lengths():
    nodes, flows = [server("a"), server("b", 2)], [flow("f", "a b a", 0.2), flow("g", "b a", 0.1)]
    a, b, level = 0.5, 0.15, 60
    truth = (a ** (level + 1) * (1 - b) - b ** (level + 1) * (1 - a)) / (a - b)
    assert_bounds(exact(nodes, flows, "tail", at="a b", level=level), truth, "product_form")
    below = (1 - a) * (1 - b) * (a**level - b**level) / (a - b)
    result = exact(nodes, flows, "time_between_overflows", at="a b", level=level)
    assert_bounds(result, 1 / (0.3 * below), "product_form")


def test_patience_as_long_as_a_service_gives_a_poisson_length():
    nodes = [server("q", arrival_rate=100, servers=200, abandon_rate=1)]
    waiting = sum(stats.poisson.sf(np.arange(200, 600), 100))
    assert_bounds(exact(nodes, [], "loss", at="q", cause="abandoned"), waiting / 100, "birth_death")


def test_the_time_to_overflow_of_mm1():
    result = exact([server("q", 2, arrival_rate=1)], [], "time_to_overflow", at="q", level=70)
    assert_bounds(result, 2.0**71 - 72, "birth_death")


def test_the_mean_sojourn_under_priorities():
    flows = [flow("high", "p", 0.3), flow("low", "p", 0.1, 4, priority=1)]
    residual = (0.3 + 0.1 * 16) / 2
    times = 1 + residual / 0.7, 4 + residual / (0.7 * 0.3)
    result = exact([link("p", discipline="priority", delay=2)], flows, "mean_sojourn")
    assert_bounds(result, 2 + (0.3 * times[0] + 0.1 * times[1]) / 0.4, "pollaczek_khinchine")
