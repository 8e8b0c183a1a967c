"""Elasticities, and the ratios of a sweep, against formulas."""

import pytest

import rareq


def elasticities(result):
    return {".".join(map(str, each.path[2:])): each for each in result.sensitivities}


def queue(arrival_rate=0.8, service_rate=1):
    return rareq.Network().add_node("q", arrival_rate=arrival_rate, service_rate=service_rate)


def assert_holds(found, truth, width):
    assert set(found) == set(truth)
    for name, value in truth.items():
        assert found[name].low <= value <= found[name].high
        assert found[name].high - found[name].low <= width


def test_a_geometric_tail_with_units_and_a_node_that_cannot_matter():
    network = queue("800/s", "1 kpps").add_node("after", service_rate="5 kpps")
    network.add_route("q", "after")
    result = rareq.run(network.tail("q", level=50, sensitivity=True), threads=1)
    assert result.estimate == pytest.approx(0.8**50)
    truth = {"q.arrival_rate": 50, "q.service_rate": -50, "after.service_rate": 0}
    assert_holds(elasticities(result), truth, 1e-3)
    assert result.sensitivities[0].path == ["network", "nodes", "q", "arrival_rate"]
    assert "q.service_rate  -50%" in str(result)


@pytest.mark.parametrize("load", [0.1, 0.999])
def test_a_mean_sojourn_near_and_far_from_instability(load):
    result = rareq.run(queue(load).mean_sojourn(sensitivity=True), threads=1)
    truth = {"q.arrival_rate": load / (1 - load), "q.service_rate": -1 / (1 - load)}
    assert_holds(elasticities(result), truth, 0.02 / (1 - load))


def test_a_modulated_source_is_scaled_as_by_the_load_factor():
    arrivals = {"kind": "mmpp", "rates": [0.1, 1.5], "switch_rates": [[0, 0.1], [0.3, 0]]}
    network = rareq.Network().add_node("q", arrivals=arrivals, service_rate=1, capacity=60)
    found = elasticities(rareq.run(network.loss("q", sensitivity=True), threads=1))
    sweep = [{"path": ["network", "load_factor"], "values": [1 / 1.001, 1.001]}]
    ratio = rareq.run(network.loss("q", sweep=sweep), threads=1).points[1].ratio
    assert found["q.arrivals"].elasticity == pytest.approx(
        ratio.log10_estimate / 2 / 0.000434077, rel=1e-3
    )


def test_simulated_intervals_cover_the_truth():
    """60 intervals at 95%: fewer than 52 hold once in 350 tries."""
    level, load = 30, 0.5
    truth = level / (1 - load**level) - 1 / (1 - load)
    settings = {"method": "reversal", "stop": {"relative_error": 0.05}, "sensitivity": True}
    held = 0
    for seed in range(30):
        job = queue(load).overflow("q", level=level, seed=seed, **settings)
        arrivals, service = rareq.run(job, threads=1).sensitivities
        held += (arrivals.low <= truth <= arrivals.high) + (service.low <= -truth <= service.high)
        assert arrivals.high - arrivals.low < 0.25 * truth
    assert held >= 52


def test_the_answer_is_the_same_with_and_without():
    job = queue().overflow("q", level=40, method="reversal", seed=3, stop={"runs": 2_000})
    alone, both = (rareq.run(job.to_dict() | {"sensitivity": flag}) for flag in (False, True))
    assert (both.estimate, alone.sensitivities) == (alone.estimate, None)
    assert len(both.sensitivities) == 2


def test_the_largest_load_falls_as_the_arrivals_rise():
    job = queue().max_load("q", measure="tail", level=30, at_most=1e-9, sensitivity=True)
    truth = {"q.arrival_rate": -1, "q.service_rate": 1}
    assert_holds(elasticities(rareq.run(job, threads=1)), truth, 0.01)


def test_a_size_has_no_elasticity():
    job = queue().size_buffer("q", measure="loss", at_most=1e-9, sensitivity=True)
    with pytest.raises(rareq.InvalidJob, match=r"/sensitivity: .* whole steps"):
        rareq.run(job)


def test_a_sweep_names_its_designs_and_compares_them_with_the_first():
    axis = {"path": ["network", "nodes", "q", "service_rate"], "values": [1, 2]}
    sweep = [axis | {"labels": ["today", "upgrade"]}]
    solved = rareq.run(queue().tail("q", level=20, sweep=sweep), threads=1)
    assert [point.labels for point in solved.points] == [["today"], ["upgrade"]]
    assert solved.points[0].ratio.estimate == 1
    ratio = solved.points[1].ratio
    assert ratio.low <= 2**-20 <= ratio.high < 1.00001 * ratio.low
    assert "upgrade" in str(solved)
    assert list(solved.to_pandas()["q.service_rate.label"]) == ["today", "upgrade"]


def test_the_interval_of_a_simulated_ratio_covers_the_truth():
    """100 intervals at 95%: fewer than 88 hold once in 700 tries."""
    sweep = [{"path": ["question", "level"], "values": [20, 30]}]
    job = queue(0.5).overflow("q", level=1, method="reversal", stop={"runs": 3_000}, sweep=sweep)
    results = (rareq.run(job.to_dict() | {"seed": seed}, threads=1) for seed in range(100))
    ratios = [result.points[1].ratio for result in results]
    assert sum(each.low <= (2**20 - 1) / (2**30 - 1) <= each.high for each in ratios) >= 88


def test_a_solved_tandem_agrees_with_differences_of_exact_values():
    network = queue(0.1, 0.36).add_node("next", service_rate=0.34).add_route("q", "next")
    network.add_slowdown("q", watch="next", threshold=20, service_rate=0.2)
    job = network.overflow("next", level=30, method="exact")
    found = rareq.run(job.to_dict() | {"sensitivity": True}, threads=1).sensitivities
    assert len(found) == 4
    for each in found:
        value = network.node(each.path[2])
        for step in each.path[3:]:
            value = value[step]
        sweep = [{"path": each.path, "values": [value / 1.001, value * 1.001]}]
        ratio = rareq.run(job.to_dict() | {"sweep": sweep}, threads=1).points[1].ratio
        truth = ratio.log10_estimate / 2 / 0.000434077479
        assert each.low <= truth <= each.high < each.low + 0.2
        assert each.elasticity == pytest.approx(truth, abs=0.005)
