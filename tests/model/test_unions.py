"""`ByKind` against pydantic's own tagged union."""

import json
import pickle
import subprocess
import sys
from typing import Annotated

import pytest
from pydantic import Field, TypeAdapter, ValidationError

import rareq
from rareq._model.arrivals import Arrivals, Periodic, Process
from rareq._model.units import BARE
from tests.service.jobs import bursty

OURS = TypeAdapter(Arrivals)
THEIRS = TypeAdapter(Annotated[Process, Field(discriminator="kind")])
RENEWAL = {"kind": "renewal", "rate": "2/ms", "gaps": {"kind": "erlang", "stages": 2}}


@pytest.mark.parametrize("given", [RENEWAL, Periodic(kind="periodic", period="1 ms")])
@pytest.mark.parametrize(
    "options", [{}, {"exclude_unset": True}, {"exclude": {"kind"}}, {"context": BARE}]
)
def test_values_and_dumps_are_the_same(given, options):
    value = OURS.validate_python(given)
    assert value == THEIRS.validate_python(given)
    assert OURS.dump_json(value, **options) == THEIRS.dump_json(value, **options)
    assert OURS.dump_python(value, **options) == THEIRS.dump_python(value, **options)


@pytest.mark.parametrize(
    "given", [None, {}, {"kind": []}, {"kind": "renewel"}, RENEWAL | {"rate": -1, "gaps": 1}]
)
def test_errors_are_the_same(given):
    def errors(adapter):
        with pytest.raises(ValidationError) as caught:
            adapter.validate_python(given)
        return caught.value.errors()

    assert errors(OURS) == errors(THEIRS)


def test_the_schema_is_the_same():
    assert OURS.json_schema() == THEIRS.json_schema()


def test_a_process_that_has_parsed_nothing_dumps_a_pickled_job():
    job = rareq.Job.model_validate(bursty())
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer).model_dump_json())"
    printed = subprocess.check_output([sys.executable, "-c", script], input=pickle.dumps(job))
    assert json.loads(printed) == job.model_dump(mode="json")
