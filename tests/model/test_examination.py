"""What admission has compiled serves planning too."""

import rareq
from rareq._engine import planning
from tests.service.jobs import small


def test_a_local_run_examines_its_job_once(monkeypatch):
    examine, examined = planning.examine, []
    monkeypatch.setattr(planning, "examine", lambda job: examined.append(job) or examine(job))
    assert rareq.run(small(), threads=2).reliable
    assert len(examined) == 1
