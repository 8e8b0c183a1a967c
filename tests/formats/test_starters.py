"""Every question has a valid starter, on networks of either sort."""

from typing import get_args

import pytest

import rareq
from rareq._formats import starters
from rareq._formats.documents import parse_document
from rareq._model.question import Question

KINDS = [get_args(m.model_fields["kind"].annotation)[0] for m in get_args(get_args(Question)[0])]
LINKS = {
    "nodes": [{"name": "nic", "bandwidth": "25 Gb/s"}, {"name": "port", "bandwidth": "10 Gb/s"}],
    "flows": [{"name": "bulk", "path": ["nic", "port"], "rate": "5 Gb/s", "size": "imix"}],
    "pools": [{"name": "memory", "nodes": ["port"], "buffer": "1 MB"}],
}
SERVERS = {
    "nodes": [
        {"name": "web", "arrival_rate": "90/s", "service_rate": "300/s", "routes": {"app": 1}},
        {"name": "app", "service_rate": "100/s", "servers": 2},
    ]
}
OF_SERVERS = ("size_servers", "tune_threshold")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("network", [None, LINKS, SERVERS], ids=["default", "links", "units"])
def test_a_starter_is_a_valid_job_in_every_syntax(kind, network):
    if network is LINKS and kind in OF_SERVERS:
        with pytest.raises(rareq.InvalidJob, match="this network has none"):
            starters.starter(kind, network)
        return
    job = starters.starter(kind, network)
    assert rareq.Job.model_validate(job).question.kind == kind
    for write in (starters.as_json, starters.as_yaml, starters.as_toml):
        assert parse_document(write(job).encode()).data == job


def test_links_without_flows_get_one_to_edit_and_a_report():
    job = rareq.Job.model_validate(starters.starter(None, {"nodes": LINKS["nodes"]}))
    assert job.question.kind == "report"
    assert [flow.rate for flow in job.network.flows] == [pytest.approx(25e9 / 16, rel=0.01)]
