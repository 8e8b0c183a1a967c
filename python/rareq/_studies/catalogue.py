"""The procedure of each kind of study."""

from rareq._model.job import Job
from rareq._model.question import MaxLoad, SizeBuffer, TuneThreshold
from rareq._studies.procedure import Procedure
from rareq._studies.scales import Loads, Sizes
from rareq._studies.sweep import sweep
from rareq._studies.target import TargetSearch
from rareq._studies.threshold import ThresholdSearch


def procedure(job: Job) -> Procedure:
    match None if job.sweep else job.question:
        case SizeBuffer() as question:
            return TargetSearch(job, Sizes(job, question)).procedure()
        case MaxLoad() as question:
            return TargetSearch(job, Loads(job, question)).procedure()
        case TuneThreshold() as question:
            return ThresholdSearch(job, question).procedure()
    return sweep(job)
