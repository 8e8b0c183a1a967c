"""Bad jobs are refused with the field, its value and what is accepted; near misses are not."""

import copy
import math
import random

import numpy as np
import pytest

import rareq
from rareq._compiled.problem import Problem
from rareq._engine.execution import admit
from rareq._model import limits
from tests.truth import cases

JOB = {
    "network": {
        "nodes": [
            {"name": "edge", "arrival_rate": 1, "service_rate": 3, "routes": {"core": 1}},
            {"name": "core", "service_rate": 2},
        ]
    },
    "question": {"kind": "overflow", "nodes": ["core"], "level": 100},
}
EDGE, CORE = "/network/nodes/0", "/network/nodes/1"
RULE = {"watch": "core", "threshold": 5, "service_rate": 1}
MMPP = {"kind": "mmpp", "rates": [1, 2], "switch_rates": [[0, 1], [1, 0]]}


def changed(changes):
    job = copy.deepcopy(JOB)
    for pointer, value in changes.items():
        *parents, last = (int(step) if step.isdigit() else step for step in pointer.split("/")[1:])
        container = job
        for step in parents:
            container = container[step]
        container[last] = value
    return job


def refusal(job):
    with pytest.raises(rareq.InvalidJob) as caught:
        rareq.run(job, threads=1)
    return caught.value.errors[0]


@pytest.mark.parametrize(
    ("pointer", "value", "words"),
    [
        (f"{EDGE}/service_rate", -1, ["greater than 0", "-1"]),
        (f"{EDGE}/service_rate", 0, ["greater than 0", "got 0"]),
        (f"{EDGE}/service_rate", math.inf, ["finite", "Infinity"]),
        (f"{EDGE}/service_rate", "3", ["number", '"3"']),
        (f"{EDGE}/service_rate", True, ["number", "true"]),
        (f"{EDGE}/service_rate", 1e31, ["1e+30", "1e+31"]),
        (f"{EDGE}/arrival_rate", math.nan, ["finite", "NaN"]),
        (f"{EDGE}/servers", 1.5, ["integer", "1.5"]),
        (f"{EDGE}/servers", limits.SERVERS + 1, [str(limits.SERVERS)]),
        (f"{EDGE}/capacity", -1, ["greater than or equal to 0", "-1"]),
        (f"{EDGE}/routes", {"core": 0.7, "edge": 0.6}, ['"edge"', "1.3", "at most 1"]),
        (f"{EDGE}/routes/cor", 0, ['"cor"', 'did you mean "core"']),
        (f"{EDGE}/servce_rate", 1, ['did you mean "service_rate"']),
        (f"{EDGE}/arrivals", MMPP, ["not both"]),
        (f"{CORE}/name", "edge", ['two nodes are named "edge"']),
        (f"{CORE}/arrivals", MMPP | {"switch_rates": [[0, 1]]}, ["2 rows of 2"]),
        (f"{CORE}/arrivals", MMPP | {"switch_rates": [[0, 1], [0, 0]]}, ["every phase"]),
        (f"{CORE}/service", {"kind": "erlangg"}, ['did you mean "erlang"']),
        (f"{CORE}/service", {"kind": "hyperexponential", "scv": 0.5}, ["equal to 1", "0.5"]),
        (
            f"{CORE}/service",
            {"kind": "phase_type", "initial": [1], "generator": [[1]]},
            ["negative"],
        ),
        (f"{EDGE}/slowdown", RULE | {"watch": "cure"}, ['did you mean "core"']),
        (f"{EDGE}/slowdown", RULE | {"threshold_fraction": 0.5}, ["exactly one"]),
        (f"{EDGE}/slowdown", [RULE, RULE | {"resume_threshold": 5}], ["below the threshold, 5"]),
        (f"{EDGE}/slowdown", RULE | {"threshold": 0, "service_rate": 0}, ["always stops"]),
        ("/network/nodes", [JOB["network"]["nodes"][1]] * 1001, ["at most 1000", "1001"]),
        ("/question/kind", "OVERFLOW", ['did you mean "overflow"']),
        ("/question/level", 0, ["equal to 1", "got 0"]),
        ("/question/level", 10**400, [str(limits.LENGTH)]),
        ("/question/nodes", ["core", "core"], ["twice"]),
        ("/question/nodes", "core", ["list", '"core"']),
        ("/question/until", "empty", ["network_empty", '"empty"']),
        ("/question/start", {"elsewhere": 1}, ['"elsewhere"', '"edge", "core"']),
        ("/question/horizon", 5, ["unknown field"]),
        ("/method", "montecarlo", ['did you mean "monte_carlo"']),
        ("/method", {"name": "simplified_is", "epsilom": 1}, ['did you mean "epsilon"']),
        ("/stop", {}, ["at least one"]),
        ("/confidence", 95, ["95"]),
        ("/seed", 2**53, [str(limits.SEED)]),
        ("/schema_version", 2, ["equal to 1", "got 2"]),
        ("/metadata", {"when": math.nan}, ["finite"]),
        ("/sweep", [{"path": ["question", "levl"], "values": [1]}], ['did you mean "level"']),
        ("/sweep", [{"path": ["seed"], "values": [*range(101)]}] * 2, ["10201", "10000"]),
    ],
    ids=lambda value: str(value)[:24] if not isinstance(value, int) else "",
)
def test_a_bad_field_is_named(pointer, value, words):
    fault = refusal(changed({pointer: value}))
    assert fault.pointer.startswith(pointer)
    assert [word for word in words if word not in fault.detail] == [], fault.detail


def stop_rule(watch):
    return {"watch": watch, "threshold": 5, "service_rate": 0}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({f"{EDGE}/arrival_rate": 0}, ["no arrivals"]),
        ({f"{CORE}/routes": {"edge": 1}}, ["no job can leave", '"edge", "core"']),
        ({f"{CORE}/capacity": 5, "/question/start": {"core": 6}}, ["6 jobs", "capacity is 5"]),
        ({f"{EDGE}/arrival_rate": 2.5, "/question/kind": "tail"}, ["core", "1.25"]),
        ({f"{CORE}/servers": 2, "/method": "simplified_is"}, ["does not apply", "monte_carlo"]),
        (
            {
                **{f"{EDGE}/capacity": 5, f"{EDGE}/slowdown": stop_rule("core")},
                **{f"{CORE}/capacity": 5, f"{CORE}/slowdown": stop_rule("edge")},
                f"{CORE}/arrival_rate": 1,
                "/question": {"kind": "loss", "nodes": ["edge"]},
            },
            ['"edge"', '"core"'],
        ),
    ],
    ids=["no arrivals", "no exit", "start", "unstable", "method", "deadlock"],
)
def test_a_job_that_cannot_be_answered_names_the_cause(changes, words):
    detail = refusal(changed(changes)).detail
    assert [word for word in words if word not in detail] == [], detail


@pytest.mark.parametrize("job", [None, [], "job.json", 3, {}, {1: 2}], ids=repr)
def test_what_is_no_job_is_refused(job):
    assert refusal(job).detail


@pytest.mark.parametrize("threads", [0, -1, 1.5, "2", 10**6])
def test_a_bad_thread_count_is_refused(threads):
    with pytest.raises(rareq.InvalidJob, match="threads must be"):
        rareq.run(JOB, threads)


def test_routes_that_pass_1_by_rounding_are_accepted():
    assert 0.33 + 0.56 + 0.11 > 1
    network = rareq.Network().add_node("in", service_rate=2, arrival_rate=1)
    for name, share in zip("abc", (0.33, 0.56, 0.11), strict=True):
        network.add_node(name, service_rate=1).add_route("in", name, share)
    assert rareq.run(network.tail("b", level=9), threads=1).estimate == pytest.approx(0.56**9)


@pytest.mark.parametrize("percent", [7, 14, 28, 55, 56])
def test_a_threshold_fraction_is_read_as_written(percent):
    assert math.ceil(percent / 100 * 100) != percent
    rule = {"watch": "core", "threshold_fraction": percent / 100, "service_rate": 1}
    assert Problem(admit(changed({f"{EDGE}/slowdown": rule}))).network.rules[0].threshold == percent


def test_numbers_from_numpy_and_whole_floats_are_accepted():
    given = {f"{CORE}/service_rate": np.float32(2), f"{CORE}/servers": np.int64(1)}
    job = admit(changed(given | {"/question/level": 1e2}))
    assert (job.network.nodes[1].service_rate, job.question.level) == (2, 100)


ODD_VALUES = [
    *(None, True, 0, 1, 2, -1, 0.5, 1e-30, 1e-320, 1e30, 1e308, 10**6, 10**400, math.nan, math.inf),
    *("", "stationary", "exact", "\ud800", "x" * 2000, b"bytes", 1j, {1, 2}, object()),
    *([], [[]], [0], [[0, 1]], {}, {"kind": None}, {"kind": []}, {1: 2}, {"\ud800": 1}, RULE, MMPP),
]
FIELDS = [*rareq.Job.model_fields, "servers", "capacity", "slowdown", "service", "start", "name"]


def places(value):
    keys = value if isinstance(value, dict) else range(len(value) if isinstance(value, list) else 0)
    for key in keys:
        yield value, key
        yield from places(value[key])


@pytest.mark.parametrize("seed", range(4))
def test_any_document_is_a_job_or_is_refused(seed):
    generator, admitted = random.Random(seed), 0
    sweep = [{"path": ["network", "nodes", "edge", "service_rate"], "values": [4, 5]}]
    extras = {"method": {"name": "auto", "exact": False}, "stop": {"runs": 9}, "sweep": sweep}
    originals = [case.job for case in cases("beyond", "general")] + [JOB | extras] * 5
    for _ in range(600):
        job = copy.deepcopy(generator.choice(originals))
        for _ in range(generator.randint(1, 2)):
            container, key = generator.choice(list(places(job)))
            if isinstance(container, dict) and generator.random() < 0.2:
                key = generator.choice(FIELDS)
            container[key] = copy.deepcopy(generator.choice(ODD_VALUES))
        try:
            accepted = admit(job)
        except rareq.InvalidJob as error:
            text = str(error).encode()
            assert 0 < len(text) < 20_000
        except Exception as error:
            error.add_note(ascii(job))
            raise
        else:
            admitted += 1
            assert admit(accepted.to_dict()).model_dump_json() == accepted.model_dump_json()
    assert admitted > 5
