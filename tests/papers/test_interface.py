"""Refusals, the reported measure, and parameters that can be submitted again."""

import pytest

import rareq
from tests.papers.jobs import line, two_nodes

TANDEM, SLOWDOWN = (0.1, 0.7, 0.2), (0.1, 0.7, 0.15, 0.2)


def changed(rates=TANDEM, first=None, second=None, question=None, **settings):
    job = two_nodes(rates, 10, **settings)
    job["network"]["nodes"][0] |= first or {}
    job["network"]["nodes"][1] |= second or {}
    job["question"] |= question or {}
    return job


def rule(**fields):
    return {"slowdown": {"watch": "q2", "threshold": 5, "service_rate": 0.15, **fields}}


@pytest.mark.parametrize(
    ("job", "method", "assumption"),
    [
        (line(1, [2, 3, 4], 10), "simplified_is", "two nodes in a line; this network has 3"),
        (changed(first={"routes": {"q2": 0.5}}), "simplified_is", "a line"),
        (changed(second={"arrival_rate": 0.01}), "dynamic_is", "a line"),
        (changed(first={"servers": 2}), "dynamic_is", "one server"),
        (changed(first={"capacity": 5}), "static_is", "without a capacity"),
        (changed(first={"service": {"kind": "erlang", "stages": 2}}), "static_is", "exponential"),
        (changed(question={"nodes": ["q1"]}), "simplified_is", "second node alone"),
        (changed(question={"until": "nodes_empty"}), "simplified_is", "network_empty"),
        (changed(question={"start": "stationary"}), "splitting", "given or empty start"),
        (changed(first=rule(resume_threshold=2)), "simplified_is", "resume_threshold"),
        (changed(first=rule(service_rate=0.9)), "simplified_is", "slowed rate"),
        (changed(second=rule()), "dynamic_is", "first node watching the second"),
        (changed((0.3, 0.7, 0.2)), "simplified_is", "below both service rates"),
        (changed((0.3, 0.7, 0.2), total=True), "subsolution_is", "below every service rate"),
        (changed((0.3, 0.7, 0.2), total=True), "static_is", "load below 1"),
        (changed(), "subsolution_is", "total population"),
        (changed((0.1, 0.7, 0.3, 0.2)), "subsolution_is", "slowed rate < second"),
        (changed(), {"name": "static_is", "variant": "phased"}, "first is the slower"),
        (changed(SLOWDOWN), {"name": "dynamic_is", "domains": 6}, "without slowdown"),
        (changed(first={"capacity": 5}), "restart", "without pieces"),
    ],
)
def test_a_refusal_names_the_assumption_and_the_methods_that_apply(job, method, assumption):
    with pytest.raises(rareq.InvalidJob, match=f"{assumption}.*methods that apply: .*exact"):
        rareq.run(job | {"method": method})


@pytest.mark.parametrize(
    ("method", "pointer"),
    [
        ({"name": "simplified_is", "epsilon": 0}, "/epsilon"),
        ({"name": "simplified_is", "variant": "three_phase"}, "/variant"),
        ({"name": "dynamic_is", "domains": 1}, "/domains"),
        ({"name": "subsolution_is", "delta": -1}, "/delta"),
        ({"name": "splitting", "factor": [2, 1]}, "/factor/1"),
        ({"name": "restart", "factor": 2.5}, "/factor"),
        ({"name": "custom_is"}, "/pieces"),
        ({"name": "custom_is", "pieces": [{"offset": 1, "gradient": [1]}]}, "/pieces/0/gradient"),
        (
            {"name": "restart", "pieces": [{"offset": 1, "gradient": {"q3": 1}}]},
            "/pieces/0/gradient/q3",
        ),
    ],
)
def test_a_bad_parameter_is_pointed_at(method, pointer):
    with pytest.raises(rareq.InvalidJob) as refusal:
        rareq.run(changed(method=method))
    assert [fault.pointer for fault in refusal.value.errors] == ["/method" + pointer]


@pytest.mark.parametrize(
    "name", ["static_is", "dynamic_is", "simplified_is", "subsolution_is", "splitting", "restart"]
)
def test_the_reported_method_repeats_the_digits_on_any_threads(name):
    job = changed(SLOWDOWN, stop={"runs": 20_000})
    first = rareq.run(job | {"method": name}, threads=1)
    again = rareq.run(job | {"method": first.method.model_dump()}, threads=2)
    assert (again.estimate, again.method) == (first.estimate, first.method)
    assert first.decay_rate == pytest.approx(0.70241, abs=1e-5)


def test_the_measure_gives_the_tilted_rates_on_each_side_of_the_threshold():
    job = changed((0.1, 0.7, 0.3, 0.2), method="static_is")
    measure = rareq.change_of_measure(job)
    assert measure == rareq.run(job).measure
    assert measure["case"] == "the second node is the bottleneck"
    below, above = measure["phases"][0]["zones"]
    assert above["where"] == {"q2": {"min": 8, "max": None}}
    for zone, first in ((below, 0.7), (above, 0.3)):
        (piece,) = zone["pieces"]
        assert piece["arrival_rates"] == pytest.approx({"q1": 0.2, "q2": 0})
        assert piece["service_rates"] == pytest.approx({"q1": first, "q2": 0.1})


@pytest.mark.parametrize(("variant", "foot"), [("two_phase", 6), ("two_phase_printed", 17)])
def test_the_two_phase_schemes_switch_at_their_own_points(variant, foot):
    job = changed((0.1, 0.3, 0.6), method={"name": "simplified_is", "variant": variant})
    (switch,) = rareq.change_of_measure(job)["phases"][0]["switches"]
    assert switch["where"] == {"q1": {"min": foot, "max": None}, "q2": {"min": 0, "max": 0}}


@pytest.mark.parametrize(
    "fields",
    [{"method": "exact"}, {"sweep": [{"path": ["question", "level"], "values": [5]}]}],
)
def test_a_job_without_one_measure_is_refused(fields):
    with pytest.raises(rareq.InvalidJob, match="measure"):
        rareq.change_of_measure(changed(**fields))
