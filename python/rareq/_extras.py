"""Optional dependencies: a missing one is named with the command that installs it."""

import importlib
from typing import Any


class MissingExtra(ImportError):
    """A feature needs a package that comes with one of rareq's extras."""


def require(module: str, extra: str) -> Any:
    """Import `module`, which the extra named `extra` brings."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtra(
            f"this needs {error.name}, which is not installed; "
            f'in the folder of rareq\'s source, run: pip install ".[{extra}]"'
        ) from None
