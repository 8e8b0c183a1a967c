import dataclasses

import pytest

import rareq
from rareq._methods.guided import method as guided
from rareq._model.result import Notice
from tests.exact.jobs import job, line
from tests.methods.jobs import assert_right, codes, simulate, solved
from tests.truth import assert_agrees, case, cases

SLOWDOWN = case("slowdown-0.1-0.7-0.15-0.2-s0-B50")


@pytest.mark.parametrize("known", cases("papers", "beyond", "general"), ids=str)
def test_every_known_case_is_simulated_with_no_tuning(known):
    result = simulate(known.job, error=0.05)
    if result.stopped_by == "solved":
        assert result.estimate == known.value
    else:
        assert_right(result, known.value, known.uncertainty)


@pytest.mark.parametrize(
    ("asked", "may_solve", "name", "reason"),
    [
        (job(line(1, 2), "tail", "q1", level=50), True, "exact", "closed form"),
        (SLOWDOWN.job, True, "exact", "small enough"),
        (case("mesh-100").job, True, "reversal", "product form"),
        (case("pressure-6").job, True, "guided", "Markov chain"),
        (SLOWDOWN.job, False, "guided", "Markov chain"),
        (case("slowdown-0.3-0.36-0.32-0.34-s0-B20").job, False, "monte_carlo", "not rare"),
        (case("jn4-N50").job, False, "jackson_is", "proved efficient"),
    ],
)
def test_it_says_what_it_chose_and_why(asked, may_solve, name, reason):
    method = simulate(asked, {"name": "auto", "exact": may_solve}, stop={"runs": 100}).method
    assert method.name == name
    assert reason in method.reason


@pytest.fixture
def doubtful_guides(monkeypatch):
    plan, doubt = guided.plan, Notice(code="poor_guide", message="made to fail")
    monkeypatch.setattr(guided, "plan", lambda *a: dataclasses.replace(plan(*a), doubts=[doubt]))


@pytest.mark.usefixtures("doubtful_guides")
def test_it_tries_the_next_method_when_one_fails_its_checks():
    result = simulate(SLOWDOWN.job)
    assert result.method.name == "simplified_is"
    assert "guided was tried first" in result.method.reason
    assert_right(result, SLOWDOWN.value)


@pytest.mark.usefixtures("doubtful_guides")
def test_with_no_other_method_the_doubt_is_reported():
    known = case("pressure-light")
    result = simulate(known.job)
    assert (result.method.name, result.reliable, codes(result)) == ("guided", False, ["poor_guide"])
    assert_agrees(result, known.value)


def test_pools_of_many_servers_are_split():
    pools = [(8, 0.5), (16, 0.2), (24, 0.125), (8, 0.5)]
    nodes = line(2, *(rate for _, rate in pools))
    for node, (servers, _) in zip(nodes, pools, strict=True):
        node["servers"] = servers
    asked = job(nodes, "time_between_overflows", "q4", level=22)
    result = simulate(asked, error=0.1)
    assert (result.method.name, result.details["scheme"]) == ("windows", "splitting")
    assert_right(result, solved(asked))


def test_many_bursty_feeders_are_tilted():
    """A feeder a million times as fast as its source only passes the jobs on."""
    bursts = {"kind": "mmpp", "rates": [0, 0.5], "switch_rates": [[0, 0.02], [0.1, 0]]}
    port = {"name": "port", "service_rate": 1, "capacity": 150}
    feeders = [
        {"name": f"s{at}", "service_rate": 1e6, "arrivals": bursts, "routes": {"port": 1}}
        for at in range(8)
    ]
    merged = job([port], "loss", "port")
    merged["network"]["flows"] = [{"name": "f", "path": ["port"], "count": 8, "arrivals": bursts}]
    result = simulate(job([*feeders, port], "loss", "port"), "auto", error=0.05)
    assert (result.method.name, result.details["windows"]) == ("windows", "sliding")
    assert_right(result, solved(merged))


def test_a_result_names_a_method_that_repeats_it():
    first = simulate(SLOWDOWN.job)
    again = simulate(SLOWDOWN.job, first.method.model_dump())
    assert (again.method.name, again.estimate) == ("guided", first.estimate)


def test_a_solve_shows_the_way_to_overflow_too():
    path = rareq.run(SLOWDOWN.job | {"explain": True, "seed": 1}).typical_path
    assert path.lengths["q2"] == pytest.approx(path.levels)
    assert path.levels[-1] == 50
