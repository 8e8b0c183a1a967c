"""What the commands share: exit codes, reading a file or standard input, printing a result."""

import argparse
import sys
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from rareq._formats.syntax import Document
    from rareq._model.result import Result

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"

DONE = 0
FAILED = 1
BAD_INPUT = 2
# As a shell reports a process that SIGINT ended.
INTERRUPTED = 130


def read_input(name: str) -> bytes:
    from rareq._formats.documents import read_bytes

    return sys.stdin.buffer.read() if name == "-" else read_bytes(name)


def read_document(name: str) -> "Document":
    from rareq._formats.documents import parse_document

    return parse_document(read_input(name), name)


def add_output_options(parser: argparse.ArgumentParser) -> None:
    forms = parser.add_mutually_exclusive_group()
    forms.add_argument("--json", action="store_true", help="print the whole result as JSON")
    forms.add_argument("--csv", action="store_true", help="print a row per point, as CSV")


def print_result(result: "Result", args: argparse.Namespace) -> None:
    if args.csv:
        print_data(result.to_csv(), end="")
    elif args.json:
        print_data(result.model_dump_json(indent=2))
    else:
        print(result)


def print_data(text: str, end: str = "\n") -> None:
    """Print what programs will read: in UTF-8, whatever the terminal's encoding."""
    sys.stdout.flush()
    sys.stdout.buffer.write(f"{text}{end}".encode())
