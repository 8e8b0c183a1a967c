"""Rare events in queueing networks: overflow, loss and buffer sizes.

The names in `__all__` are the public interface; everything else may change. Each is loaded
when it is first used, so that a command pays only for what it needs.
"""

import importlib
from typing import TYPE_CHECKING

from rareq._core import __version__
from rareq._errors import InvalidJob, JobFailed

if TYPE_CHECKING:
    from rareq._builder import Network as Network
    from rareq._client import Client as Client
    from rareq._client import ServerError as ServerError
    from rareq._engine.change_of_measure import change_of_measure as change_of_measure
    from rareq._engine.local import run as run
    from rareq._fit import fit_trace as fit_trace
    from rareq._formats.documents import read_job as read_job
    from rareq._formats.importers import import_network as import_network
    from rareq._formats.prism import export_prism as export_prism
    from rareq._model.job import Job as Job
    from rareq._model.result import Result as Result
    from rareq._plots import plot as plot

_HOMES = {
    "Client": "_client",
    "ServerError": "_client",
    "Job": "_model.job",
    "Network": "_builder",
    "Result": "_model.result",
    "change_of_measure": "_engine.change_of_measure",
    "export_prism": "_formats.prism",
    "fit_trace": "_fit",
    "import_network": "_formats.importers",
    "plot": "_plots",
    "read_job": "_formats.documents",
    "run": "_engine.local",
}

__all__ = ["InvalidJob", "JobFailed", "__version__"]
__all__ += sorted(_HOMES)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
