"""The procedure of each kind of study. Each is loaded when it is first needed."""

from rareq._model.job import Job
from rareq._model.question import Report, Search, TuneThreshold
from rareq._studies.procedure import Procedure


def is_study(job: Job) -> bool:
    return job.sweep is not None or job.sensitivity or isinstance(job.question, Search | Report)


def procedure(job: Job) -> Procedure:
    if job.sweep:
        from rareq._studies.sweep import sweep

        return sweep(job)
    if job.sensitivity:
        from rareq._studies.sensitivity import sensitivity

        return sensitivity(job)
    if isinstance(job.question, Report):
        from rareq._studies.report import NetworkReport

        return NetworkReport(job, job.question).procedure()
    if isinstance(job.question, TuneThreshold):
        from rareq._studies.search.threshold import ThresholdSearch

        return ThresholdSearch(job, job.question).procedure()
    from rareq._studies.search.target import TargetSearch

    return TargetSearch(job).procedure()
