"""Formulas for delays, against computations that share nothing with them."""

import itertools
import math
from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import rareq
from tests.formulas.jobs import assert_bounds, exact, flow, job, link, server

IMIX_MEAN = (7 * 64 + 4 * 576 + 1500) / 12


def md1_wait(load, time):
    """Erlang's alternating sum."""
    with localcontext(prec=40 + 2 * math.ceil(time)):
        gaps = (Decimal(load) * (k - Decimal(time)) for k in range(math.floor(time) + 1))
        terms = (
            (gap**k if k else 1) / Decimal(math.factorial(k)) / gap.exp()
            for k, gap in enumerate(gaps)
        )
        return float(1 - (1 - Decimal(load)) * sum(terms))


@pytest.mark.parametrize("time", [0, 0.3, 1, 2.5, 80.25])
def test_the_wait_for_a_constant_service(time):
    result = exact([link("p")], [flow("f", "p", 0.8)], "delay", of="f", part="wait", exceeds=time)
    assert_bounds(result, md1_wait(0.8, time), "m_g_1")


@pytest.mark.parametrize(
    ("load", "time"), [(0.8, 0.3), (0.8, 1), (0.8, 80.25), (1e-4, 3.5), (0.999, 99)]
)
def test_the_inverted_transform_keeps_its_bounds_at_kinks_and_far_out(load, time):
    sizes = {"values": [1, 1 + 1e-13]}
    flows = [flow("f", "p", load, sizes)]
    result = exact([link("p")], flows, "delay", of="f", part="wait", exceeds=time)
    assert_bounds(result, md1_wait(load, time), "pollaczek_khinchine", width=1e-3)


def hypoexponential_tail(rates, time):
    return sum(
        math.exp(-rate * time)
        * math.prod(other / (other - rate) for other in rates if other != rate)
        for rate in rates
    )


def test_mmc_waits_and_sojourns():
    nodes = [server("q", 2, arrival_rate=40, servers=50)]
    busy = stats.poisson.pmf(50, 20) / 0.6
    waits = busy / (stats.poisson.cdf(49, 20) + busy)
    result = exact(nodes, [], "delay", part="wait", exceeds=0.1)
    assert_bounds(result, waits * math.exp(-6), "product_form")
    truth = (1 - waits) * math.exp(-30) + waits * hypoexponential_tail([2, 60], 15)
    assert_bounds(exact(nodes, [], "delay", at="q", exceeds=15), truth, "product_form")


@pytest.mark.parametrize(
    ("servers", "patience", "part"),
    [(1, 0, "total"), (3, 0, "total"), (3, 0, "wait"), (3, 0.7, "wait")],
)
def test_a_delay_in_a_finite_room_follows_the_place_in_line(servers, patience, part):
    capacity, rate, time = 12, 2.5, 4.0
    lengths = np.arange(1, capacity + 1)
    deaths = np.minimum(lengths, servers) + patience * np.maximum(lengths - servers, 0)
    found = np.cumprod([1, *(rate / deaths)])[:-1]
    # State 0 is in service, and state j has j − 1 ahead in the line.
    places = np.arange(1, capacity - servers + 1)
    moves = np.diag(servers + patience * (places - 1.0), -1)
    moves -= np.diag([1 if part == "total" else 0, *(servers + patience * places)])
    start = np.array([found[:servers].sum(), *found[servers:]])
    served = np.array([1, *(servers / (servers + patience * places))])
    late = served * (np.arange(len(served)) >= (part == "wait"))
    truth = start @ linalg.expm(moves * time) @ late / (start @ served)
    node = server("q", arrival_rate=rate, servers=servers, capacity=capacity, abandon_rate=patience)
    assert_bounds(exact([node], [], "delay", part=part, exceeds=time), truth, "birth_death")


def test_a_long_wait_of_patient_jobs_comes_from_lines_that_are_themselves_rare():
    def late(**limit):
        node = server("q", arrival_rate=2, servers=3, abandon_rate=1e-3, **limit)
        return exact([node], [], "delay", part="wait", exceeds=200).estimate

    assert late() == pytest.approx(late(capacity=5_000), rel=1e-9, abs=0)


def test_stays_along_a_path_that_cannot_be_overtaken_are_independent():
    nodes = [server("a", delay=2), server("b", 1.3), server("c", 0.9, delay=1)]
    flows = [flow("through", "a b c", 0.3), flow("early", "a b", 0.35), flow("late", "c", 0.1)]
    result = exact(nodes, flows, "delay", of="through", exceeds=93)
    assert_bounds(result, hypoexponential_tail([0.35, 0.65, 0.5], 90), "product_form")


def test_twelve_equal_routed_hops_give_an_erlang_tail():
    nodes = [server(f"q{k}", routes={f"q{k + 1}": 1} if k < 11 else {}) for k in range(12)]
    nodes[0]["arrival_rate"] = 0.5
    result = exact(nodes, [], "delay", exceeds=400)
    assert_bounds(result, stats.gamma.sf(200, 12), "product_form")


@pytest.mark.parametrize(
    ("middle", "bypass", "part"), [(1, "a c", "total"), (2, "c", "total"), (1, "c", "wait")]
)
def test_no_formula_is_used_where_a_path_has_dependent_times(middle, bypass, part):
    nodes = [server("a"), server("b", servers=middle), server("c")]
    flows = [flow("f", "a b c", 0.3), flow("g", bypass, 0.3)]
    with pytest.raises(rareq.InvalidJob, match="does not apply"):
        exact(nodes, flows, "delay", of="f", part=part, exceeds=9)


@pytest.mark.parametrize("time", [2, 130, 600])
def test_the_wait_of_the_lower_of_two_exponential_priorities(time):
    """The work that it finds is exponential; the busy period that this starts has a density."""
    high, load = 0.3, 0.7
    root = math.sqrt(high)

    def on_the_cut(angle):
        decay = 1 + high - 2 * root * math.cos(angle)
        w = root * complex(math.cos(angle), math.sin(angle)) - 1
        density = -(load * (1 - load) / (w + 1 - load)).imag / math.pi
        return density * math.exp(-decay * time) / decay * 2 * root * math.sin(angle)

    pole = (1 - load) * (1 - high / load)
    truth = (load**2 - high) / (load - high) * math.exp(-pole * time)
    truth += integrate.quad(on_the_cut, 0, math.pi, epsabs=0, epsrel=1e-12)[0]
    flows = [flow("high", "q", high), flow("low", "q", load - high, priority=1)]
    nodes = [server("q", discipline="priority")]
    result = exact(nodes, flows, "delay", of="low", part="wait", exceeds=time)
    assert_bounds(result, truth, "pollaczek_khinchine")


def test_a_lower_priority_behind_constant_services_keeps_the_ripples_of_its_tail():
    """A rare low packet finds the work x with the M/D/1 law. By the ballot theorem, its wait
    ends at t = x + n with the chance x / t · P(n arrivals in t)."""
    load, time = 0.5, 12.4

    def found(work):
        return (md1_wait(load, work - 1e-5) - md1_wait(load, work + 1e-5)) / 2e-5

    def ended(work):
        n = np.arange(math.floor(time - work) + 1)
        return (work / (work + n) * stats.poisson.pmf(n, load * (work + n))).sum()

    edges = np.sort(np.concatenate([np.arange(13), np.arange(13) + 0.4]))
    pieces = (
        integrate.fixed_quad(np.vectorize(lambda x: found(x) * (1 - ended(x))), a, b, n=6)[0]
        for a, b in itertools.pairwise(edges)
    )
    truth = sum(pieces) + md1_wait(load, time)
    flows = [flow("high", "p", load), flow("low", "p", 1e-12, priority=1)]
    nodes = [link("p", discipline="priority")]
    result = exact(nodes, flows, "delay", of="low", part="wait", exceeds=time)
    assert_bounds(result, truth, "pollaczek_khinchine", width=1e-4)


@pytest.mark.parametrize(("part", "factor"), [("wait", 0.5), ("total", 1)])
def test_the_grid_bounds_hold_for_the_weibull_law_that_is_exponential(part, factor):
    nodes = [server("q", arrival_rate=0.5, service={"kind": "weibull", "scv": 1})]
    result = exact(nodes, [], "delay", part=part, exceeds=6)
    assert_bounds(result, factor * math.exp(-3), "pollaczek_khinchine", width=3e-3)
    assert result.details["bounds"] == "proved"


def test_a_lognormal_wait_far_out_is_one_long_service():
    nodes = [server("q", arrival_rate=0.5, service={"kind": "lognormal", "scv": 4})]
    result = exact(nodes, [], "delay", part="wait", exceeds=3000)
    law = stats.lognorm(math.sqrt(math.log(5)), scale=5**-0.5)
    # To the second order, the other residual times add twice their mean of 2.5.
    truth = integrate.quad(law.sf, 2995, 1e5, epsabs=0)[0]
    assert result.estimate == pytest.approx(truth, rel=2e-3, abs=0)
    assert result.interval.high < 1.003 * result.interval.low


def test_periodic_sources_wait_as_their_phases_do():
    random, period, count = np.random.default_rng(1), 7.0, 6
    before = np.sort(random.uniform(0, period, (400_000, count - 1)), axis=1)
    waits = (np.arange(1, count) - before).max(axis=1)
    flows = [flow("f", "p", arrivals={"kind": "periodic", "period": period}, count=count)]
    result = exact([link("p", delay=2)], flows, "delay", of="f", exceeds=4.7)
    share = (waits > 1.7).mean()
    assert abs(result.estimate - share) < 4.5 * math.sqrt(share / len(waits))


def line(probe_rate):
    nodes = [link(f"h{k}", 1.25e9, delay=5e-6) for k in range(3)]
    cross = [flow(f"x{k}", f"h{k}", 0.7 * 1.25e9 / IMIX_MEAN, "imix") for k in range(3)]
    return nodes, [flow("probe", "h0 h1 h2", probe_rate, 64), *cross]


def test_a_light_flow_adds_independent_waits_and_says_so():
    result = exact(*line(1), "delay", of="probe", exceeds=4.71536e-5)
    assert_bounds(result, 3.0572765e-11, "light_flow", width=1e-3)
    assert [warning.code for warning in result.warnings] == ["approximation"]


def test_a_flow_whose_packets_meet_is_not_light():
    asked = job(*line(5_000), "delay", of="probe", exceeds=4.71536e-5) | {"method": "exact"}
    with pytest.raises(rareq.InvalidJob, match="delay each other"):
        rareq.run(asked, threads=1)
