"""All that `rareq.worker` and `rareq.api` use of the library."""

from rareq._compiled.network import Network as ResolvedNetwork
from rareq._core import Control, __version__
from rareq._engine.execution import Execution, admit, complete, decode, encode
from rareq._engine.tasks import Outcome, Task, perform, preload, refusal
from rareq._errors import Fault, InvalidJob, Location
from rareq._extras import MissingExtra
from rareq._formats.documents import names_a_job, parse_document, parse_json
from rareq._formats.importers import import_bytes
from rareq._formats.starters import starter
from rareq._model import limits
from rareq._model.base import show
from rareq._model.faults import parse
from rareq._model.job import Job
from rareq._model.network import Network
from rareq._model.remote import JobDocument, JobPage
from rareq._model.result import Failure, Notice, Progress, Result
from rareq._plots.layout import router_places

__all__ = [
    "Control", "Execution", "Failure", "Fault", "InvalidJob", "Job", "JobDocument", "JobPage",
    "Location", "MissingExtra", "Network", "Notice", "Outcome", "Progress", "ResolvedNetwork",
    "Result", "Task", "__version__", "admit", "complete", "decode", "encode", "import_bytes",
    "limits", "names_a_job", "parse", "parse_document", "parse_json", "perform", "preload",
    "refusal", "router_places", "show", "starter",
]  # fmt: skip
