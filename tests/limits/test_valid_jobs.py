"""Every valid job ends in an answer or a clear refusal: no abort, traceback, warning or hoard."""

import json
import subprocess
import sys
from pathlib import Path
from typing import get_args

import pytest

from rareq._model.question import Question
from tests.limits import draws
from tests.limits.named import NAMED
from tests.limits.trial import is_sound

SEEDS = range(12)


@pytest.mark.parametrize("jobs", [list(NAMED), list(map(str, SEEDS))], ids=["named", "drawn"])
def test_each_job_ends_soundly_under_a_cap_on_memory(jobs):
    lines = subprocess.run(
        [sys.executable, "-m", "tests.limits.trial", *jobs],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        check=True,
    ).stdout.splitlines()
    reports = [json.loads(line) for line in lines]
    assert [report["job"] for report in reports] == jobs
    assert [report for report in reports if not is_sound(report)] == []
    assert sum(report["ending"] == "answer" for report in reports) >= len(jobs) / 3


def test_every_kind_of_question_can_be_drawn():
    models = get_args(get_args(Question)[0])
    assert set(draws.KINDS) == {get_args(m.model_fields["kind"].annotation)[0] for m in models}
