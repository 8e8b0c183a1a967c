"""The `stability` question, and the refusal of networks with no single steady state."""

import pytest

from tests.exact import oracle
from tests.exact.jobs import ERLANG, assert_bounds_hold, job, line, mmpp, node, refusal, rule, run
from tests.truth import assert_agrees

DEADLOCK = [
    node("a", 2, 1, "b", capacity=500, slowdown=rule("b", 500, 0)),
    node("b", 2, to={"a": 0.1}, capacity=500, slowdown=rule("a", 500, 0)),
    node("apart", 2, 1),
]
LONG_RUN = [
    ("tail", ["a"], {"level": 3}),
    ("loss", ["a"], {}),
    ("time_between_overflows", ["a"], {"level": 3}),
    ("mean_sojourn", [], {}),
    ("overflow", ["a"], {"level": 3, "start": "stationary"}),
]


def assert_limit(nodes, factor, bottlenecks, width=1e-5):
    result = run(job(nodes, "stability"))
    assert_bounds_hold(result, factor, width=width)
    assert result.estimate == pytest.approx(factor, rel=1e-7)
    assert result.details["bottlenecks"] == bottlenecks


def slowdown_tandem(arrival_rate, fast, slow, second, threshold):
    return [
        node("a", fast, arrival_rate, "b", slowdown=rule("b", threshold, slow)),
        node("b", second),
    ]


def theorem_2_2(fast, slow, second, threshold):
    """The greatest arrival rate, from Miretskiy's thesis."""
    ratio = fast / second
    total = sum(ratio**length for length in range(threshold))
    return second * (1 - 1 / (total + ratio**threshold / (1 - slow / second)))


@pytest.mark.parametrize("arrival_rate", [1, 10])
def test_a_jackson_network_by_its_traffic_equations(arrival_rate):
    nodes = [node("a", 9, arrival_rate, "b"), node("b", 2, to={"a": 0.5}, servers=3)]
    assert_limit(nodes, 3 / arrival_rate, ["b"])


def test_bursts_and_service_shapes_count_by_their_means():
    nodes = [node("a", 1, arrivals=mmpp([0.1, 0.9], 0.02, 0.1), service=ERLANG)]
    assert_limit(nodes, 6 / (5 * 0.1 + 0.9), ["a"])


@pytest.mark.parametrize(
    ("rates", "limit"),
    [((0.5, 0.1, 0.3, 3), 0.27578), ((0.3, 0.1, 0.5, 2), 0.25610), ((0.3, 0.1, 0.3, 4), 0.24545)],
)
def test_the_slowdown_network_by_theorem_2_2(rates, limit):
    exact = theorem_2_2(*rates)
    assert exact == pytest.approx(limit, abs=5e-6)
    assert_limit(slowdown_tandem(0.1, *rates), exact / 0.1, ["a"])
    assert run(job(slowdown_tandem(0.98 * exact, *rates), "mean_sojourn")).estimate > 50
    fault = refusal(job(slowdown_tandem(1.02 * exact, *rates), "mean_sojourn"))
    assert fault.code == "unstable"
    assert '"a" is 1.02' in fault.detail


def test_a_slow_rate_that_still_overloads_the_second_node():
    assert_limit(slowdown_tandem(0.1, 0.5, 0.4, 0.3, 3), 3, ["b"])


@pytest.mark.parametrize("second", [0.5, 0.99, 0.9999])
def test_a_finite_buffer_shields_the_next_node(second):
    # One place passes on λ / (1 + λ).
    nodes = [node("a", 1, 0.5, "b", capacity=1), node("b", second)]
    assert_limit(nodes, second / (1 - second) / 0.5, ["b"], width=1e-6 / (1 - second))


def test_bursts_into_a_finite_buffer():
    # At an arrival rate of 2 while on, the server is busy for 3/7 of the time.
    nodes = [node("a", 1, to="b", arrivals=mmpp([0, 1], 1, 1), capacity=1), node("b", 3 / 7)]
    assert_limit(nodes, 2, ["b"])


def test_a_node_with_no_room_passes_nothing_on():
    assert_limit([node("a", 2, 1, "z"), node("z", 1, to="b", capacity=0), node("b", 0.1)], 2, ["a"])


@pytest.mark.parametrize("second", [1, 2])
def test_a_network_that_no_load_makes_unstable(second):
    result = run(job([node("a", 1, 0.5, "b", capacity=10), node("b", second)], "stability"))
    assert (result.outcome, result.estimate, result.reliable) == ("infinite", None, True)


def test_a_simulated_limit_is_labelled_as_an_estimate():
    rates = (0.5, 0.1, 0.3, 3)
    nodes = []
    for copy in range(6):
        first, second = slowdown_tandem(0.1 + 0.005 * copy, *rates)
        own = {"name": f"a{copy}", "routes": {f"b{copy}": 1}, "slowdown": rule(f"b{copy}", 3, 0.1)}
        nodes += [first | own, second | {"name": f"b{copy}"}]
    result = run(job(nodes, "stability"))
    assert (result.reliable, [warning.code for warning in result.warnings]) == (False, ["estimate"])
    assert result.interval.confidence == 0.95
    assert_agrees(result, theorem_2_2(*rates) / 0.125)


@pytest.mark.parametrize(("kind", "targets", "fields"), LONG_RUN)
def test_an_unstable_network_is_refused_by_name(kind, targets, fields):
    nodes = [node("a", 9, 2, "slow", capacity=50), node("slow", 1)]
    fault = refusal(job(nodes, kind, *targets, **fields))
    assert (fault.code, fault.pointer) == ("unstable", "/network/nodes/1")
    assert '"slow" is 2,' in fault.detail


def test_a_load_of_1_in_decimals_is_unstable():
    assert 0.3 < 3 * 0.1
    assert refusal(job([node("a", 0.1, 0.3, servers=3)], "mean_sojourn")).code == "unstable"


@pytest.mark.parametrize(("kind", "targets", "fields"), LONG_RUN)
def test_a_deadlock_is_refused_by_name(kind, targets, fields):
    fault = refusal(job(DEADLOCK, kind, *targets, **fields))
    assert fault.code == "deadlock"
    assert '"a", "b" for ever' in fault.detail


def test_a_deadlock_around_a_long_ring_is_found():
    nodes = line(1, *[3] * 30)
    for at, each in enumerate(nodes):
        each["slowdown"] = rule(nodes[(at + 1) % 30]["name"], 10, 0)
    assert refusal(job(nodes, "mean_sojourn")).code == "deadlock"


def test_a_network_that_can_deadlock_bears_no_load():
    result = run(job(DEADLOCK, "stability"))
    assert (result.outcome, [warning.code for warning in result.warnings]) == ("zero", ["deadlock"])


def test_rules_that_cannot_be_on_together_are_no_deadlock():
    nodes = [
        node("a", 2, 1, "b", capacity=1, slowdown=[rule("b", 4, 0), rule("c", 1, 0)]),
        node("b", 2, to="c", slowdown=rule("c", 1, 0)),
        node("c", 2, slowdown=rule("b", 4, 0)),
    ]
    asked = job(nodes, "loss", "a")
    assert_bounds_hold(run(asked), oracle.answer(asked))


def test_backlogs_that_pass_between_nodes_are_not_ruled_out():
    # Rybko and Stolyar: b and d never work together, so the limit is 1 / (0.6 + 0.6).
    nodes = [
        node("a", 10, 1, "b", slowdown=rule("d", 1, 0)),
        node("b", 1 / 0.6),
        node("c", 10, 1, "d", slowdown=rule("b", 1, 0)),
        node("d", 1 / 0.6),
    ]
    result = run(job(nodes, "stability"))
    assert not result.reliable
    assert [each.code for each in result.warnings] == ["passing_backlog"]
    assert result.interval.low <= 1 / 1.2 <= result.interval.high
    assert result.estimate == pytest.approx(1 / 1.2, rel=0.05)
