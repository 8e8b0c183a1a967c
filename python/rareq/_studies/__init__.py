"""Sweeps and searches: jobs that are made of other jobs."""

from rareq._engine.study import Procedure
from rareq._model.job import Job
from rareq._studies.sweep import sweep


def procedure(job: Job) -> Procedure:
    return sweep(job)
