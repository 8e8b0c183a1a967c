"""The published schemas are the models' own, and real documents fit them."""

import json
from pathlib import Path

import jsonschema_rs
import pytest

import rareq
from rareq._formats.schema import schema_text
from tests.truth import cases

FOLDER = Path(__file__).parents[2] / "schema"


def validator(name):
    return jsonschema_rs.validator_for(json.loads(schema_text(name)))


@pytest.mark.parametrize("name", ["job", "result"])
def test_the_committed_schema_is_current(name):
    committed = json.loads((FOLDER / f"{name}.json").read_text(encoding="utf-8"))
    assert committed == json.loads(schema_text(name)), f"rareq schema {name} > schema/{name}.json"


def test_every_reference_job_fits():
    jobs = validator("job")
    for case in cases("papers", "beyond", "general", "decay"):
        jobs.validate(case.job)


@pytest.mark.parametrize(
    "fields",
    [{"service_rate": 0}, {"servers": 0}, {"capacity": -1}, {"routes": {"q": 2}}, {"colour": 1}],
    ids=str,
)
def test_a_bad_node_does_not_fit(fields):
    node = {"name": "q", "service_rate": 2, "arrival_rate": 1}
    question = {"kind": "mean_sojourn"}
    assert validator("job").is_valid({"network": {"nodes": [node]}, "question": question})
    assert not validator("job").is_valid(
        {"network": {"nodes": [node | fields]}, "question": question}
    )


def test_results_fit():
    network = rareq.Network().add_node("q", service_rate=2, arrival_rate=1)
    sweep = [{"path": ["method"], "values": ["exact", "monte_carlo", "none"]}]
    for job in (network.overflow("q", level=4, sweep=sweep), network.decay("q", level=9)):
        validator("result").validate(rareq.run(job, threads=1).model_dump(mode="json"))
