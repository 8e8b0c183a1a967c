"""Storm, given an exported model and its properties, finds what `exact` finds."""

import re

import pytest
import stormpy

import rareq
from tests.exact.wider_jobs import wider_job

BURSTS = {"kind": "mmpp", "rates": [0.1, 0.9], "switch_rates": [[0, 0.2], [0.5, 0]]}
FLAKY = {"failure_rate": 0.2, "repair_rate": 1}
ERLANG, HYPER = {"kind": "erlang", "stages": 2}, {"kind": "hyperexponential", "scv": 3}


def line(first=(), second=()):
    return [
        {"name": "a", "arrival_rate": 0.3, "service_rate": 1.5, "routes": {"b": 1}, **dict(first)},
        {"name": "b", "service_rate": 1, **dict(second)},
    ]


def rule(threshold, service_rate, **more):
    return {"watch": "b", "threshold": threshold, "service_rate": service_rate, **more}


NETWORKS = {
    "unlimited": line(),
    "slowdown": line({"slowdown": [rule(2, 0.8), rule(4, 0.4)]}, {"capacity": 7}),
    "xoff": line(
        {"capacity": 5, "slowdown": rule(4, 0, resume_threshold=1)},
        {"capacity": 6, "arrival_rate": 0.2},
    ),
    "feedback": line(
        {"capacity": 3, "servers": 2},
        {"capacity": 6, "routes": {"a": 0.2, "b": 0.1}},
    ),
    "phases": line(
        {"capacity": 3, "servers": 2, "service": ERLANG, "routes": {"a": 0.1, "b": 0.8}},
        {"capacity": 6, "service": ERLANG},
    ),
    "breakdown": line({"capacity": 5}, {"capacity": 7, "breakdown": FLAKY}),
    "bursty": [
        {"name": "a", "arrivals": BURSTS, "service_rate": 2, "capacity": 3, "routes": {"b": 1}},
        {"name": "b", "service_rate": 0.6, "servers": 2, "capacity": 6, "service": HYPER},
    ],
}
AT_B = {"nodes": ["b"], "level": 6}
QUESTIONS = {
    "overflow": {"kind": "overflow", **AT_B},
    "total": {"kind": "overflow", "nodes": ["a", "b"], "level": 7},
    "nodes_empty": {"kind": "overflow", **AT_B, "until": "nodes_empty"},
    "backlog": {"kind": "overflow", **AT_B, "start": {"a": 2, "b": 4}},
    "within": {"kind": "overflow_within", **AT_B, "horizon": 20, "start": {"a": 1}},
    "tail": {"kind": "tail", **AT_B},
    "between": {"kind": "time_between_overflows", **AT_B},
    "loss": {"kind": "loss", "nodes": ["a", "b"]},
    "loss_per_job": {"kind": "loss", "nodes": ["b"], "per": "job"},
    "sojourn": {"kind": "mean_sojourn"},
}
CASES = [
    (network, question)
    for network in NETWORKS
    for question in QUESTIONS
    if (network, question)
    not in {("unlimited", "loss"), ("unlimited", "loss_per_job"), ("bursty", "within")}
    and (network, question) != ("breakdown", "within")
]


def job(network, question):
    return {"network": {"nodes": NETWORKS[network]}, "question": QUESTIONS[question]}


def storm(text, path):
    """The answer, put together from the properties as the model's comments say."""
    path.write_text(text, encoding="utf-8")
    program = stormpy.parse_prism_program(path, prism_compatibility=True)
    wanted = ";".join(re.findall(r"^// Property: (.*)", text, re.MULTILINE))
    properties = stormpy.parse_properties(wanted, program)
    model = stormpy.build_model(program, properties)
    first, *second = (
        stormpy.model_checking(model, each).get_value(model.initial_states[0])
        for each in properties
    )
    if "The answer is the first over the second." in text:
        return first / second[0]
    return 1 / first if "The answer is 1 over its value." in text else first


@pytest.mark.parametrize(("network", "question"), CASES)
def test_storm_agrees_with_exact(network, question, tmp_path):
    solved = rareq.run(job(network, question) | {"method": "exact"}, threads=1)
    checked = storm(rareq.export_prism(job(network, question)), tmp_path / "model.prism")
    assert checked == pytest.approx(solved.estimate, rel=1e-4, abs=0)


def test_storm_agrees_on_the_wider_model(tmp_path):
    compared, refusals = 0, set()
    for asked in map(wider_job, range(100, 144)):
        try:
            text = rareq.export_prism(asked)
        except rareq.InvalidJob as refused:
            refusals.add(refused.errors[0].code)
            continue
        solved = rareq.run(asked | {"method": "exact"}, threads=1)
        if solved.outcome == "value":
            checked = storm(text, tmp_path / "model.prism")
            assert checked == pytest.approx(solved.estimate, rel=2e-4, abs=0), asked
            compared += 1
    assert compared >= 20
    assert refusals <= {"not_exportable", "deadlock"}


def test_a_time_bound_comes_with_a_word_on_the_absolute_error():
    assert "-maxiters" in rareq.export_prism(job("xoff", "within"))


def test_storm_agrees_on_a_rare_event_whatever_the_names(tmp_path):
    name = 'a\nendmodule "é" // Property: <script>'
    queue = rareq.Network().add_node(name, arrival_rate=1, service_rate=2)
    checked = storm(rareq.export_prism(queue.overflow(name, level=100)), tmp_path / "model.prism")
    assert checked == pytest.approx(1 / (2**100 - 1), rel=1e-4, abs=0)


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        (job("bursty", "within"), "first phase"),
        (job("xoff", "tail") | {"question": {"kind": "stability"}}, "no property for stability"),
        (job("xoff", "tail") | {"sweep": [{"path": ["seed"], "values": [1]}]}, "drop the sweep"),
        (
            job("xoff", "tail") | {"question": QUESTIONS["overflow"] | {"start": "stationary"}},
            "one initial state",
        ),
    ],
)
def test_what_prism_cannot_ask_is_refused(document, cause):
    with pytest.raises(rareq.InvalidJob, match=cause):
        rareq.export_prism(document)
