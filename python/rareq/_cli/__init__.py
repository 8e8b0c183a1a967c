"""The `rareq` command. Its modules import the library only when a command runs."""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence

from rareq import __version__
from rareq._cli import process
from rareq._cli.common import BAD_INPUT, FAILED, INTERRUPTED
from rareq._errors import InvalidJob, JobFailed
from rareq._extras import MissingExtra
from rareq._model.render.text import printable

# The last loads the whole library to describe its options.
_MODULES = ("run", "files", "fit", "service")


def main(argv: Sequence[str] | None = None) -> int:
    """Without `argv` the process is the command's own, and is tuned to start and end quickly."""
    if argv is not None:
        return _dispatch(argv)
    return process.run(lambda: _dispatch(sys.argv[1:]))


def _dispatch(argv: Sequence[str]) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    args = _parser(argv[0] if argv else None).parse_args(argv)
    try:
        code: int = args.handler(args)
        sys.stdout.flush()
    except InvalidJob as error:
        name = getattr(args, "file", None) or "-"
        for fault in error.errors:
            source = "" if name == "-" or fault.code == "unreadable" else f"{name}: "
            field = f" (at {fault.pointer})" if fault.pointer else ""
            _complain(f"{source}{fault.detail}{field}")
        return BAD_INPUT
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would flush again at exit, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except (JobFailed, MissingExtra, OSError) as error:
        _complain(str(error))
        return FAILED
    except KeyboardInterrupt:
        return INTERRUPTED
    return code


def _parser(command: str | None = None) -> argparse.ArgumentParser:
    """With all commands, or only as many as it takes to have `command`."""
    parser = argparse.ArgumentParser(
        prog="rareq",
        description="Rare events in queueing networks: overflow, loss and buffer sizes.",
        epilog="Exit codes: 0 done, 1 failure, 2 bad input, 130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=f"rareq {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in _MODULES:
        importlib.import_module(f"{__name__}.{name}").add_commands(subparsers)
        if command in subparsers.choices:
            break
    return parser


def _complain(message: str) -> None:
    print(f"rareq: {printable(message)}", file=sys.stderr)
