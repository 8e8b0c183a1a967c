"""What makes the command's own process start and end quickly. None of it suits a library."""

import atexit
import dataclasses
import gc
import os
import sys
from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any


def run(command: Callable[[], int]) -> int:
    """The command's exit code, with which the process will end."""
    code = None

    def skip_teardown() -> None:
        # The system frees the memory faster than the interpreter frees its modules one by one.
        if code is not None:
            for stream in filter(None, (sys.stdout, sys.stderr)):
                stream.flush()
            os._exit(code)

    # Registered first, it runs after the exit handlers of all that the command imports.
    atexit.register(skip_teardown)
    _skip_pydantic_plugins()
    _defer_dataclass_methods()
    # Imports make many objects and no garbage; so does most of a short job.
    gc.set_threshold(200_000)
    code = command()
    return code


def _skip_pydantic_plugins() -> None:
    """Looking for them reads the metadata of every installed package."""
    if os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__") == "__all__":
        # The real loader imports `importlib.metadata`, and with it `email` and `zipfile`, before
        # it reads that variable. They take a tenth as long as NumPy and pydantic themselves.
        loader = ModuleType("pydantic.plugin._loader")
        vars(loader)["get_plugins"] = tuple
        sys.modules.setdefault(loader.__name__, loader)


def _defer_dataclass_methods() -> None:
    """Before 3.13, Python compiles each of a dataclass's six methods apart, as it defines the
    class. A small job defines some ninety, half of them pydantic's, and calls few such methods."""
    if sys.version_info >= (3, 13):
        return
    create = vars(dataclasses)["_create_fn"]

    def create_on_first_call(name: str, *source: Any, **scope: Any) -> Any:
        # Its signature is read before it is called.
        if name == "__init__":
            return create(name, *source, **scope)
        created = cache(lambda: create(name, *source, **scope))

        def method(*arguments: object) -> Any:
            return created()(*arguments)

        method.__name__ = name
        return method

    vars(dataclasses)["_create_fn"] = create_on_first_call
